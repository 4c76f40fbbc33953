"""What float64 arithmetic can bear."""

# Beyond this, sums of squares could overflow and poison every later estimate.
LARGEST = 1e140
# Variation below this share of the values themselves is rounding error.
ROUNDING = 2.0**-49
