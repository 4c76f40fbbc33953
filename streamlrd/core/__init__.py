"""Results, input checks, transforms, and the base of incremental objects."""
