"""Scripts that derive the tuned numbers and the tables."""
