"""Where a spectrum's slope changes, and the d on each side."""

from typing import NamedTuple

import numpy as np

from streamlrd._types import Floats, Ints
from streamlrd.inference.diagnostics.bands import Bands

_FEWEST = 6  # Frequencies on each side.
_GOOD_FIT = 2.5  # The mean squared residual, in standard errors, up to which two slopes will do.


class Crossover(NamedTuple):
    """`scale` is a period, in samples."""

    scale: float
    d_fine: float
    d_coarse: float


def _two_slopes(x: Floats, logs: Floats, counts: Floats) -> tuple[Ints, Floats, Floats, Floats]:
    """By sample, the best broken line: its knot, its fine and coarse slopes, and its misfit."""
    hinges = np.maximum(x - x[:, None], 0.0)  # By knot, then band.
    design = np.stack(np.broadcast_arrays(1.0, x, hinges), axis=1)
    weighted = design * counts[:, None, None]
    right = np.vecdot(weighted, logs[:, None, None])
    normal = weighted @ design.mT + 1e-9 * np.eye(3)
    fits = np.linalg.solve(normal, right[..., None])[..., 0]
    misfits = np.vecdot(counts, logs**2)[:, None] - np.vecdot(fits, right)
    below = counts.cumsum(axis=1)
    beyond = np.count_nonzero(counts > 0, axis=1)[:, None] - (counts > 0).cumsum(axis=1)
    misfits[(below < _FEWEST) | (below[:, -1:] - below < _FEWEST) | (beyond < 2)] = np.inf
    best = np.arange(len(logs)), misfits.argmin(axis=1)
    _, fine, more = fits[best].T
    return best[1], fine, fine + more, misfits[best] / np.count_nonzero(counts > 0, axis=1)


def crossovers(bands: Bands, rows: Ints) -> list[Crossover | None]:
    """Over all the bands if two slopes fit them, and otherwise over the low ones."""
    layout, counts = bands.layout, bands.counts[rows]
    logs = np.where(counts > 0, np.log(bands.power[rows]) + 0.5 / np.maximum(counts, 0.5), 0.0)
    whole = _two_slopes(layout.slopes, logs, counts)
    low, use_low = whole, bands.bends[rows] & (whole[3] > _GOOD_FIT)
    if use_low.any():
        low = _two_slopes(layout.slopes, logs, counts * (np.arange(counts.shape[1]) < layout.low))
        use_low &= np.isfinite(low[3])
    knot, fine, coarse, misfit = (np.where(use_low, *pair) for pair in zip(low, whole, strict=True))
    found = np.column_stack([2 * np.pi / layout.centres[knot], fine, coarse]).tolist()
    return [
        Crossover(*row) if np.isfinite(m) else None for row, m in zip(found, misfit, strict=True)
    ]
