"""A fact about the standard normal law."""

Z95 = 1.959963984540054  # Half the width of a 95% interval.
