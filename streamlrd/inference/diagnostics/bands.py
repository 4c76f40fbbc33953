"""The periodogram in bands, free of a linear trend and of the leakage from a path's ends."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from streamlrd._jit import U, helper, inlined, summing_kernel
from streamlrd._types import Floats, Ints
from streamlrd.inference.reference import aliased_power_law
from streamlrd.inference.regression import departure

COSINES = 8
_BEND_Z = 2.9
_BEND_BELOW = 0.25  # radians a sample; short memory may bend the spectrum freely above this
_TAPERED_SHARE, _LEAKY_BANDS = 0.25, 2
_WORTH_WITH_SPIKES = 0.7  # of a frequency: the taper and the spikes tie neighbouring ones together
# Rows of a band layout. Row COSINE + k - 1 holds cos(k f).
FREQUENCY, MEMORY_SLOPE, SPREAD, FOLDING, COSINE = range(5)
# log fGn/ARFIMA and log fBm/ARFIMA are tabulated at these values of d and d - 1.
SHAPE_LOW, SHAPE_STEP, SHAPE_NODES = -0.49, 0.02, 101


@dataclass(frozen=True, slots=True)
class Layout:
    edges: Ints
    rows: Floats
    shapes: Floats
    cotangents: Floats
    low_bands: int


@lru_cache(maxsize=8)
def band_layout(n: int) -> Layout:
    """Bands are single frequencies at first, then grow by a fixed ratio up to a fixed width."""
    fineness = max(n / 4096, 1.0) ** 0.25
    stop = (n + 1) // 2
    widest = max(stop / (18 * fineness), 1.0)
    edges = [1]
    while edges[-1] < stop:
        edges.append(min(edges[-1] + round(min(max(edges[-1] * 0.25 / fineness, 1), widest)), stop))
    frequencies = 2 * np.pi * np.arange(1, stop) / n
    slope = -2 * np.log(2 * np.sin(frequencies / 2))

    def means(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, np.array(edges[:-1]) - 1) / np.diff(edges))

    centres, slopes = means(frequencies), means(slope)
    folding = means(-2 * np.log(frequencies) - slope)
    cosines = [means(np.cos(k * frequencies)) for k in range(1, COSINES + 1)]
    rows = np.vstack([centres, slopes, means(slope**2) - slopes**2, folding, cosines])
    powers = 2 + 2 * (SHAPE_LOW + SHAPE_STEP * np.arange(SHAPE_NODES))[:, None]
    shapes = np.log(aliased_power_law(centres, powers) * (2 * np.sin(centres / 2)) ** powers)
    low_bands = np.count_nonzero((centres < _BEND_BELOW) | (np.array(edges[1:]) <= min(64, n // 8)))
    return Layout(np.array(edges), rows, shapes, 1 / np.tan(frequencies / 2), int(low_bands))


@helper
def regression_d(power: Floats, counts: Floats, slopes: Floats, size: int) -> float:
    """A rough d, by regression of the first `size` bands' log power."""
    sw = sx = sy = sxx = sxy = 0.0
    for b in range(size):
        if counts[b] > 0:
            w, x, y = math.sqrt(counts[b]), slopes[b], math.log(power[b]) + 0.5 / counts[b]
            sw, sx, sy, sxx, sxy = sw + w, sx + w * x, sy + w * y, sxx + w * x * x, sxy + w * x * y
    return min(max((sw * sxy - sx * sy) / max(sw * sxx - sx * sx, 1e-9), -0.5), 1.5)


@inlined
def _band_powers(
    transform: np.ndarray, masked: np.ndarray, edges: Ints, rows: Floats, cotangents: Floats,
    low: int, power: Floats, kept: Floats,
) -> float:  # fmt: skip
    """Fill in the mean power and the count of each band, and return a rough d.

    A straight line and the mismatch between a path's ends have the same Fourier transform,
    1 - i cot(f/2). Its coefficient is fitted by GLS on the `low` bands, so no taper or
    differencing is needed.
    """
    bands = len(edges) - 1
    raw, cross, ramp, counts = np.empty(bands), np.empty(bands), np.empty(bands), np.empty(bands)
    weights, unit = np.empty(bands), 1e-300
    for b in range(bands):
        squares = products = ramp_squares = count = 0.0
        for j in range(edges[b], edges[b + 1]):
            use, cotangent = 1.0 - masked[U(j)], cotangents[U(j - 1)]
            real, imaginary = use * transform[U(j)].real, use * transform[U(j)].imag
            squares += real * real + imaginary * imaginary
            products += real - imaginary * cotangent
            ramp_squares += use * (1 + cotangent * cotangent)
            count += use
        raw[b], cross[b], ramp[b] = squares, products, ramp_squares
        counts[b], unit = count, max(unit, squares)
    # The first pass is OLS. Starting from the line through the ends would let a spike near one
    # of them pass for a path.
    d = 0.0
    for _ in range(3):
        score = information = 0.0
        for b in range(bands):
            weights[b] = math.exp(-d * rows[MEMORY_SLOPE, b]) if b < low else 0.0
            score += weights[b] * cross[b]
            information += weights[b] * ramp[b]
        information += 1e-300  # Every low band may be masked.
        line = score / information
        for b in range(bands):
            kept[b] = counts[b] - weights[b] * ramp[b] / (2 * information)  # The fit takes a half.
            rest = max((raw[b] - line * (2 * cross[b] - line * ramp[b])) / unit, 1e-30)
            # A steep spectrum's mean over a band exceeds its value at the centre.
            power[b] = rest / (max(kept[b], 0.5) * (1 + d * d * rows[SPREAD, b] / 2))
        # The lowest bands are left out here: an error in the line would feed on itself.
        skip = low // 2 if low > 15 else 0
        d = regression_d(power[skip:], kept[skip:], rows[MEMORY_SLOPE, skip:], low - skip)
    return regression_d(power, kept, rows[MEMORY_SLOPE], bands)


@inlined
def _largest_bend(power: Floats, counts: Floats, slopes: Floats) -> float:
    """The largest z-score for a change of slope at some frequency."""
    size = len(power)
    roots, x, y, hinge = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    d, level, count = regression_d(power, counts, slopes, size), 0.0, 0.0
    for b in range(size):
        y[b] = power[b] * math.exp(-d * slopes[b])
        level, count = level + counts[b] * y[b], count + counts[b]
    for b in range(size):
        roots[b] = math.sqrt(counts[b])
        x[b] = roots[b] * slopes[b]
        # The cube root makes a chi-square nearly normal (Wilson and Hilferty).
        y[b] = (
            3 * roots[b] * ((y[b] * count / level) ** (1 / 3) - 1 + 1 / (9 * max(counts[b], 0.5)))
        )
    largest = 0.0
    for knot in range(5, size - 2):
        for b in range(size):
            hinge[b] = roots[b] * max(slopes[b] - slopes[knot], 0.0)
        largest = max(largest, abs(departure(roots, x, y, hinge)))
    return largest


@summing_kernel
def _band_each(
    transforms: np.ndarray, masked: np.ndarray, edges: Ints, rows: Floats, cotangents: Floats,
    low: int,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    shape = len(transforms), len(edges) - 1
    power, counts, figures = np.empty(shape), np.empty(shape), np.empty((len(transforms), 2))
    for k in range(len(transforms)):
        figures[k, 0] = _band_powers(
            transforms[k], masked[k], edges, rows, cotangents, low, power[k], counts[k]
        )
        figures[k, 1] = _largest_bend(power[k, :low], counts[k, :low], rows[MEMORY_SLOPE, :low])
    return power, counts, figures


@dataclass(slots=True)
class Bands:
    """`bends` says that the low frequencies, which should follow one power law, follow two."""

    layout: Layout
    power: Floats
    counts: Floats
    rough_d: float
    bends: bool


def banded(transforms: np.ndarray, masked: np.ndarray, n: int) -> list[Bands]:
    """The bands of each row of Fourier coefficients, without its masked bins."""
    layout = band_layout(n)
    power, counts, figures = _band_each(
        transforms, masked, layout.edges, layout.rows, layout.cotangents, layout.low_bands
    )
    return [
        Bands(layout, power[k], counts[k], rough_d, bend > _BEND_Z)
        for k, (rough_d, bend) in enumerate(figures.tolist())
    ]


def tapered_bands(transform: np.ndarray, masked: np.ndarray, n: int) -> Bands:
    """Bands for heavy tails, where a vast shock may be cut short by either end of the series.

    What is left of such a shock looks like a path. A taper confines it to the lowest bins.
    """
    times = np.linspace(-1, 1, n)
    taper = np.sin(np.pi / 2 * np.minimum((1 - np.abs(times)) / _TAPERED_SHARE, 1)) ** 2
    series = np.fft.irfft(transform, n)
    series -= np.average(series, weights=taper)
    series -= times * ((taper * times) @ series / ((taper * times) @ times))
    bands = banded(np.fft.rfft(taper * series)[None], masked[None], n)[0]
    bands.counts[:_LEAKY_BANDS] = 0.0
    bands.counts *= _WORTH_WITH_SPIKES
    return bands
