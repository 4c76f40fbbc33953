"""What real series hold besides memory: finding it, and setting it aside."""
