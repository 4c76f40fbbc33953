"""Increment ratios."""
