"""Where a spectrum's slope changes, and the d on each side."""

import numpy as np

from streamlrd.core.result import Crossover
from streamlrd.spectral.bands import Bands, slopes

_FEWEST = 6  # Frequencies on each side.
_COARSE, _SURE_GAIN = 0.4, 14.0  # Radians a sample; and chi-square's 1 in 300, for 20 knots.


def bends_at_coarse_scales(bands: Bands) -> bool:
    """Above these frequencies a bend is ordinary short memory."""
    return crossover_in(bands.where(bands.frequencies < _COARSE), _SURE_GAIN) is not None


def crossover_in(bands: Bands, least_gain: float = 0.0) -> Crossover | None:
    """The best broken line through the log periodogram, by weighted least squares.

    None unless it gains this much chi-square over a straight line.
    """
    bands = bands.where((bands.counts > 0.1) & (bands.power > 0))
    x, roots = slopes(bands.frequencies), np.sqrt(bands.counts)
    y, below = roots * (np.log(bands.power) + 1 / (2 * bands.counts + 1)), bands.counts.cumsum()
    knots = np.flatnonzero((below >= _FEWEST) & (bands.counts.sum() - below >= _FEWEST))[:-1]
    if not len(knots):
        return None
    columns = roots * np.stack(np.broadcast_arrays(1.0, x, np.maximum(x - x[knots, None], 0)), 1)
    scores = columns @ y
    sizes = np.linalg.solve(columns @ columns.mT + 1e-9 * np.eye(3), scores[..., None])[..., 0]
    best = np.vecdot(sizes, scores).argmax()
    _, fine, more = sizes[best].tolist()
    if (
        more**2
        < least_gain * np.linalg.inv(columns[best] @ columns[best].T + 1e-9 * np.eye(3))[2, 2]
    ):
        return None
    return Crossover(float(2 * np.pi / bands.frequencies[knots[best]]), fine, fine + more)
