"""The local scale of the innovations, which spikes must stand out from and errors allow for."""

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.regression.tuning import price

_BLOCK = 8
_REACHES = (2, 8, 32, 128)  # Blocks on each side, among which the data choose.
_CLIP = 3.5  # Standard deviations, beyond which a value says no more about the scale.
_LEAST_SHARE = 0.1  # Of the mean variance. A nearly silent stretch must not outweigh the rest.
_LAGS = np.arange(1, 5)


def _smoothed(totals: Floats, counts: Floats, reach: int, own: float) -> Floats:
    """A triangular mean over blocks, in which a block itself has the weight `own`."""
    kernel = 1 - abs(np.arange(-reach, reach + 1)) / (reach + 1)
    kernel[reach] = own
    above, below = (np.convolve(each, kernel)[reach:-reach] for each in (totals, counts))
    return (above + totals.sum() / counts.sum()) / (below + 1)


def local_variances(innovations: Floats, is_known: np.ndarray, least: float) -> Floats:
    """A robust variance at each place, no less than `least`.

    It is a moving mean of trimmed squares. Its width is chosen by leave-one-block-out likelihood,
    and it is constant unless that likelihood says otherwise.
    """
    starts, squares = np.arange(0, len(innovations), _BLOCK), innovations**2 * is_known
    counts = np.add.reduceat(is_known, starts, dtype=float)
    # Three quarters of Gaussian values lie within 1.15 standard deviations.
    variances = np.full(len(starts), max(np.quantile(squares[is_known], 0.75) / 1.15**2, least))
    for _ in range(4):
        limits = _CLIP**2 * np.repeat(variances, _BLOCK)[: len(squares)]
        totals = np.add.reduceat(np.where(squares > limits, limits / _CLIP**2, squares), starts)
        steady = max(totals.sum() / counts.sum(), least)
        best, chosen = counts.sum() * np.log(steady) + totals.sum() / steady - price(4), 0
        for reach in _REACHES:
            others = np.maximum(_smoothed(totals, counts, reach, 0.0), _LEAST_SHARE * steady)
            if (cost := counts @ np.log(others) + np.sum(totals / others)) < best:
                best, chosen = cost, reach
        if not chosen:
            return np.full(len(squares), steady)
        variances = np.maximum(
            _smoothed(totals, counts, chosen, 1.0), max(_LEAST_SHARE * steady, least)
        )
    return np.repeat(variances, _BLOCK)[: len(squares)]


def clustering(innovations: Floats) -> float:
    """The factor by which changing volatility multiplies the variance of d.

    The score for d is sum e_t e_(t-k) / k, so this is the mean of E[e_t^2 e_(t-k)^2] over k, with
    weights 1 / k^2, relative to independent values (Cavaliere, Nielsen and Taylor 2017).
    """
    squares = innovations**2 / np.mean(innovations**2)
    products = np.array([squares[k:] @ squares[:-k] for k in _LAGS]) / len(squares)
    return max(float(products @ _LAGS**-2.0 / np.sum(_LAGS**-2.0)), 1.0)
