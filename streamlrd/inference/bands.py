"""The periodogram in bands, free of a linear trend and of the leakage from a path's ends."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from streamlrd._jit import kernel
from streamlrd._types import Floats, Ints
from streamlrd.inference.reference import aliased_power_law

COSINES = 8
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
    cosines = np.cos(np.outer(np.arange(1, COSINES + 1), centres))
    rows = np.vstack([centres, slopes, means(slope**2) - slopes**2, folding, cosines])
    powers = 2 + 2 * (SHAPE_LOW + SHAPE_STEP * np.arange(SHAPE_NODES))[:, None]
    shapes = np.log(aliased_power_law(centres, powers) * (2 * np.sin(centres / 2)) ** powers)
    return Layout(np.array(edges), rows, shapes, 1 / np.tan(frequencies / 2))


@kernel
def _power_law_d(power: Floats, counts: Floats, slopes: Floats) -> float:
    """A rough d, by weighted regression of the log periodogram."""
    sw = sx = sy = sxx = sxy = 0.0
    for b in range(len(power)):
        if counts[b] > 0:
            w, x, y = math.sqrt(counts[b]), slopes[b], math.log(power[b]) + 0.5 / counts[b]
            sw, sx, sy, sxx, sxy = sw + w, sx + w * x, sy + w * y, sxx + w * x * x, sxy + w * x * y
    return min(max((sw * sxy - sx * sy) / (sw * sxx - sx * sx), -0.5), 1.5)


@kernel
def band_powers(
    transform: np.ndarray, usable: np.ndarray, edges: Ints, rows: Floats, cotangents: Floats
) -> tuple[Floats, Floats, float]:
    """Mean power and count in each band, and a rough d.

    A straight line and the mismatch between a path's ends have the same Fourier transform,
    1 - i cot(f/2). Its coefficient is fitted by GLS, so no taper or differencing is needed.
    """
    bands = len(edges) - 1
    raw, cross, ramp, counts = np.zeros((4, bands))
    for b in range(bands):
        for j in range(edges[b], edges[b + 1]):
            if usable[j]:
                real, imaginary, cotangent = transform[j].real, transform[j].imag, cotangents[j - 1]
                raw[b] += real * real + imaginary * imaginary
                cross[b] += real - imaginary * cotangent
                ramp[b] += 1 + cotangent * cotangent
                counts[b] += 1
    unit = raw.sum() / counts.sum()
    power, kept, weights = np.empty((3, bands))
    line = d = 0.0
    information = np.inf
    weights[:] = 0.0
    for sweep in range(4):
        if sweep:
            score = information = 0.0
            for b in range(bands):
                weights[b] = math.exp(-d * rows[MEMORY_SLOPE, b])
                score += weights[b] * cross[b]
                information += weights[b] * ramp[b]
            line = score / information
        for b in range(bands):
            kept[b] = counts[b] - weights[b] * ramp[b] / (
                2 * information
            )  # The fit's half a count.
            rest = max((raw[b] - line * (2 * cross[b] - line * ramp[b])) / unit, 1e-30)
            # A steep spectrum's mean over a band exceeds its value at the centre.
            power[b] = rest / (max(kept[b], 0.5) * (1 + d * d * rows[SPREAD, b] / 2))
        d = _power_law_d(power, kept, rows[MEMORY_SLOPE])
    return power, kept, d
