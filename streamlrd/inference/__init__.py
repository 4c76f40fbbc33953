"""Pure functions from accumulated statistics to an Estimate."""
