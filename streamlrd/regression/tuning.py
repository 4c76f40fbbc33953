"""The regression's tuned numbers. `python -m replay.tune_regression` scores the free ones."""

import math

# Beyond Bonferroni's 2 log(places), a term must gain this much deviance. A search of one kind then
# finds a term in about one clean series in 300.
MARGIN = 7.0
# The same, in the second account of a series, which must then win on its evidence as a whole.
SECOND_MARGIN = 2.0
POWER_COST = 1.0  # The prior odds of the power k in the trend are exp(-POWER_COST) / k.
SHORTEST_PLATEAU = 50  # Steps that come more often than this can imitate any path.
MOST_DEGREE, MOST_STEPS, MOST_CYCLES, MOST_HARMONICS = 8, 200, 3, 1024
MOST_SPIKES = 0.2  # As a share of the values.
CLIP = 5.0  # Standard deviations. One Gaussian innovation in two million is larger.
FEWEST_TURNS = 3.0  # Of a cycle that is not hinted at.
DECAYS = (0.5, 0.8, 0.95)  # A spike that fades at any rate is close to a sum of these.
# A frequency counts for half where what may be left of a cycle has this share of the power.
CONTAMINATION = 0.05
LEFT_OVER = 0.03  # The share of the power of a changing amplitude that its spline may miss.
# Terms that were chosen from the data leave a little of themselves, and take a little of u. This
# factor on d's error brings the coverage of `python -m replay.mixtures` to about 90%.
AFTER_SELECTION = 1.3
# With fewer turns than this, each one's amplitude is taken to differ by about this share.
TURNS_TO_COMPARE, UNSEEN_CHANGE = 4.0, 0.2


def price(places: float, margin: float = MARGIN) -> float:
    """The deviance that a term must gain, if it could have been in any of this many places."""
    return 2 * math.log(max(places, 1.0)) + margin
