"""The running d(u), from the Mallat pyramid."""
