"""Estimators on the periodogram."""
