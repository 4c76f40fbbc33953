"""Innovations that are not Gaussian: their local scale, its clustering, and heavy tails."""

from typing import Any

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import uniform_filter1d
from scipy.special import softmax

from streamlrd.core.arrays import Floats
from streamlrd.regression.circle import circle_for, padded, periodogram, tapered_periodogram
from streamlrd.regression.errors import causal_whitener
from streamlrd.spectral.bands import layout_for, slopes

WIDTHS = (101, 401)  # Values on each side. They are weighed, together with a constant scale.
_CLIP, _CLIPPED_MEAN = 2.1, 0.785  # For a normal law, the mean of min(|z|, 2.1).
_OVERALL = 0.05  # The weight of the overall scale, so that no silent stretch outweighs the rest.
SKEWED = 0.25  # At this skewness, innovations are divided by the root of their scale.
_LAGS = np.arange(1, 5)
UNEXPLAINED = 0.5  # If this share of the colour shows, shocks and bad values are equally likely.
_TAILS_BELOW = 0.05  # Radians. At lower frequencies the tail of a vast shock is never fitted well.


def _others_nearby(values: Floats, width: int) -> Floats:
    """A triangular mean, in which each value itself is left out."""
    found = uniform_filter1d(values, width, mode="constant")
    uniform_filter1d(found, width, output=found, mode="constant")
    found -= values / width
    return np.maximum(found, 0, out=found)


def local_scales(innovations: Floats, weights: Floats, least: float) -> Floats:
    """A robust standard deviation at each place, which is no less than `least`.

    It is a moving mean of clipped sizes. Each width counts by how well it predicts those sizes, in
    Laplace's likelihood. That is tempered, so that the weights move slowly in a long series too.
    """
    sizes, total = abs(innovations), weights.sum()
    scales: Any = np.quantile(sizes[weights > 0], 0.75) / 1.15 + least
    for _ in range(2):
        clipped = np.minimum(sizes, _CLIP * scales) * weights / _CLIPPED_MEAN
        overall = clipped.sum() / total + 1e-9 * least
        rows = [np.broadcast_to(overall, len(sizes))] + [
            (_others_nearby(clipped, width) + _OVERALL * overall)
            / (_others_nearby(weights, width) + _OVERALL)
            for width in WIDTHS
        ]
        costs = np.array([weights @ np.log(row) + np.sum(clipped / row) for row in rows])
        chances = softmax(-costs / max(np.sqrt(total) / 50, 1))
        scales = np.maximum(sum(map(np.multiply, chances, rows)), least)
    return scales


def clustering(innovations: Floats) -> float:
    """The factor by which changing volatility multiplies the variance of d.

    The score for d is sum e_t e_(t-k) / k, so this is the mean of E[e_t^2 e_(t-k)^2] over k, with
    weights 1 / k^2, relative to independent values (Cavaliere, Nielsen and Taylor 2017).
    """
    squares = innovations**2 / np.mean(innovations**2)
    products = np.array([squares[k:] @ squares[:-k] for k in _LAGS]) / len(squares)
    return max(float(products @ _LAGS**-2.0 / np.sum(_LAGS**-2.0)), 1.0)


def evened(innovations: Floats, is_known: np.ndarray) -> Floats:
    """Over their local scale, which is weighted least squares for d, at the same mean square.

    That is safe only if the scale says nothing of the innovations' sign. In counts and volatilities
    it rises with the level, so the more skewed the innovations are, the less they are divided.
    """
    scales = local_scales(innovations, 1.0 * is_known, 0.1)
    bounded = np.clip(innovations / scales, -3, 3)
    bounded -= bounded.mean()
    skewness = np.mean(bounded * bounded**2) / np.mean(bounded**2) ** 1.5
    found = innovations * scales ** (-1 / (1 + (skewness / SKEWED) ** 4))
    return found * np.sqrt(innovations @ innovations / (found @ found))


def chance_of_shocks(cleaned: Floats, whole: Floats) -> float:
    """That the spikes are innovations, which the series follows, and so are no bad values.

    The filter that whitens the `whole` series then whitens its ordinary values too. Otherwise those
    show the colour by which the `cleaned` series differs from it. Each colour is a slope and three
    cosines in the log spectrum.
    """
    size = circle_for(len(whole))
    f = layout_for(size).frequencies
    shapes = np.array([f**0, slopes(f), *(np.cos(k * f) for k in (1, 2, 3))])
    inverse = np.linalg.inv(shapes @ shapes.T)

    def whittle(values: Floats) -> Floats:
        power = tapered_periodogram(values, size, 0.02) + 1e-60
        found = inverse @ (shapes @ (np.log(power) + np.euler_gamma))
        for _ in range(4):
            found += inverse @ (shapes @ (np.minimum(power / np.exp(found @ shapes), 20) - 1))
        return found

    own, is_used = whittle(whole), f > _TAILS_BELOW
    bulk = irfft(rfft(padded(whole)) * causal_whitener(np.exp(own @ shapes), size), size)
    bulk = bulk[: len(whole)] - np.median(bulk)
    bursts = np.log(clustering(bulk + 1e-60))  # Shocks come singly.
    bulk = np.tanh(bulk / (2 * np.median(abs(bulk)) + 1e-60))
    apart, shapes = (whittle(cleaned) - own)[1:], shapes[1:, is_used]
    shapes -= shapes.mean(axis=1, keepdims=True)
    gram, scores = shapes @ shapes.T, shapes @ np.log(periodogram(bulk, size)[is_used] + 1e-60)
    # Each of the four has the variance of a log periodogram, and so shows that much by chance.
    shown = max(scores @ np.linalg.solve(gram, scores) - 4 * np.pi**2 / 6, 0)
    distance = apart @ gram @ apart + 1e-9
    unexplained = np.sqrt(shown / distance) + 4 / distance + bursts / 8
    return float(1 / (1 + min(unexplained / UNEXPLAINED, 10) ** 10))
