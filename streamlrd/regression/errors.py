"""The working law of the regression's errors u, under which its terms are fitted.

On a circle the covariance of u is circulant, so that its inverse is a filter, applied by FFT
(Guinness 2019). Here the spectrum has no parametric form: it is a smoothed periodogram.
"""

from functools import cached_property

import numpy as np
from scipy.fft import irfft, rfft

from streamlrd.core.arrays import Floats
from streamlrd.regression.circle import Gaps, circle_for, kept_by_trend, padded, tapered_periodogram
from streamlrd.regression.lagged import LaggedFilter, find_filter
from streamlrd.spectral.bands import layout_for, smooth_log_spectrum

_CLIP = 5.0  # Standard deviations. One Gaussian innovation in two million is larger.
_BULK, _BULK_REACH = 0.8, 1.2816  # This share of Gaussian values lie within this many deviations.
_RARE = 0.02  # Innovations that are more common than this belong to the spectrum.
_SLIGHT, _GRAVE = 0.01, 0.06  # Shares of the energy that clipping takes.
_TAPERED, _LEAST_KEPT = 0.1, 0.02
_MOST_STEPS, _CLOSE_ENOUGH = 40, 0.02  # Of conjugate gradients; the second is a deviance.


def causal_whitener(spectrum: Floats, size: int) -> np.ndarray:
    """The filter that turns u into its innovations, by Kolmogorov's (1941) formula."""
    cepstrum = irfft(-np.log(np.append(spectrum[0], spectrum)), size)
    cepstrum[0] /= 2
    cepstrum[size // 2] /= 2 - size % 2
    cepstrum[size // 2 + 1 :] = 0.0
    whitener = np.exp(rfft(cepstrum))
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
        return causal_whitener(self.at(self.layout.frequencies), self.size)

    def innovations(self, values: Floats) -> Floats:
        transform = rfft(padded(values))
        transform *= self.whitener
        return irfft(transform, self.size, overwrite_x=True)[: self.count]


def clipped(innovations: Floats, gaps: Gaps, recurring: float) -> Floats:
    """Huber's psi. A size that comes `recurring` times is no outlier, however large it is."""
    sizes = abs(innovations[gaps.is_known])
    ranks = [int(_BULK * len(sizes))] * 2
    ranks[1] = max(len(sizes) - max(round(recurring), 1), ranks[0])
    typical, often = np.partition(sizes, ranks)[ranks]
    reach = max(_CLIP * typical / _BULK_REACH, often)
    return np.clip(innovations, -reach, reach)


def noise_of_gaps(share: float, spectrum: Floats, widths: np.ndarray) -> float:
    """Filling scattered gaps acts as Wiener's filter f / (f + N), with mean N / (f + N) = share."""
    noises = np.geomspace(spectrum.min() * 1e-5, spectrum.max() * 1e2, 200)
    shares = noises[:, None] / (noises[:, None] + spectrum) @ widths / widths.sum()
    return float(np.interp(share, np.append(0, shares), np.append(0, noises)))


def _without_outliers(power: Floats, residual: Floats, gaps: Gaps, kept: Floats) -> Floats:
    """One vast event would set the spectrum, and then pass for an innovation. So the innovations
    are clipped, and coloured again (Kleiner, Martin and Thomson 1979).
    """
    layout = layout_for(circle_for(len(residual)))
    first = Errors(len(residual), smooth_log_spectrum(layout, power, kept))
    innovations = first.innovations(residual)
    bounded = clipped(innovations, gaps, _RARE * len(residual))
    lost = 1 - bounded @ bounded / (innovations @ innovations)
    if not (share := np.interp(lost, (_SLIGHT, _GRAVE), (0, 1))) > 0:
        return power
    other = first.at(layout.frequencies) * tapered_periodogram(bounded, first.size, _TAPERED) / kept
    return power ** (1 - share) * other**share


def errors_of(
    residual: Floats, gaps: Gaps, taken: Floats | float = 0.0, is_robust: bool = True
) -> Errors:
    """`taken` is the share of each frequency's power that cycles have taken."""
    size = circle_for(len(residual))
    kept = np.maximum((1 - taken) * kept_by_trend(len(residual), size), _LEAST_KEPT)
    layout, power = layout_for(size), tapered_periodogram(residual, size, _TAPERED) / kept + 1e-60
    robust = _without_outliers(power, residual, gaps, kept)
    power = robust if is_robust else power
    if lagged := find_filter(robust, kept, size):  # Two vast values would look like an echo.
        power /= np.exp(lagged.log_gain(layout.frequencies))
        kept *= lagged.trust(layout.frequencies)
    seen = spectrum = np.exp(smooth_log_spectrum(layout, power, kept)) / (1 - gaps.in_long)
    for _ in range(4 * (gaps.scattered > 0)):  # What was seen is f^2 / (f + N).
        noise = noise_of_gaps(gaps.scattered, spectrum, layout.sizes)
        spectrum = seen / 2 + np.sqrt(seen**2 / 4 + seen * noise)
    return Errors(len(residual), np.log(spectrum), lagged)


def filled(residual: Floats, gaps: Gaps, errors: Errors) -> Floats:
    """Each missing value is a spike of free size, found by conjugate gradients.

    So it takes its conditional mean (Gomez, Maravall and Pena 1999).
    """
    circle, inverse, moved = padded(residual), abs(errors.whitener) ** 2, np.zeros(errors.size)

    def precision(values: Floats) -> Floats:
        return irfft(rfft(values) * inverse, errors.size)[gaps.places]

    direction = scores = precision(circle)
    for _ in range(_MOST_STEPS):
        moved[gaps.places], norm = direction, scores @ scores
        change = precision(moved)
        if not norm**2 > _CLOSE_ENOUGH * (curvature := direction @ change) > 0:
            break
        circle[gaps.places] -= norm / curvature * direction
        scores = scores - norm / curvature * change
        direction = scores + scores @ scores / norm * direction
    return circle[: len(residual)]
