"""The priors and tuned numbers of `memory="auto"`. Times are in blocks of 32 values."""

_ANY_D, _NONE = (-0.4, 1.4), (0.0,)
# The kinds of short memory that the read-out weighs. For each: its prior weight, its core, the
# range of d, and the values of an AR root, an MA root and the variance of added white noise.
# `python -m replay.tuning.read_out` derives the weights, here and in SMOOTH_ERRORS.
FAMILIES = {
    "none": (0.137, "arfima", _ANY_D, _NONE, _NONE, _NONE),
    "fGn": (0.007, "fgn", (-0.1, 0.49), _NONE, _NONE, _NONE),
    "rough fGn": (0.027, "fgn", (-0.43, -0.15), _NONE, _NONE, _NONE),
    "rough fBm": (0.013, "fgn", (0.56, 0.8), _NONE, _NONE, _NONE),
    "mild ARMA": (0.26, "arfima", _ANY_D, (-0.3, 0.0, 0.3), (-0.3, 0.0, 0.3), _NONE),
    "smoothed": (0.164, "arfima", (-0.3, 1.0), (0.2, 0.35, 0.5, 0.65), (0.0, 0.4, 0.9), _NONE),
    "slow ARMA": (0.112, "arfima", (-0.3, 1.0), (0.6, 0.75, 0.87), (-0.4, 0.0, 0.6), _NONE),
    "jagged": (0.062, "arfima", _ANY_D, (-0.8, -0.4, 0.0), (-0.7, -0.4, 0.0), _NONE),
    "noisy": (0.008, "arfima", (0.2, 0.6), (0.0, 0.4), _NONE, (0.5, 2.0, 6.0)),
    "noisy path": (0.069, "arfima", (0.7, 1.3), (0.0, 0.4), _NONE, (0.5, 4.0, 30.0)),
    "cusp": (0.01, "cusp", (-0.1, 0.6), (-0.1, 0.0, 0.1), _NONE, _NONE),
    "slowest AR": (0.02, "arfima", (-0.1, 0.3), (0.9, 0.94, 0.97), _NONE, _NONE),
    "hidden": (0.011, "arfima", (0.35, 0.65), _NONE, _NONE, (8.0, 25.0, 80.0)),
    # Level shifts too small to screen add up to a random walk, whose steps have this variance.
    "small steps": (0.055, "steps", (-0.1, 0.35), _NONE, _NONE, (0.001, 0.003, 0.009)),
    # Its weight is for each gap in a value, and its noise is what joining the values up adds.
    "rough with gaps": (2.0, "gaps", (-0.45, -0.1), _NONE, _NONE, (0.1, 0.3, 0.6)),
}
# For spectra that bend in no such way: the deviation of a smooth error in the log, and its weight.
SMOOTH_ERRORS = {0.25: 0.029, 0.8: 0.015}
# Standard deviations added to each family's d and five bends, for the processes between them.
BLUR = (0.08, 0.025, 0.02, 0.015, 0.01, 0.01)
WORST_MISFIT = 14.0  # When no family comes this near, in chi-square, the scaling is broken.

# From `python -m replay.tuning.tracking`, on a random family of paths and processes.
TUNED = {
    "broad": 1.5,  # The filters' own prior on the bends, in units of their spread.
    "misfit": 0.1,  # The variance of a contrast that the model leaves out.
    "independence": 0.7,  # The share of a level's dof that its neighbours do not have too.
    "still_noise": 9.5e-10,  # The variance that a block adds to a still d,
    "drift_noise": 3.5e-08,  # and to the velocity of a drifting one
    "turn_noise": 7.4e-07,  # or a turning one.
    "drift_damping": 0.014,  # The share of the velocity lost in a block.
    "turn_damping": 0.022,
    "bend_noise": 1e-06,  # In units of their spread.
    "switching": 0.00084,  # The chance in a block that the regime is drawn again,
    "moving_share": 0.054,  # and that the draw is not "still", before any is learnt.
    "learnt_share": 0.95,  # How much of that draw follows the stream's own past regimes,
    "learnt_rate": 0.0019,  # which fade at this rate, as do its past jumps.
    "jump_hazard": 0.00025,  # The chance in a block of a jump in d,
    "bend_hazard": 0.0002,  # and in the bends;
    "learnt_hazard": 0.01,  # and what each remembered jump adds to its kind's.
    "jump_size": 0.25,  # The variance of a jump in d,
    "bend_size": 0.79,  # and of one in the bends, in units of their spread.
    "surprise": 12.0,  # A lone contrast with a larger deviance is a spike or a level shift.
    "suspicion": 3.5,  # So is one with this deviance,
    "sharp": 3.5,  # over a step of this many standard deviations.
    "patience": 2.5,  # With more of either than this in quick succession, the change is real.
    "dispersion_rate": 0.02,  # The weight of one contrast in the running dispersion.
    "usual_dispersion": 0.5,  # Gaussian series give 0.48. Counts fall as the square of any excess.
    "caution": 1.1,  # Times the read-out's variance, to keep the worst coverage near 90%.
}

TOLERATED = 0.1  # A level counts for half when this share of its energy is not the series' own.
# A cycle may differ from its past by this share, and by this much more until a week has been seen.
UNREPEATED, UNSEEN_WEEKEND = 0.04, 0.2
