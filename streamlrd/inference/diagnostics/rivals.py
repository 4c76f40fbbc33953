"""Spectra whose bias fades too slowly with scale for a variogram to see it.

A cusp at zero, rough fractional Brownian motion, added noise and a slow root are such. The whole
periodogram does show them, so each is weighed by Whittle's likelihood against the plain models, on
a grid of d.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamlrd._types import Floats
from streamlrd.inference.diagnostics.bands import Bands, band_layout
from streamlrd.inference.normal import Z95
from streamlrd.inference.products import product
from streamlrd.inference.reference import aliased_power_law

_D = np.arange(-0.475, 1.48, 0.025)[:, None]
_COARSE = _D[1::2]
_MOST_FREQUENCIES = 2500  # With more, the likelihood would be sharper than the grid.
_CUSPS, _ROOTS, _NOISES = (0.5, 1.0, 2.0), (0.3, 0.5, 0.7, 0.85, 0.93, 0.97), (1, 3, 10, 40, 150)
_ADDED_ROOTS = (0.5, 1.0), (0.7, 0.6)  # The root and the variance of an added AR(1).
# Log prior odds against a plain model: the least that cover 85% on X6 and on rough fBm.
_CUSP_ODDS, _FBM_ODDS, _OTHER_ODDS = -1.1, -1.0, -3.0
_NOISE_ODDS = -5.5  # Faint memory under noise fits any white series, so it needs more evidence.
_WORST_FIT = 3.5  # The z-score of a misfit beyond which none of these describes the series.
# A slow root with this weight and a d this much lower marks 1 or 2% of plain series and paths, and
# halves the silent misses on a root from 0.93 to 0.985.
_SLOW_ROOT, _LIKELY, _FAR = 0.85, 0.05, 0.45


class Rivals(NamedTuple):
    """By sample: the rivals' total weight, and their weighted sums of d and of its square.

    The next two are the first two for slow roots alone. Where `all_misfit`, the rest are 0.
    """

    weight: Floats
    total: Floats
    squares: Floats
    slow_weight: Floats
    slow_total: Floats
    all_misfit: np.ndarray

    def squared_distance(self, d: Floats) -> Floats:
        """Times their weight once more, since an unlikely rival hardly moves a 95% interval."""
        return self.weight * np.maximum(self.squares - 2 * d * self.total + d * d * self.weight, 0)

    def may_revert(self, d: Floats, stderr: Floats) -> np.ndarray:
        """Whether slow mean reversion, with a d far below the interval, may be the truth."""
        far_below = d - np.maximum(Z95 * stderr, _FAR)
        return (self.slow_weight > _LIKELY) & (self.slow_total < far_below * self.slow_weight)


@lru_cache(maxsize=8)
def _table(n: int) -> tuple[np.ndarray, ...]:
    """By candidate: its log spectrum, the inverse spectrum, its log prior, and the powers of d."""
    layout = band_layout(n)
    f, slopes, is_path = layout.centres, layout.slopes, _D > 0.49
    folded, powers = 2 * np.sin(f / 2), 2 + 2 * np.maximum(_D - is_path, -0.49)
    similar = _D * slopes + np.log(aliased_power_law(f, powers) * folded**powers)
    low = _COARSE[(_COARSE > -0.2) & (_COARSE < 0.6)][:, None]
    high = _COARSE[_COARSE > 0.1][:, None]

    def gain(root: float) -> Floats:
        return np.log(1 + root * root - 2 * root * np.cos(f))

    families = [  # Each one's d, log spectra, log odds and root.
        (_D, _D * slopes, 0.0, 0),
        (_D, similar, is_path * _FBM_ODDS, 0),
        *((_COARSE, np.log1p(c * f) - 2 * _COARSE * np.log(f), _CUSP_ODDS, 0) for c in _CUSPS),
        *((low, low * slopes - gain(root), _OTHER_ODDS, root) for root in _ROOTS),
        *((high, np.logaddexp(high * slopes, np.log(v)), _NOISE_ODDS, 0) for v in _NOISES),
        *(
            (low, np.logaddexp(low * slopes, np.log(v) - gain(r)), _OTHER_ODDS, r)
            for r, v in _ADDED_ROOTS
        ),
    ]
    rows = ((d, spectra, 0 * d + odds, 0 * d + root) for d, spectra, odds, root in families)
    d, logs, odds, roots = map(np.vstack, zip(*rows, strict=True))
    moments = np.hstack([d**0, (odds < 0) * d ** [0, 1, 2], (roots >= _SLOW_ROOT) * d ** [0, 1]])
    return logs.T.copy(), np.exp(-logs.T).copy(), odds[:, 0], moments


def weigh_rivals(bands: Bands) -> Rivals:
    n = bands.layout.n
    logs, inverses, odds, moments = _table(n)
    share = min(2 * _MOST_FREQUENCIES / n, 1.0)
    counts = bands.counts * share
    total = counts.sum(axis=1, keepdims=True)
    costs = total * np.log(product(counts * bands.power / total, inverses)) + product(counts, logs)
    least, free = costs.min(axis=1), 1.1 * counts.shape[1]
    deviance = 2 * (least - np.vecdot(counts, np.log(bands.power)))
    sums = product(np.exp(np.maximum(least[:, None] - costs + odds, -100.0)), moments).T
    fits = deviance < free + _WORST_FIT * np.sqrt(2 * free)
    return Rivals._make([*np.where(fits, sums[1:] / sums[0], 0), ~fits])
