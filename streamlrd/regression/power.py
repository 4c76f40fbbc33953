"""The residual's periodogram in bands, allowing for what the terms and the gaps have taken."""

from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from streamlrd.core.arrays import Floats
from streamlrd.regression import circle
from streamlrd.regression.circle import Gaps
from streamlrd.regression.cycles import Cycle, changing_power
from streamlrd.regression.errors import Errors, noise_of_gaps
from streamlrd.regression.volatility import clustering
from streamlrd.spectral.bands import Bands

FIRST, NARROWEST = 0.6, 2.0  # In Fourier frequencies.
_PER_E_FOLD, _PER_TURN = 5, 50  # Bands in a factor of e at low frequencies, and in 2 pi at high.
LINE = 6.0  # Power this far above the smooth spectrum, over a few frequencies, counts for half.
_LINES_FROM = 12  # Fourier frequencies. Below, a line cannot be told from the spectrum.
_FINE_UP_TO = 2**18  # Values. The periodogram is then taken on a grid twice as fine as Fourier's.


@lru_cache(maxsize=16)
def band_edges(count: int) -> Floats:
    """In Fourier frequencies. They need not be whole, so they move little with the length."""
    edges = [FIRST]
    while edges[-1] < count / 2 - 0.1:
        edges.append(edges[-1] + max(NARROWEST, 1 / (_PER_E_FOLD / edges[-1] + _PER_TURN / count)))
    return np.minimum(edges, count / 2)


def band_means(values: Floats, count: int, size: int) -> Floats:
    """Of values at the frequencies of a circle of `size`, each of which stands for its cell."""
    places = np.maximum(band_edges(count) * size / count - 0.5, 0)
    cells = np.minimum(places.astype(int), len(values) - 1)
    whole = np.add.reduceat(values, cells)[:-1] * (np.diff(cells) > 0)
    return (whole + np.diff((places - cells) * values[cells])) / np.diff(places)


def _free_of_lines(ratios: Floats, fineness: float) -> Floats:
    """A frequency counts for less, the more it looks like a line that no cycle took."""
    near = gaussian_filter1d(ratios, fineness) / np.median(ratios) * np.log(2)
    line = 1 / (1 + (LINE / (near + 1e-9)) ** 6)
    low = np.arange(len(line[: 5 * _LINES_FROM])) / fineness / _LINES_FROM
    line[: len(low)] *= 1 - np.exp(-(low**4))
    return 1 - maximum_filter1d(line, 7) + 1e-3 / np.maximum(near, 1)


def banded(
    innovations: Floats, errors: Errors, cycles: list[Cycle], gaps: Gaps, replaced: float
) -> tuple[Bands, Floats]:
    """The bands, and the power in each of the cycles' changes. `replaced` counts the spikes.

    A band's power is the working spectrum times the mean periodogram of the innovations. Terms take
    a share of a frequency's power and of its count, as in restricted likelihood (Harville 1977).
    Scattered gaps leave the share s, and the power over s^2 then has the expectation f + N.
    """
    count, edges = len(innovations), band_edges(len(innovations))
    size = errors.size * (2 if count < _FINE_UP_TO else 1)
    frequencies = 2 * np.pi * np.arange(1, size // 2 + 1) / size
    ratios, kept = (
        circle.tapered_periodogram(innovations, size, circle.TAPERED),
        circle.kept_by_trend(count, size),
    )
    for cycle in cycles:
        kept = kept * np.maximum(1 - cycle.harmonics.leverage(cycle.weights, size), 0.02)
        if np.any(cycle.gain_leverage):
            kept *= 1 - np.interp(frequencies, errors.layout.frequencies, cycle.gain_leverage)
    trust = _free_of_lines(ratios + 1e-60, size / count)
    trust *= errors.lagged.trust(frequencies) if errors.lagged else 1.0

    def means(values: Floats) -> Floats:
        return band_means(values, count, size)

    widths, smooth = np.diff(edges), np.exp(means(errors.log_smooth(frequencies)))
    present, scattered = 1 - gaps.in_long, gaps.scattered + replaced / count
    noise, used = noise_of_gaps(scattered, smooth, widths), means(trust * kept)
    power = smooth * (means(trust * ratios) / used / present + 1e-12) * (1 + noise / smooth) ** 2
    # Gaps look like changing volatility, and the taper costs its own share of the values.
    inflation = max(clustering(innovations) * present * (1 - scattered), 1) * (1 + circle.TAPERED)
    centres = 2 * np.pi / count * np.exp(np.diff(edges * np.log(edges)) / widths - 1)
    changing = sum((means(changing_power(cycle, size)) for cycle in cycles), 0 * power)
    floor = noise + 0 * power
    for cycle in cycles:
        if np.any(cycle.gain_noise):
            floor += means(np.interp(frequencies, errors.layout.frequencies, cycle.gain_noise))
    return Bands(centres, power, widths * used * present / inflation, floor), changing
