"""The tuned numbers of the increment-ratio method. `python -m replay.bardet_dola` measures them."""

FEWEST_TERMS = 16  # With fewer, a mean of ratios is far from normal.
LEAST_WINDOW = 8  # Smaller ones inform the choice and the error, but short memory biases them.
# A tilt or misfit at this level shows a bias. The base then goes four steps, a factor of 4, past
# where it last shows. Fewer leave bias on ARFIMA, ARMA and cusp spectra; more gain little.
BIAS_LEVEL, STEPS_PAST_BIAS = 0.01, 4
# The prior odds of short memory, and the squared z-score of a tilt that leaves them unchanged:
# the least that keep coverage on X4 above 85%.
SHORT_MEMORY_ODDS, NEUTRAL_TILT = 0.008, 2.5
# The bias term counts some noise again. This share of the GLS variance covers 95% on X1 to X3.
OVERLAP = 0.89
# The central limit theorem fails at d = 5/4. The variance grows at this rate from a little below.
SLOW_FROM, SLOW_GROWTH = 1.2, 4.0
ARFIMA_WINDOW = 1.4  # The GLS mean acts as one window of this many times the base.
# The longest windows have heavier tails than Gamma says; this sets the test's size.
HEAVY_TAILS = 4
# A ratio cancels a slowly changing scale, so its variance grows only as this power of an energy's.
CLUSTERING_POWER = 0.25
REACH = 2.0  # The frequency at which a ratio's filter peaks, times its window.
