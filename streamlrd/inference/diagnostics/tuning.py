"""The tuned numbers behind the warnings. `python -m replay.faults` measures what they give."""

SHORT_SAMPLE = 500  # Below it, X4's short memory cannot be told from long memory.
MOST_GAPS = 0.1  # Shares at which the bias at fine scales reaches the error at N = 5000.
MOST_TIES = 0.12
# Straight stretches add the sum of their squared lengths, over N, to white noise's lowest power.
MOST_PATCHING = 0.3
MOST_OUTLIER_ENERGY = 0.1
BURSTY = 0.9  # Of the energy. Daily stock returns reach 0.4, with a crash among them.
OUTLIER_SIGMAS = 6.0  # Gaussian data has one such value in 500 million.
# A mean square this many times a Gaussian's of the same mean size, which Student-t(4) innovations
# stay below, may come from a crowd of spikes. They are then counted from fewer robust deviations.
CROWDED, CROWDED_SIGMAS = 1.3, 4.0

# In place of BREAK_Z once the spectrum is known to bend. It marks under 1% more of X1 to X6.
CONFIRMING_Z = 1.9

# Each of these is passed by about 1% of clean series.
BREAK_Z = 2.8  # An estimate against the coarsest scales.
BEND_Z = 2.9  # A change of slope in the low periodogram.
TREND_PRICE, FIRST_SHIFT_PRICE, NEXT_SHIFT_PRICE = 10.0, 16.0, 10.0  # deviances
PEAK_FALSE_ALARM = 0.004
BY_CHANCE = 25.0  # A deviance that no block of a steady series reaches: a z of 5.

BEND_BELOW = 0.25  # Radians a sample. Short memory may bend the spectrum freely above this.
COARSE_ERROR = 0.9  # The error of d from B block means is this over the root of B.
# These only save time: a shift that gains less, or a d that loses more, never wins.
WORTH_TRYING, HOPELESS = 6.0, 10.0

VOLATILE_Z = 2.3  # Only a first look, which about 1% of steady series pass.
# A block's local variance: the blocks on each side that are averaged, the share of its own that it
# keeps at least, and what is added, of the mean. Doubling the first or last changes little.
VARIANCE_REACH, OWN_SHARE, LEAST_VARIANCE = 3, 0.5, 0.3
PATH_ABOVE = 0.25  # A d of 0.5 or more is called a path if its interval lies above this.
IMPOSSIBLE_D = -2.5, 4.0  # No series that a method can read gives a number beyond these.
PURE_CYCLE = 1e-9  # The share of the variance that a deterministic recursion may leave.
PRICE_LIKE = 0.8  # Volatility often reaches 0.6. Differencing is advised only from this d.
LARGEST_GAP = 1.3  # Kolmogorov's 1% point is 1.63, and fitting a slope lowers it to about this.
