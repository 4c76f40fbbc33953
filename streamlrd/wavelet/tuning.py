"""The tuned numbers of the wavelet method. `python -m replay.bardet_bibi` measures them."""

# The deviance that dropping a scale must gain: the least RMSE over X1 to X6 on geometric average.
PRICE_PER_SCALE = 2.5
SHIFT = 2  # As in the paper, start a little above where the line begins: two thirds of an octave.
LATEST_START = 12  # The first scale is at most N over this, which leaves five scales to fit.
CLOSE_ENOUGH = 0.1  # The covariance hardly moves within this distance in d.
# The mixture counts noise twice, so its variance is scaled to cover 95% on X1 to X3. Once the fine
# scales lose BENT_DEVIANCE to a later start, a bias about as large as the error remains above them.
OVERLAP, BENT_DEVIANCE = 0.85, 10.0
BREAK_FROM, BREAK_Z = 48, 3.3  # The check for a bend: passed by about 1% of clean series.
# Gamma is nearly singular. This ridge, times its diagonal and that squared, sets the test's size.
RIDGE, SQUARED_RIDGE = 0.02, 0.01
# The test's level is shared by the stretch, the bend and the halves. The bends at all scales are
# worth this many independent ones, which gives 5% on X1 to X3.
TEST_SHARES, BENDS_TRIED = (0.45, 0.35, 0.2), 3.0

REACH = 14.0  # The frequency at which the wavelet's gain peaks, times its scale.
