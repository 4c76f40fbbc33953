"""Files and feeds in, records out."""
