"""Detrended fluctuation analysis, and the rescaled range."""
