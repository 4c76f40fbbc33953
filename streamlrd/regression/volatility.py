"""The local scale of the innovations, which spikes must stand out from and errors allow for."""

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.regression.tuning import price

_BLOCK = 8
_REACHES = (2, 8, 32, 128)  # Blocks on each side, among which the data choose.
_CLIP = 3.5  # Standard deviations, beyond which a value says no more about the scale.
_LEAST_SHARE = 0.1  # Of the mean variance. A nearly silent stretch must not outweigh the rest.
_MOAT, _CROWDED_MOAT = (3.0, 5.0), 0.005  # Gaussian innovations have half this share there.
_SKEWED = 0.25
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


def tail_factor(standardised: Floats) -> float:
    """The factor on the variance that a spike or a step must stand out from.

    Bad values lie apart from the rest. Where many innovations lie just beyond Gaussian reach, the
    tail is the series' own, and what is a little further out is only more of it.
    """
    near, far = (np.count_nonzero(abs(standardised) > limit) for limit in _MOAT)
    # A tail thins out. What lies far out, beyond that, has spilt its neighbours into the moat.
    return max((near - 2 * far - np.sqrt(near)) / (_CROWDED_MOAT * len(standardised)), 1.0) ** 2


def symmetry(standardised: Floats) -> float:
    """From 1 for symmetric innovations, to 0 for skewed ones.

    Dividing by a local scale is safe only if the scale says nothing of the innovations' sign. In
    counts and volatilities it rises with the level, and the division would bend the spectrum.
    """
    clipped = np.clip(standardised, -_CLIP, _CLIP)
    clipped = clipped - clipped.mean()
    skewness = np.mean(clipped**3) / np.mean(clipped**2) ** 1.5
    return float(1 / (1 + (skewness / _SKEWED) ** 4))
