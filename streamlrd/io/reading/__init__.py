"""One reader for every command: files and feeds in, batches of numbers out."""
