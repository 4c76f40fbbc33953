"""The periodogram in bands, free of a linear trend and of the leakage from a path's ends."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamlrd._jit import Int, helper, kernel
from streamlrd._types import Floats, Ints
from streamlrd.inference.diagnostics import tuning
from streamlrd.inference.regression import largest_bend


class Layout(NamedTuple):
    """Band b holds the Fourier frequencies edges[b] to edges[b + 1] - 1."""

    n: int
    edges: Ints
    sizes: Ints
    frequencies: Floats  # of every bin from 1
    centres: Floats
    slopes: Floats  # The band's mean of -2 log |1 - z|: the derivative of the log spectrum in d,
    spreads: Floats  # and its variance.
    ramp: np.ndarray  # The transform of a straight line, 1 - i cot(f/2), at every bin from 1.
    ramp_power: Floats  # Its power in each band.
    low: int  # How many bands should follow one power law.

    def sums(self, by_bin: np.ndarray) -> Floats:
        return np.add.reduceat(by_bin, self.edges[:-1] - 1, axis=-1)

    def means(self, by_bin: Floats) -> Floats:
        return self.sums(by_bin) / self.sizes


class Bands(NamedTuple):
    """By sample, then by band."""

    layout: Layout
    power: Floats
    counts: Floats
    bends: np.ndarray  # Whether the low frequencies follow two power laws.
    rough_d: Floats
    units: Floats  # What `power` was divided by.


@lru_cache(maxsize=8)
def band_layout(n: int) -> Layout:
    """Bands are single frequencies at first, then grow by a fixed ratio up to a fixed width."""
    fineness = max(n / 4096, 1.0) ** 0.25
    stop = (n + 1) // 2
    widest = max(stop / (18 * fineness), 1.0)
    found = [1]
    while found[-1] < stop:
        found.append(min(found[-1] + round(min(max(found[-1] * 0.25 / fineness, 1), widest)), stop))
    edges, frequencies = np.array(found), 2 * np.pi * np.arange(1, stop) / n
    slope, ramp = -2 * np.log(2 * np.sin(frequencies / 2)), 1 - 1j / np.tan(frequencies / 2)
    by_bin = np.array([frequencies, slope, slope**2, np.abs(ramp) ** 2])
    sums = np.add.reduceat(by_bin, edges[:-1] - 1, axis=1)
    centres, slopes, squares = sums[:3] / np.diff(edges)
    low = np.count_nonzero((centres < tuning.BEND_BELOW) | (edges[1:] <= min(64, n // 8)))
    return Layout(
        n,
        edges,
        np.diff(edges),
        frequencies,
        centres,
        slopes,
        squares - slopes**2,
        ramp,
        sums[3],
        int(low),
    )


@helper
def regression_d(power: Floats, counts: Floats, slopes: Floats, start: int, stop: int) -> float:
    """A rough d, by regression of some bands' log power."""
    sw = sx = sy = sxx = sxy = 0.0
    for b in range(start, stop):
        if counts[b] > 0:
            w, x, y = np.sqrt(counts[b]), slopes[b], np.log(power[b]) + 0.5 / counts[b]
            sw, sx, sy, sxx, sxy = sw + w, sx + w * x, sy + w * y, sxx + w * x * x, sxy + w * x * y
    return min(max((sw * sxy - sx * sy) / max(sw * sxx - sx * sx, 1e-9), -0.5), 1.5)


def _band_sums(transforms: np.ndarray, masked: np.ndarray, layout: Layout) -> Floats:
    """By sample, rows over each band's unmasked bins: |X|^2, Re(X conj(ramp)), |ramp|^2 and 1."""
    bins, sums = slice(1, layout.edges[-1]), np.empty((len(transforms), 4, len(layout.slopes)))
    used, sums[:, 2], sums[:, 3] = transforms[:, bins], layout.ramp_power, layout.sizes
    if masked.any():
        rows, used = np.flatnonzero(masked.any(axis=1)), np.where(masked[:, bins], 0, used)
        sums[rows, 2] = layout.sums(~masked[rows, bins] * np.abs(layout.ramp) ** 2)
        sums[rows, 3] = layout.sums(1.0 - masked[rows, bins])
    parts, starts = used.view(float), 2 * layout.edges[:-1] - 2
    for row, other in enumerate((parts, layout.ramp.view(float))):
        sums[:, row] = np.add.reduceat(parts * other, starts, axis=1)
    return sums


@helper
def _take_out_line(
    sums: Floats, d: float, slopes: Floats, spreads: Floats, low: int, power: Floats, kept: Floats
) -> None:
    """Fill in the mean power and the count of each band, less a straight line.

    A straight line and the mismatch between a path's ends have the same Fourier transform. Its
    coefficient is fitted by GLS on the low bands, so no taper or differencing is needed. The
    high bands get their own, since there the jump between the ends leaks into a steep spectrum.
    """
    raw, cross, ramp, counts = sums[0], sums[1], sums[2], sums[3]
    score, information, unit = 0.0, 1e-300, 1e-300  # Every low band may be masked.
    for b in range(len(raw)):
        kept[b], unit = np.exp(-d * slopes[b]) if b < low else 0.0, max(unit, raw[b])
        score, information = score + kept[b] * cross[b], information + kept[b] * ramp[b]
    high_score, high_information = 0.0, 1e-300
    for b in range(low, len(raw)):
        weight = counts[b] / (raw[b] + 1e-30 * unit)
        high_score += weight * cross[b]
        high_information += weight * ramp[b]
    for b in range(len(raw)):
        line = score / information if b < low else high_score / high_information
        kept[b] = counts[b] - kept[b] * ramp[b] / (2 * information)  # The fit takes a half.
        rest = max((raw[b] - line * (2 * cross[b] - line * ramp[b])) / unit, 1e-30)
        # A steep spectrum's mean over a band exceeds its value at the centre.
        power[b] = rest / (max(kept[b], 0.5) * (1 + d * d * spreads[b] / 2))


@helper
def _largest_bend(power: Floats, counts: Floats, slopes: Floats, work: Floats) -> float:
    roots, x, y, size = work[0], work[1], work[2], work.shape[1]
    d, level, count = regression_d(power, counts, slopes, Int(0), size), 0.0, 0.0
    for b in range(size):
        y[b] = power[b] * np.exp(-d * slopes[b])
        level, count = level + counts[b] * y[b], count + counts[b]
    for b in range(size):
        roots[b], x[b] = np.sqrt(counts[b]), np.sqrt(counts[b]) * slopes[b]
        # The cube root makes a chi-square nearly normal (Wilson and Hilferty 1931).
        cube_root = np.exp(np.log(y[b] * count / level) / 3)
        y[b] = 3 * roots[b] * (cube_root - 1 + 1 / (9 * max(counts[b], 0.5)))
    return largest_bend(roots, x, y, Int(5), size - 2, work[3])


@kernel
def _band_each(
    sums: Floats, slopes: Floats, spreads: Floats, work: Floats,
    power: Floats, counts: Floats, bends: Floats, rough_d: Floats,
) -> None:  # fmt: skip
    low = work.shape[1]
    for k in range(len(sums)):
        # The first pass is OLS. Starting from the line through the ends would let a spike near
        # one of them pass for a path.
        d = 0.0
        for _ in range(3):
            _take_out_line(sums[k], d, slopes, spreads, low, power[k], counts[k])
            # The lowest bands are left out here: an error in the line would feed on itself.
            d = regression_d(power[k], counts[k], slopes, low // 2 if low > 15 else 0, low)
        rough_d[k] = regression_d(power[k], counts[k], slopes, Int(0), len(slopes))
        bends[k] = _largest_bend(power[k], counts[k], slopes, work)


def banded(transforms: np.ndarray, masked: np.ndarray, n: int) -> Bands:
    """The bands of each row of Fourier coefficients, without its masked bins."""
    layout, count = band_layout(n), len(transforms)
    power, counts = np.empty((2, count, len(layout.slopes)))
    bends, rough_d = np.empty((2, count))
    sums, work = _band_sums(transforms, masked, layout), np.empty((4, layout.low))
    _band_each(sums, layout.slopes, layout.spreads, work, power, counts, bends, rough_d)
    return Bands(layout, power, counts, bends > tuning.BEND_Z, rough_d, sums[:, 0].max(axis=1))
