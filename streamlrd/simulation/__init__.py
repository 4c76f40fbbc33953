"""Series with a known memory parameter."""
