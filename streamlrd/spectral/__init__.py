"""The periodogram, the catalogue of spectra, their fitter, and the published estimators."""
