"""The tuned numbers for disturbances. `python -m replay.hard_series` measures what they give."""

# Isolated values. Gaussian data passes the first bound once in two million values.
SPIKE_SIGMAS, PAIR_SIGMAS, NEIGHBOUR_SIGMAS = 5.0, 5.5, 3.0
PAIR_PRODUCT = 4.0  # So each of a pair lies about 2σ out, on opposite sides.
MEDIAN_WIDTHS = 7, 61  # A median ignores a run of bad values up to half as long.
FEWEST_FOR_A_SCALE, VARIANCE_SPAN = 41, 25  # Values: each gives a local scale to about 15%.
GAP = 3.0  # A Cauchy tail has 2 values above a bound for each one within a third below it.
STRAYS = 0.001  # The share of Gaussian values within a third below the first bound.
ORDER = 8  # Of the autoregression. On ARFIMA, more lags would predict under 2% better.
JACOBI_STEPS = 6  # Each halves the distance from a lone median to its expectation.
DROPOUT_RUN = 4  # This many suspects on one side are more like a dropout than a fading shock.
TOO_SMOOTH = 1.2  # Bad values flatten a spectrum, so one with a steeper rough d has none to find.
LEAST_VOLATILE_SPIKES = 0.03  # In a volatile series, a smaller share of the energy is its tail.
LONG_TAIL = 8.0  # Robust standard deviations of the whole series, from its median.
MOST_BAD = 0.2  # Beyond this share they are not isolated.
CROWD = 0.03  # A Cauchy tail has fewer suspects than this share, since it leaves no gap.
REFITS = 3  # Each leaves about the share of bad values of the bias before it.
FEW_BAD, MOST_SKEWNESS = 0.005, 0.8  # More than a few, from what is still skewed, are its tail.
# Suspects are all shocks if the next values keep this share of their size, with this z-score.
# A smaller share moves d by less than 0.03 if they are replaced.
FOLLOWED_SHARE, FOLLOWED_Z = 0.04, 3.5
SHOCK_MARGIN = 6.0  # The deviance that a cluster needs to be judged unlike the others.
TAIL_DOF, LOUDEST_VOTE = 8, 8.0  # They keep one residual, or one cluster, from deciding for all.
# The share of innovations this many robust deviations out: 0.3% if Gaussian, and 7% if Cauchy.
MODERATE_SIGMAS, OWN_TAIL = (3, 6), 0.035
END = 64  # Values. A shock further in has mostly faded before the end.
SHOCKED = 0.75  # The share of the energy that shocks must hold. A stock market crash holds 0.3.
# With such shocks: the share of each half that is tapered, the frequencies that then leak, and what
# each of the others is worth.
TAPERED_SHARE, LEAKY_BINS, TAPERED_WORTH = 0.25, 2, 0.7

# Straight runs shorter than this add little power at low frequencies, and rounding can make them.
SHORTEST_STRAIGHT = 10
# A sampler slower than the series holds each value for m or m + 1 steps, in this share of runs.
REGULAR_RUNS = 0.9
# Each fit leaves about the missing share of a cycle's error. With more missing, none is tried.
CYCLE_REFITS, MOST_MISSING = 4, 0.5
SETTLING = 2  # Times a transient's way in. A decay from 8σ or more then has under σ/8 left.

# Volatility. The rates cover the persistence of daily returns, from a week to a year.
SCALE_RATES = 0.2, 0.06, 0.015
VOLATILE_Z = 3.0  # Passed by about one steady series in 300.
LEAST_SCALE = 0.3  # Of the mean scale, or a quiet stretch would magnify the errors of the fit.
SETTLED = 0.015  # If evening moves d by more than this, it is done again from the better fit.
# The mean less the median, over the mean size. Past this, the scale follows the level, and dividing
# by it would estimate the d of another series. Stock returns have about 0.03, and their sizes 0.2.
MOST_SKEW = 0.1
LARGEST_INNOVATION = 4.0  # Standard deviations. Gaussian data loses nothing measurable.

# Level shifts and curves.
SLOW_PERIOD = 128  # Values. Volatility is steadied at shorter periods; 48 to 400 do as well.
# Steadying costs a fit, so the first look does without it below this clustering, or this d.
CLUSTERED, RAISED = 1.3, 0.1
# An added random walk must come this near in log evidence, and lower d by this many errors.
WORTH_SEARCHING, WORTH_REMOVING = 0.5, 1.0
ROOTS_MARGIN = 3.0  # The log evidence from which the search allows for short memory: 20 to 1.
MOST_ATOMS, HIGHEST_DEGREE, MOST_PLACES = 48, 10, 2048
FAR_LOWER = 0.4  # A fall in d this large means another kind of process, not another fit.
MOST_SHIFTS = 36  # This near the search's limit, more are likely to remain, and d is unreliable.
MOST_RISE = 0.1  # In d, on setting them aside. Less can come of a change of model.
VALUES_AN_ATOM = 24  # With fewer values for each, a staircase can follow anything.
# In z squared. A step is one among many places, so it must gain more than a curve to come first.
# With a lesser gain, net of that, an atom never repays its price.
STEP_HANDICAP, LEAST_GAIN = 8.0, 1.84
DEGREE_PRICE = 0.4  # Log prior odds against a polynomial, for each degree.
PLAIN_JUMP = 8.0  # Standard deviations of a first difference, which need no spectrum to be seen.
# The log evidence that setting a disturbance aside must gain: more where what is left is itself
# persistent, since long memory mimics shifts; less where the alternative is a path under noise.
GAIN_OVER_MEMORY, GAIN_OVER_PATH = 3.5, -4.0
# A walk with uneven steps is also a long staircase. So against a path, each shift beyond a few
# must gain this much more. True shifts gain about ten each, and such a walk under one.
FEW_SHIFTS, GAIN_A_SHIFT = 10, 2.0
# Under anti-persistent noise, any memory at coarse scales looks like a few steps.
NEGATIVE_FROM, GAIN_IF_NEGATIVE = -0.2, 15.0
PATH_FROM = 0.62  # The d from which an answer counts as a path, for that choice.
