"""One regression with long-memory errors: the default estimate, and every method's warnings."""
