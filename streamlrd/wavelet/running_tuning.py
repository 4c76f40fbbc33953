"""The tuned numbers of the running estimate with a fixed memory.

`python -m replay.running` and `python -m replay.faults` measure what they give.
"""

# Level 1 is biased in opposite directions for fGn and ARFIMA, so fits start from 2 to 5.
FIRST_LEVEL, LAST_START = 2, 5
FEWEST_COEFFICIENTS = 3.0  # The series for digamma and trigamma hold to 1% from here.
# The deviance that dropping a level must gain: the least that keeps the error on plain ARFIMA
# within a fifth of that from level 2. It is lower once level 1 bends by about BENT_Z.
PRICE_PER_LEVEL, BENT_DISCOUNT, BENT_Z = 4.5, 3.0, 3.0
# The spread between first levels is mostly noise that their variances already count. These shares
# of the mixture's variance give 95% coverage on X1 and X2, and on X4 where level 1 bends.
OVERLAP, BENT_OVERLAP = 0.8, 0.45

# Each threshold is passed by about 1% of clean series.
BUMP_Z, BEND_Z, SPIKE_Z, EXCESS_Z = 3.1, 3.2, 3.5, 1.75
STEEPENING_Z = 2.0  # It only confirms a bend, so it needs less.
FLATTENING_Z = 2.8  # Passed by under 5% of series with an AR(1) of 0.6, which the fit allows for.
CURVE_Z = 2.6  # Passed by 3% of X4, and by about half of series with an AR(1) from 0.8 to 0.95.
SHOULDER_Z = 1.2  # Over the coarser levels. Any more, and weak cycles near 12 samples are missed.
BUMP_OVER_BEND = 0.75  # A bend also raises the level at its corner, but by less than this.
JUMP_GROWTH = 0.2  # How much spikier than level 1 a level must be, to show a jump.
SPIKINESS_SPREAD = 0.55  # Its standard deviation for Gaussian data, times the root of the count.
LINE_VARIANCE = 0.004  # The fitted line's own error at the coarsest levels, on the cube-root scale.
# Gaussian data's R exceeds 1 by this over the root of the count one time in ten. Beyond the limit,
# R comes from spikes, which a warning covers.
SIZE_RATIO_NOISE, MOST_WIDENING = 0.7, 2.5
SINE_RATIO = 0.87  # At levels 2 and 3, even a series of two values has an R of 0.95.
CYCLE_RATIO = 1.15  # A bump in a level with a larger R comes from a burst, not a cycle.
