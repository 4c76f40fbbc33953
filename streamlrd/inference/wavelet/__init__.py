"""Estimators on wavelet variograms."""
