"""A filter at one long lag: a seasonal AR or MA term, or a moving sum.

It ripples the spectrum more finely than bands can follow, so it is found from the cepstrum, where
it is a single spike (Bogert, Healy and Tukey 1963), and divided out before banding.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft

from streamlrd.core.arrays import Floats
from streamlrd.regression.tuning import price
from streamlrd.spectral.bands import layout_for, slopes

_SHORTEST_LAG, _FEWEST_REPEATS = 4, 8
_NEARLY_A_SUM, _NEGATIVE_ROOT = -0.65, 0.9
_NULL = 4.0  # A moving sum's gain is trusted where it is this far above the noise in its nulls.


class LaggedFilter(NamedTuple):
    """`size` is the coefficient of an "ar" or "ma" term, or the noise in the nulls of a "sum"."""

    kind: str
    lag: int
    size: float
    leakage: float = 0.0  # From the ends of the series into those nulls.

    def gain(self, frequencies: Floats) -> Floats:
        """|1 - a z^k|^-2, or |1 + a z^k|^2, or |1 - z^k|^2 / |1 - z|^2 plus that noise."""
        wave = 2 * np.cos(self.lag * frequencies)
        if self.kind == "ar":
            return 1 / (1 + self.size * (self.size - wave))
        if self.kind == "ma":
            return 1 + self.size * (self.size + wave)
        return (2 - wave) * np.exp(slopes(frequencies)) + self._in_nulls(frequencies)

    def _in_nulls(self, frequencies: Floats) -> Floats:
        leakage = self.leakage * np.minimum(self.lag * frequencies / (2 * np.pi), 1) ** 2
        return self.size + leakage * np.exp(slopes(frequencies))

    def trust(self, frequencies: Floats) -> Floats | float:
        if self.kind != "sum":
            return 1.0
        return 1 / (1 + (_NULL * self._in_nulls(frequencies) / self.gain(frequencies)) ** 2)


def _spike_in_cepstrum(logs: Floats, size: int) -> tuple[int, float, float]:
    """The lag that stands out most from its neighbours, its coefficient, and its z squared."""
    cepstrum = irfft(np.append(logs[0], logs), size)[: size // _FEWEST_REPEATS + 2]
    lags = np.arange(_SHORTEST_LAG, len(cepstrum) - 1)
    if not len(lags):
        return 0, 0.0, 0.0
    neighbours = abs(cepstrum[lags - 1]) + abs(cepstrum[lags + 1])
    excess = np.maximum(abs(cepstrum[lags]) - neighbours / 2, 0) * (
        abs(cepstrum[lags]) > neighbours
    )
    lag = int(lags[excess.argmax()])
    return lag, float(cepstrum[lag]), float(excess.max() ** 2 * size * 6 / np.pi**2)


def _at_the_ends(frequencies: Floats) -> Floats:
    """The log spectra of a root near 1 and of one near -1, centred.

    Their cepstra fade as slowly as 1 / k. Left in, the two would add at even lags and cancel at
    odd ones, which looks like a spike.
    """
    squares = 4 * np.sin(frequencies / 2) ** 2
    rows = -np.log([squares, (1 + _NEGATIVE_ROOT) ** 2 - _NEGATIVE_ROOT * squares])
    return rows - rows.mean(axis=1, keepdims=True)


def find_filter(power: Floats, weights: Floats, size: int) -> LaggedFilter | None:
    """The filter with the best Whittle likelihood at the cepstrum's spike, if there is one."""
    layout, logs = layout_for(size), np.log(power + 1e-30 * power.mean())
    ends = _at_the_ends(layout.frequencies)
    sloped = np.linalg.solve(ends @ ends.T, ends @ logs) @ ends
    lag, first, score = _spike_in_cepstrum(weights * (logs - logs.mean() - sloped), size)
    if score < price(size / _FEWEST_REPEATS):
        return None
    x = ends[0]
    sizes = np.unique(np.clip(first * np.array([0.8, 0.9, 1.0, 1.1, 1.25]), -0.9, 0.9)).tolist()
    filters = [LaggedFilter(kind, lag, each) for kind in ("ar", "ma") for each in sizes]
    if first < _NEARLY_A_SUM and x @ logs > x @ x / 2:  # With a unit root, that term is a sum.
        filters = []
    leaks = (lag / size * np.array([0.03, 0.3, 1.0])).tolist()
    filters += [
        LaggedFilter("sum", lag, lag * 0.1**k, leak) for k in range(7) for leak in leaks
    ] * (first < 0)

    # What is left must be smooth: those two roots, times a few cosines.
    smooth = np.array([*ends, *(np.cos(k * layout.frequencies) for k in range(_SHORTEST_LAG))])
    solver = np.linalg.solve(smooth * weights @ smooth.T, smooth * weights)

    def deviance(candidate: LaggedFilter | None) -> float:
        own = np.log(candidate.gain(layout.frequencies)) if candidate else 0.0
        fitted = own + solver @ (logs - own) @ smooth
        level = np.log(weights @ np.exp(logs - fitted) / weights.sum())
        return 2 * float(weights @ (fitted + level))

    # A moving sum is far more common than an MA term that imitates it.
    best = min(filters, key=lambda each: deviance(each) - price(1) * (each.kind == "sum"))
    return best if deviance(None) - deviance(best) > score / 2 else None
