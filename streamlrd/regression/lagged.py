"""A filter at one long lag: an echo, as from a seasonal AR or MA term, or a moving sum.

It ripples the spectrum more finely than bands can follow, so it is found from the cepstrum, where
it is a single spike (Bogert, Healy and Tukey 1963), and divided out before banding.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft
from scipy.special import expit

from streamlrd.core.arrays import Floats, Ints
from streamlrd.spectral.bands import layout_for, slopes

_SHORTEST_LAG, _FEWEST_REPEATS, _MOST_ECHOES = 4, 8, 12
_SHORT_LAG, _REFITS = 32, 3
_NEGLIGIBLE = -3.0  # Log odds.
_MAY_BE_A_SUM, _NEARLY_A_SUM, _NEGATIVE_ROOT = -0.3, -0.65, 0.9
_NULL = 4.0  # A moving sum's gain is trusted where it is this far above the noise in its nulls.
_MARGIN = 7.0  # Beyond Bonferroni's deviance, so that one clean series in 300 has even odds.


def price(places: float) -> float:
    """The deviance at which a term has even odds, if it could have been in this many places."""
    return 2 * float(np.log(max(places, 1.0))) + _MARGIN


class Echo(NamedTuple):
    """The cepstrum at some lags, each times the chance that it is real. `lag` is the surest."""

    lag: int
    chance: float
    lags: Ints
    sizes: Floats

    def log_gain(self, frequencies: Floats) -> Floats:
        terms = zip(self.lags, self.sizes, strict=True)
        return sum((2 * size * np.cos(lag * frequencies) for lag, size in terms), 0 * frequencies)

    def trust(self, _frequencies: Floats) -> Floats | float:
        return 1.0


class MovingSum(NamedTuple):
    """|1 - z^lag|^2 / |1 - z|^2, plus what fills its nulls: noise, and leakage from the ends."""

    lag: int
    noise: float
    leakage: float
    chance: float = 1.0

    def log_gain(self, frequencies: Floats) -> Floats:
        own = (2 - 2 * np.cos(self.lag * frequencies)) * np.exp(slopes(frequencies))
        return np.log(own + self._in_nulls(frequencies))

    def _in_nulls(self, frequencies: Floats) -> Floats:
        leakage = self.leakage * np.minimum(self.lag * frequencies / (2 * np.pi), 1) ** 2
        return self.noise + leakage * np.exp(slopes(frequencies))

    def trust(self, frequencies: Floats) -> Floats | float:
        share = self._in_nulls(frequencies) / np.exp(self.log_gain(frequencies))
        return 1 / (1 + (_NULL * share) ** 2)


LaggedFilter = Echo | MovingSum


def _echo_in(logs: Floats, size: int) -> Echo | None:
    """At the lags that stand out from their neighbours, and at their multiples.

    An AR or MA coefficient c gives about c^j / j at the j-th multiple, which is the prior's scale.
    """
    cepstrum, variance = irfft(np.append(logs[0], logs), size), np.pi**2 / 6 / size
    lags = np.arange(_SHORTEST_LAG, size // _FEWEST_REPEATS + 1)
    excess = abs(cepstrum[lags]) - 0.75 * (abs(cepstrum[lags - 1]) + abs(cepstrum[lags + 1]))
    odds = (np.maximum(excess, 0) ** 2 / variance - price(len(lags))) / 2
    likely = np.flatnonzero(odds > _NEGLIGIBLE)
    if not len(likely := likely[np.argsort(-odds[likely])][:_MOST_ECHOES]):
        return None
    weights = np.zeros(size // 2 + 1)
    for lag, chance in zip(lags[likely], expit(odds[likely]), strict=True):
        multiples = np.arange(1, min(size // 2 // lag, _MOST_ECHOES) + 1)
        prior = (min(abs(cepstrum[lag]), 1) ** multiples / multiples) ** 2
        np.maximum.at(weights, lag * multiples, chance * prior / (prior + variance))
    used, first = np.flatnonzero(weights > expit(_NEGLIGIBLE)), likely[0]
    return Echo(
        int(lags[first]),
        float(expit(odds[first])),
        used,
        (weights * cepstrum[: len(weights)])[used],
    )


def _smooth_shapes(frequencies: Floats) -> Floats:
    """The log spectra of a root near 1 and of one near -1, and the cosines of the shortest lags.

    Such roots have cepstra that fade as slowly as 1 / k. Left in, the two would add at even lags
    and cancel at odd ones, which looks like a spike.
    """
    cosine = np.cos(frequencies)
    roots = -np.log([2 - 2 * cosine + 1e-30, 1 + _NEGATIVE_ROOT * (_NEGATIVE_ROOT + 2 * cosine)])
    return np.vstack(
        [roots - roots.mean(axis=1, keepdims=True), *(cosine**k for k in range(_SHORTEST_LAG))]
    )


def find_filter(power: Floats, weights: Floats, size: int) -> LaggedFilter | None:
    """An echo counts in proportion to its evidence. A moving sum is recognised outright."""
    frequencies, logs = layout_for(size).frequencies, np.log(power + 1e-30 * power.mean())
    smooth = _smooth_shapes(frequencies)
    inverse = np.linalg.inv(smooth * weights @ smooth.T)

    def less_smooth(own: Floats) -> Floats:
        return own - inverse @ (smooth @ (weights * own)) @ smooth

    echo = _echo_in(weights * less_smooth(logs), size)
    for _ in range(_REFITS):  # The smooth shapes have taken part of an echo at a short lag.
        if echo and echo.lag < _SHORT_LAG:
            gain = echo._replace(sizes=echo.sizes * (echo.lags % echo.lag == 0)).log_gain(
                frequencies
            )
            echo = _echo_in(weights * (less_smooth(logs - gain) + gain), size)
    if not (echo and (first := echo.sizes @ (echo.lags == echo.lag)) < _MAY_BE_A_SUM):
        return echo

    def deviance(candidate: LaggedFilter) -> float:
        left = less_smooth(logs - candidate.log_gain(frequencies))
        return 2 * float(weights @ (np.log(np.average(np.exp(left), weights=weights)) - left))

    lag, leaks = echo.lag, (echo.lag / size * np.array([0.003, 0.03, 0.3])).tolist()
    best = min((MovingSum(lag, lag * 0.1**k, own) for k in range(7) for own in leaks), key=deviance)
    # With a unit root, an echo near -1 is a sum. And a sum is the far more common of the two.
    is_summed = first < _NEARLY_A_SUM and smooth[0] @ logs > smooth[0] @ smooth[0] / 2
    return best if is_summed or deviance(best) < deviance(echo) + price(1) else echo
