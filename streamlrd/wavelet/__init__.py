"""The Mallat pyramid, the fixed-memory d(u), variograms, adaptive PGLS, and edge wavelets."""
