"""The working law of the regression's errors u, under which its terms are fitted.

On a circle the covariance of u is circulant, so that its inverse is a filter, applied by FFT
(Guinness 2019). Here the spectrum has no parametric form: it is a smoothed periodogram.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft
from scipy.special import expit, logit

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.screening import price
from streamlrd.regression.circle import (
    Gaps,
    cached_if_short,
    circle_for,
    kept_by_trend,
    padded,
    summed_at,
    tapered_periodogram,
)
from streamlrd.spectral.bands import layout_for, smooth_log_spectrum
from streamlrd.spectral.models import log_prior_of_d

# A filter at one long lag: an echo, as from a seasonal AR or MA term, or a moving sum.
#
# It ripples the spectrum more finely than bands can follow, so it is found from the cepstrum, where
# it is a single spike (Bogert, Healy and Tukey 1963), and divided out before banding.

# Shorter lags are short memory, which the smooth spectrum follows. The last bounds the work.
_SHORTEST_LAG, _FEWEST_REPEATS, _MOST_ECHOES = 4, 8, 12
_SHORT_LAG, _REFITS = 32, 3  # Up to this lag, 0.9^k / k, a root's cepstrum, is above 0.001.
_NEGLIGIBLE = -3.0  # Log odds.
# A moving sum has a cepstrum of -1 at its lag, and noise in its nulls takes that towards 0.
_MAY_BE_A_SUM, _NEARLY_A_SUM = -0.3, -0.65
_NEGATIVE_ROOT = 0.9  # About the largest in `replay/families.py`.
_NULL = 4.0  # A moving sum's gain is trusted where it is this far above the noise in its nulls.


class Echo(NamedTuple):
    """The cepstrum at some lags, each times the chance that it is real. `lag` is the surest."""

    lag: int
    chance: float
    lags: Ints
    sizes: Floats

    def log_gain(self, frequencies: Floats) -> Floats:
        size = round(2 * np.pi / frequencies[0])
        if len(frequencies) == size // 2 > 1 and abs(frequencies[1] * size - 4 * np.pi) < 1e-11:
            return 2 * rfft(summed_at(self.lags % size, self.sizes, size)).real[1:]  # On a circle.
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

    def gains(self, frequencies: Floats) -> tuple[Floats, Floats]:
        """That of the sum itself, and that of what fills its nulls."""
        walk = 1 / (2 * np.sin(frequencies / 2)) ** 2
        leakage = self.leakage * np.minimum(self.lag * frequencies / (2 * np.pi), 1) ** 2
        return (2 - 2 * np.cos(self.lag * frequencies)) * walk, self.noise + leakage * walk

    def log_gain(self, frequencies: Floats) -> Floats:
        return np.log(np.add(*self.gains(frequencies)))

    def trust(self, frequencies: Floats) -> Floats | float:
        own, in_nulls = self.gains(frequencies)
        return 1 / (1 + (_NULL * in_nulls / (own + in_nulls)) ** 2)


LaggedFilter = Echo | MovingSum


def _echo_in(logs: Floats, size: int) -> Echo | None:
    """At the lags that stand out from their neighbours, and at their multiples.

    An AR or MA coefficient c gives about c^j / j at the j-th multiple, which is the prior's scale.
    """
    cepstrum, variance = irfft(np.append(logs[0], logs), size), np.pi**2 / 6 / size
    lags = np.arange(_SHORTEST_LAG, size // _FEWEST_REPEATS + 1)
    sizes = abs(cepstrum[lags[0] - 1 : lags[-1] + 2])
    excess = sizes[1:-1] - 0.75 * (sizes[:-2] + sizes[2:])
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


@cached_if_short
def _smooth_shapes(size: int) -> Floats:
    """The log spectra of a root near 1 and of one near -1, and the cosines of the shortest lags.

    Such roots have cepstra that fade as slowly as 1 / k. Left in, the two would add at even lags
    and cancel at odd ones, which looks like a spike.
    """
    shapes = np.ones((2 + _SHORTEST_LAG, size // 2))
    cosine = np.cos(layout_for(size).frequencies, out=shapes[3])
    for k in range(4, len(shapes)):
        np.multiply(shapes[k - 1], cosine, out=shapes[k])
    for row, root in zip(shapes, (1.0, -_NEGATIVE_ROOT), strict=False):
        row[:] = -np.log(1 + root**2 - 2 * root * cosine + 1e-30)
        row -= row.mean()
    return shapes


def _best_sum(lag: int, size: int, deviance: Callable[[Floats], float]) -> MovingSum:
    """The sum of least deviance. Its noise is found to a factor of ten, and then more finely."""
    own, leaked = MovingSum(lag, 0, 1).gains(layout_for(size).frequencies)

    def best_of(noises: Iterable[float], leaks: Iterable[float]) -> MovingSum:
        sums = (MovingSum(lag, *pair) for pair in product(noises, leaks))
        return min(sums, key=lambda s: deviance(np.log(own + s.noise + s.leakage * leaked)))

    best = best_of((lag * 0.1**k for k in range(7)), (lag / size * k for k in (0.003, 0.03, 0.3)))
    for step in (10**0.5, 10**0.25, 10**0.125):
        best = best_of((best.noise / step, best.noise, best.noise * step), [best.leakage])
    return best


def find_filter(power: Floats, weights: Floats, size: int) -> LaggedFilter | None:
    """An echo counts in proportion to its evidence. A moving sum is recognised outright."""
    frequencies, logs = layout_for(size).frequencies, np.log(power + 1e-30 * power.mean())
    smooth = _smooth_shapes(size)
    inverse = np.linalg.inv(np.array([smooth @ (row * weights) for row in smooth]))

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

    def deviance(log_gain: Floats) -> float:
        left, total = less_smooth(logs - log_gain), weights.sum()
        return 2 * float(total * np.log(weights @ np.exp(left) / total) - weights @ left)

    def cost(own: LaggedFilter) -> float:
        """Deviance - 2 log prior(d). An echo of -1 with d fits as well as a sum with d - 1."""
        log_gain = own.log_gain(frequencies)
        d = inverse[0] @ (smooth @ (weights * (logs - log_gain)))
        return deviance(log_gain) - 2 * float(log_prior_of_d(d))

    best = _best_sum(echo.lag, size, deviance)
    # With a unit root, an echo near -1 is a sum. And a sum is the far more common of the two.
    is_summed = first < _NEARLY_A_SUM and smooth[0] @ logs > smooth[0] @ smooth[0] / 2
    return best if is_summed or cost(best) < cost(echo) + price(1) else echo


_CLIP = 5.0  # Standard deviations. One Gaussian innovation in two million is larger.
_BULK, _BULK_REACH = 0.8, 1.2816  # This share of Gaussian values lie within this many deviations.
_RARE = 0.02  # Innovations that are more common than this belong to the spectrum.
_SLIGHT, _GRAVE = 0.01, 0.06  # Shares of the energy that clipping takes.
_TAPERED = 0.1  # At each end, as Tukey (1967) advises.
_LEAST_KEPT = 0.02  # So that no frequency's power is divided by next to nothing.
_MOST_STEPS, _CLOSE_ENOUGH = 40, 0.02  # Of conjugate gradients; the second is a deviance.


def causal_whitener(logs: Floats, size: int) -> np.ndarray:
    """The filter that turns u into its innovations, from log f, by Kolmogorov's (1941) formula."""
    cepstrum = irfft(-np.concatenate([logs[:1], logs]), size)
    cepstrum[0] /= 2
    cepstrum[size // 2] /= 2 - size % 2
    cepstrum[size // 2 + 1 :] = 0.0
    whitener = np.exp(rfft(cepstrum, overwrite_x=True))
    whitener[0] = 0.0  # The mean is always free.
    return whitener


class Errors:
    """The spectrum of `count` values: a smooth one, as its log by band, times a filter's."""

    def __init__(self, count: int, smooth: Floats, lagged: LaggedFilter | None = None) -> None:
        self.count, self.size, self.smooth, self.lagged = count, circle_for(count), smooth, lagged
        self.layout = layout_for(self.size)

    def log_smooth(self, frequencies: Floats) -> Floats:
        return np.interp(np.log(frequencies), np.log(self.layout.centres), self.smooth)

    def at(self, frequencies: Floats) -> Floats:
        own = self.lagged.log_gain(frequencies) if self.lagged else 0.0
        return np.exp(self.log_smooth(frequencies) + own)

    @cached_property
    def whitener(self) -> np.ndarray:
        return causal_whitener(self.log_spectrum(), self.size)

    def log_spectrum(self) -> Floats:
        """At the frequencies of its circle."""
        smooth = self.layout.spread(self.smooth)
        return smooth + self.lagged.log_gain(self.layout.frequencies) if self.lagged else smooth

    def innovations(self, values: Floats) -> Floats:
        transform = rfft(padded(values))
        transform *= self.whitener
        return irfft(transform, self.size, overwrite_x=True)[: self.count]


def clipped(innovations: Floats, gaps: Gaps, recurring: float) -> Floats:
    """Huber's psi. A size that comes `recurring` times is no outlier, however large it is."""
    sizes = abs(innovations[gaps.is_known] if len(gaps.places) else innovations)
    sizes.partition(bulk := int(_BULK * len(sizes)))
    reach, rank = _CLIP * sizes[bulk] / _BULK_REACH, max(round(recurring), 1)
    if len(beyond := sizes[sizes > reach]) >= rank:
        reach = np.partition(beyond, -rank)[-rank]
    return np.minimum(np.maximum(innovations, -reach), reach)


def noise_of_gaps(share: float, spectrum: Floats, widths: np.ndarray) -> float:
    """Filling scattered gaps acts as Wiener's filter f / (f + N), with mean N / (f + N) = share."""
    if not share:
        return 0.0
    from scipy.optimize import brentq  # Slow to import, and most series have no gaps.

    def excess(log_noise: float) -> float:
        return float(widths @ expit(log_noise - logs) / widths.sum()) - share

    logs = np.log(spectrum)
    low, high = logit(share) + logs.min() - 1, logit(share) + logs.max() + 1
    return float(np.exp(brentq(excess, low, high, xtol=1e-5)))


def _without_outliers(
    power: Floats, first: Errors, residual: Floats, gaps: Gaps, kept: Floats
) -> Floats:
    """One vast event would set the spectrum, and then pass for an innovation. So the innovations
    under the `first` are clipped, and coloured again (Kleiner, Martin and Thomson 1979).
    """
    innovations = first.innovations(residual)
    bounded = clipped(innovations, gaps, _RARE * len(residual))
    lost = float(1 - bounded @ bounded / (innovations @ innovations))
    if not (share := min((lost - _SLIGHT) / (_GRAVE - _SLIGHT), 1)) > 0:
        return power
    del innovations
    other = np.exp(first.log_spectrum()) * tapered_periodogram(bounded, first.size, _TAPERED) / kept
    return power ** (1 - share) * other**share


def errors_of(
    residual: Floats, gaps: Gaps, taken: Floats | float = 0.0, is_robust: bool = True
) -> Errors:
    """`taken` is the share of each frequency's power that cycles have taken."""
    count, size = len(residual), circle_for(len(residual))
    kept = np.maximum((1 - taken) * kept_by_trend(count, size), _LEAST_KEPT)
    layout, plain = layout_for(size), tapered_periodogram(residual, size, _TAPERED) / kept + 1e-60
    found = Errors(count, smooth_log_spectrum(layout, plain, kept))
    robust = _without_outliers(plain, found, residual, gaps, kept)
    power = robust if is_robust else plain
    if lagged := find_filter(robust, kept, size):  # Two vast values would look like an echo.
        power = power / np.exp(lagged.log_gain(layout.frequencies))
        kept *= lagged.trust(layout.frequencies)
    if power is not plain:
        found = Errors(count, smooth_log_spectrum(layout, power, kept), lagged)
    if not len(gaps.places):
        return found
    seen = spectrum = np.exp(found.smooth) / (1 - gaps.in_long)
    for _ in range(4):  # What was seen is f^2 / (f + N).
        noise = noise_of_gaps(gaps.scattered, spectrum, layout.sizes)
        spectrum = seen / 2 + np.sqrt(seen**2 / 4 + seen * noise)
    return Errors(count, np.log(spectrum), lagged)


def filled(residual: Floats, gaps: Gaps, errors: Errors) -> Floats:
    """Each missing value is a spike of free size, found by conjugate gradients.

    So it takes its conditional mean (Gomez, Maravall and Pena 1999).
    """
    if not len(gaps.places):
        return residual
    from scipy.sparse.linalg import LinearOperator, cg

    circle = padded(gaps.bridged(residual))
    inverse = np.append(0.0, np.exp(-errors.log_spectrum()))
    inverse /= (unit := inverse.mean())

    def precision(values: Floats) -> Floats:
        return irfft(rfft(values) * inverse, errors.size)[gaps.places]

    def between_gaps(moves: Floats) -> Floats:
        return precision(summed_at(gaps.places, moves, errors.size))

    operator = LinearOperator((len(gaps.places),) * 2, between_gaps, dtype=float)
    tolerance = np.sqrt(_CLOSE_ENOUGH / unit)
    circle[gaps.places] -= cg(operator, precision(circle), atol=tolerance, maxiter=_MOST_STEPS)[0]
    return circle[: len(residual)]
