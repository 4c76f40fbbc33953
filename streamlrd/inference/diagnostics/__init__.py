"""What is wrong with a sample, whichever method reads it."""
