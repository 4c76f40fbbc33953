"""The models of the default method and its tuned numbers.

`python -m replay.tune_priors` draws a broad random family of processes, and derives from it the
weights of MODELS, the prior on d, FLATTER and LEANING. PRIORS are the laws that the family uses.
"""

import math
from typing import NamedTuple

from streamlrd.inference.spectral.spectra import (
    AR,
    ARFIMA,
    CEPSTRAL,
    CUSP,
    EIGHTH,
    FBM,
    FGN,
    FOURTH,
    LAG,
    LEVEL,
    MA,
    MEMORY,
    NOISE,
    POLE,
    POWER,
    SECOND,
    SLOW,
    SQUARE,
)


class Model(NamedTuple):
    weight: float
    core: int
    parts: tuple[int, ...] = ()
    starts: tuple[tuple[float, ...], ...] = ()  # Further ones: a shift in d, then the parts.
    own_prior: tuple[float, float] | None = None  # For the first part, in place of its kind's.


MODELS = (
    Model(1.0, ARFIMA),
    Model(0.63, FGN),
    Model(0.29, FBM),
    Model(0.38, ARFIMA, (AR,), ((-0.7, 1.4),)),
    Model(0.025, ARFIMA, (AR,), ((-0.9, 2.0),), (2.0, 0.45)),  # Slow mean reversion.
    Model(0.1, ARFIMA, (MA,), ((0.5, 0.9),)),
    Model(0.57, ARFIMA, (AR, MA), ((-0.3, 1.8, 1.0),)),
    Model(0.21, FGN, (AR,)),
    Model(0.049, ARFIMA, (AR, SECOND), ((-0.7, 1.4, 0.0),)),
    Model(0.077, ARFIMA, (MA, SECOND)),
    Model(0.16, ARFIMA, (AR, SECOND, MA)),
    Model(0.078, ARFIMA, (AR, SECOND, MA, SECOND)),
    Model(0.25, POWER, (CUSP,)),
    Model(0.089, POWER, (AR, CUSP)),
    Model(0.11, ARFIMA, (NOISE,), ((0.6, 3.0),)),
    Model(0.11, FGN, (NOISE,)),
    Model(0.086, ARFIMA, (AR, NOISE), ((-0.2, 1.8, 2.0),)),
    Model(0.057, ARFIMA, (NOISE, POLE)),
    Model(0.099, ARFIMA, (CEPSTRAL,) * 4),
    Model(0.7, ARFIMA, (CEPSTRAL,) * 8),
    Model(0.094, ARFIMA, (MA, SECOND, MA)),
    Model(0.23, ARFIMA, (AR, MA, SECOND)),
    Model(0.08, ARFIMA, (LAG,) * 3),
    Model(0.14, ARFIMA, (LAG,) * 5, ((0.0,),)),
    Model(0.26, ARFIMA, (LAG,) * 8),
    Model(0.14, ARFIMA, (MA, LAG, LAG, LAG), ((0.0,),)),
    Model(0.41, ARFIMA, (MA, SECOND, MA, LAG, LAG, LAG), ((0.0,),)),
)
# For the frequencies below a cut: the polynomials of Andrews and Sun (2004), a root, or noise.
# Simpler ones weigh more, by a factor of about three for each part.
LOCAL_MODELS = (
    Model(0.3, POWER),
    Model(1.0, POWER, (SQUARE,)),
    Model(0.5, POWER, (FOURTH,)),
    Model(1.0, POWER, (EIGHTH,)),
    Model(0.3, POWER, (SQUARE, EIGHTH)),
    Model(0.3, POWER, (FOURTH, EIGHTH)),
    Model(0.3, POWER, (SQUARE, FOURTH)),
    Model(0.1, POWER, (SQUARE, FOURTH, EIGHTH)),
    Model(0.3, POWER, (AR,), ((-0.7, 1.8),)),
    Model(0.3, POWER, (AR, EIGHTH), ((-0.7, 1.8, -1.0),)),
    Model(0.1, POWER, (AR, SQUARE), ((-0.7, 1.8, -1.0),)),
    Model(0.05, POWER, (NOISE, EIGHTH), ((0.4, 2.0, -1.0),)),
)
# For a range of scales that the user chose. The answer is the slope over them.
RANGE_MODELS = (Model(1.0, POWER), Model(1.0, ARFIMA))
# These give the spectrum of what is not a slow disturbance, to search for one against.
SLOW_MODELS = (Model(1.0, ARFIMA, (SLOW,)), Model(0.3, ARFIMA, (AR, MA, SLOW)))
# Prior mean and standard deviation by kind. Roots are on the scale of atanh.
PRIORS = {
    LEVEL: (0.0, math.inf),
    MEMORY: (0.3, 0.6),
    AR: (0.2, 0.7),
    MA: (0.0, 0.7),
    SECOND: (0.0, 0.6),
    CUSP: (0.0, 0.6),
    NOISE: (0.3, 1.3),
    POLE: (0.7, 0.4),
    SLOW: (0.0, 3.0),
    CEPSTRAL: (0.0, 0.5),
    LAG: (0.0, 0.5),
    **dict.fromkeys((SQUARE, FOURTH, EIGHTH), (-0.7, 1.5)),
}
# The log of the family's density of d over that of PRIORS, from d = -1 to 2 in steps of 0.2.
D_PRIOR = (
    -3.5,
    -3.1,
    -1.8,
    -0.9,
    -0.1,
    0.6,
    0.6,
    0.3,
    -0.4,
    -0.7,
    -0.1,
    -0.1,
    -0.4,
    -1.2,
    -2.7,
    -3.5,
)

ARMA_SKEW = 1.15  # Laplace's approximation is too narrow where d trades off against a root.
# For the point estimate, vague models count for less: weight ** FLATTER / error ** LEANING.
FLATTER, LEANING = 1.15, 1.55
# For the interval they count for a little less too: it narrows those of plain series by a tenth.
# Any more, and faint memory under added noise is covered less than 80% of the time.
INTERVAL_LEANING = 0.25
# A misfit that one clean series in a thousand passes cuts the frequencies used to this share.
MISFIT_Z, KEPT_SHARE, FEWEST_FREQUENCIES = 3.1, 0.35, 30
MOST_TEMPERING = 8.0  # Past this, a few bursts hold nearly all that the series says.
STRAY_Z = 2.4  # With a bend, this much of a gap at the lowest frequencies makes d unreliable.
ANTI_PERSISTENT = -0.2  # So does a rough d below this, if the few lowest make d positive.
# A large model whose d differs this much from its own lowest bands has a root cancelling a unit.
LOWEST_BANDS, MOST_HIDDEN = 8, 0.33
# A cliff falls this much in an octave, where d = 1.5 with a unit root would give 32. Its edge falls
# this much in half of one. Above the last frequency, an ordinary MA root can make such a fall.
CLIFF, CLIFF_EDGE, HIGHEST_CLIFF = 40.0, 8.0, 0.4 * math.pi
# A moving average is looked for from this rough d. This share of its main lobe is then used.
SMOOTHED_FROM, MAIN_LOBE = 0.5, 0.7
