"""Forecasts of a stream, and of a whole series."""
