"""The incremental estimators and the batch functions."""
