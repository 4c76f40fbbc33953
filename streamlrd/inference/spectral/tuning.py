"""The models of the default method and its tuned numbers.

The prior weights were set by hand on the processes of `python -m replay.default_method`.
"""

import math

from streamlrd.inference.spectral.spectra import (
    AR,
    ARFIMA,
    CEPSTRAL,
    CUSP,
    FBM,
    FGN,
    LAG,
    LEVEL,
    MA,
    MEMORY,
    NOISE,
    POWER,
    SECOND,
)

# Core, short-memory parts, prior weight, and any further starts (shift in d, then the parts).
MODELS: list[tuple[int, list[int], float, list[list[float]]]] = [
    (ARFIMA, [], 1.0, []),
    (FGN, [], 2.0, []),
    (FBM, [], 0.1, []),
    (ARFIMA, [AR], 0.15, [[-0.7, 1.4]]),
    (ARFIMA, [MA], 0.05, [[0.5, 0.9]]),
    (ARFIMA, [AR, MA], 0.7, [[-0.3, 1.8, 1.0]]),
    (FGN, [AR], 0.04, []),
    (ARFIMA, [AR, SECOND], 0.05, [[-0.7, 1.4, 0.0]]),
    (ARFIMA, [MA, SECOND], 0.01, []),
    (ARFIMA, [AR, SECOND, MA], 0.03, []),
    (ARFIMA, [AR, SECOND, MA, SECOND], 0.005, []),
    (POWER, [CUSP], 1.0, []),
    (POWER, [AR, CUSP], 0.1, []),
    (ARFIMA, [NOISE], 0.25, [[0.6, 3.0]]),
    (FGN, [NOISE], 0.1, []),
    (ARFIMA, [AR, NOISE], 0.03, [[-0.2, 1.8, 2.0]]),
    (ARFIMA, [CEPSTRAL] * 4, 0.3, []),
    (ARFIMA, [CEPSTRAL] * 8, 0.03, []),
    (ARFIMA, [MA, SECOND, MA], 0.03, []),
    (ARFIMA, [AR, MA, SECOND], 0.1, []),
    (ARFIMA, [LAG] * 3, 0.1, []),
    (ARFIMA, [LAG] * 5, 0.05, [[0.0]]),
    (ARFIMA, [LAG] * 8, 0.03, []),
    (ARFIMA, [MA] + [LAG] * 3, 0.03, [[0.0]]),
    (ARFIMA, [MA, SECOND, MA] + [LAG] * 3, 0.03, [[0.0]]),
]
# Prior mean and standard deviation by kind.
PRIORS = {
    LEVEL: (0.0, math.inf),
    MEMORY: (0.3, 0.6),
    AR: (0.0, 0.9),
    MA: (0.0, 0.8),
    SECOND: (0.0, 0.6),
    CUSP: (0.0, 0.45),
    NOISE: (0.3, 1.3),
    CEPSTRAL: (0.0, 0.5),
    LAG: (0.0, 0.5),
}

ARMA_SKEW = 1.15  # Laplace's approximation is too narrow where d trades off against a root.
# For the point estimate, flatter weights let rival models check a lucky winner, and vague models
# count for less: weight ** FLATTER / error ** LEANING.
FLATTER, LEANING = 0.8, 1.35
# A misfit that one clean series in a thousand passes cuts the frequencies used to this share.
MISFIT_Z, KEPT_SHARE, FEWEST_FREQUENCIES = 3.1, 0.35, 30
# A large model whose d differs this much from its own lowest bands has a root cancelling a unit.
LOWEST_BANDS, MOST_HIDDEN = 8, 0.33
# With spikes: the share of each end that is tapered, the bands that then leak, and what a
# frequency is worth once the taper and the spikes tie neighbouring ones together.
TAPERED_SHARE, LEAKY_BANDS, WORTH_WITH_SPIKES = 0.25, 2, 0.7
