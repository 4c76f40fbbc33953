"""Readers, writers, pictures, adapters and the command line."""
