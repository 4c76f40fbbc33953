"""Estimators on increment ratios."""
