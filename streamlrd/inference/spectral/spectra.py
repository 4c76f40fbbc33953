"""Model spectra on the bands, with the derivatives of their logarithms.

A model is a core that carries d, times short-memory parts. Parameter 0 is the log level, parameter
1 is d, and each later one has a kind. One estimate evaluates some hundreds of spectra of about 45
bands, where NumPy's cost for each call would be ten times the work; so these are kernels, and
`tests/reference.py` has the same in NumPy.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamlrd._jit import helper
from streamlrd._types import Floats
from streamlrd.inference.diagnostics.bands import band_layout
from streamlrd.inference.reference import aliased_power_law

ARFIMA, FGN, FBM, POWER = range(4)
# AR and MA are factors with one root. A following SECOND makes that a pair of roots.
# LAG parameters are the coefficients of a longer autoregression, and come last.
# NOISE is added and white, or an AR(1) if a POLE follows. SLOW is an added random walk, which has
# the spectrum of level shifts and of smooth trends. The last three are exp(theta (f / top)^k).
LEVEL, MEMORY, AR, MA, SECOND, CUSP, NOISE, CEPSTRAL, LAG, POLE, SLOW = range(11)
SQUARE, FOURTH, EIGHTH = range(11, 14)
PARAMETER = np.dtype(
    [("kind", np.int64), ("mean", np.float64), ("precision", np.float64), ("start", np.float64)]
)
_COSINES = 8
# log fGn/ARFIMA and log fBm/ARFIMA are tabulated at these values of d and d - 1.
_SHAPE_LOW, _SHAPE_STEP, _SHAPE_NODES = -0.49, 0.02, 101


class Grid(NamedTuple):
    """Functions of frequency f, averaged over each band."""

    centres: Floats
    slopes: Floats  # -2 log |1 - z|
    folding: Floats  # -2 log f, less the slopes
    cosines: Floats  # Row k - 1 is cos(k f).
    shapes: Floats
    powers: Floats  # Rows of (f / top)^2, ^4 and ^8.

    def up_to(self, top: float) -> "Grid":
        return self._replace(powers=np.minimum(self.centres / top, 1.0) ** [[2], [4], [8]])


class Spectrum(NamedTuple):
    """The spectrum is exp(logs) * factors. Row p of `slopes` is its log derivative in theta[p]."""

    logs: Floats
    factors: Floats
    slopes: Floats


@lru_cache(maxsize=8)
def grid_for(n: int) -> Grid:
    layout = band_layout(n)
    frequencies, centres = layout.frequencies, layout.centres
    folding = layout.means(-2 * np.log(frequencies)) - layout.slopes
    cosines = np.array([layout.means(np.cos(k * frequencies)) for k in range(1, _COSINES + 1)])
    powers = 2 + 2 * (_SHAPE_LOW + _SHAPE_STEP * np.arange(_SHAPE_NODES))[:, None]
    shapes = np.log(aliased_power_law(centres, powers) * (2 * np.sin(centres / 2)) ** powers)
    return Grid(centres, layout.slopes, folding, cosines, shapes, np.empty(0)).up_to(np.pi)


@helper
def _core(core: int, d: float, grid: Grid, out: Spectrum) -> None:
    """|1 - z|^(-2d), or f^(-2d), or the spectrum of fGn or fBm."""
    logs, factors, slopes = out
    for b in range(len(logs)):
        slopes[0, b] = factors[b] = 1.0
        slopes[1, b] = grid.slopes[b] + (grid.folding[b] if core == POWER else 0.0)
        logs[b] = d * slopes[1, b]
    if core in (FGN, FBM):
        place = max((d - (core == FBM) - _SHAPE_LOW) / _SHAPE_STEP, 0.0)
        node = min(int(place), _SHAPE_NODES - 2)
        for b in range(len(logs)):
            rise = grid.shapes[node + 1, b] - grid.shapes[node, b]
            logs[b] += grid.shapes[node, b] + (place - node) * rise
            slopes[1, b] += rise / _SHAPE_STEP


@helper
def _roots(p: int, first: float, second: float, sign: float, grid: Grid, out: Spectrum) -> None:
    """Times |1 - a z - second z^2|^(2 sign). Partial autocorrelations keep the roots stable."""
    a = first * (1 - second)
    for b in range(len(out.logs)):
        c1, c2 = grid.cosines[0, b], grid.cosines[1, b]
        gain = 1 + a * a + second * second - 2 * a * (1 - second) * c1 - 2 * second * c2
        inverse = 1 / max(gain, 1e-12)
        out.factors[b] *= max(gain, 1e-12) if sign > 0 else inverse
        by_a = sign * 2 * (a - (1 - second) * c1) * inverse
        by_second = sign * 2 * (second + a * c1 - c2) * inverse - by_a * first
        out.slopes[p, b] = by_a * (1 - second) * (1 - first * first)
        out.slopes[p + 1, b] = by_second * (1 - second * second)


@helper
def _cusp(p: int, strength: float, grid: Grid, out: Spectrum) -> None:
    """Times 1 + strength f."""
    for b in range(len(out.logs)):
        rise = strength * grid.centres[b]
        out.factors[b] *= 1 + rise
        out.slopes[p, b] = rise / (1 + rise)


@helper
def _added(p: int, log_power: float, pole: float, grid: Grid, out: Spectrum) -> None:
    """Plus an independent AR(1). A pole of 1 is a random walk, whose power is scaled by 1/n."""
    for b in range(len(out.logs)):
        gain, shape = 1 + pole * pole - 2 * pole * grid.cosines[0, b], 0.0
        if pole == 1:
            gain, shape = 1.0, grid.slopes[b] + np.log(grid.centres[0])
        odds = np.exp(log_power + shape - out.logs[b]) / (out.factors[b] * gain)
        out.factors[b] *= 1 + odds
        out.slopes[p, b] = share = odds / (1 + odds)
        out.slopes[p + 1, b] = share * 2 * (grid.cosines[0, b] - pole) * (1 - pole * pole) / gain
    for earlier in range(1, p):
        for b in range(len(out.logs)):
            out.slopes[earlier, b] *= 1 - out.slopes[p, b]


@helper
def _cosine(p: int, weight: float, cosine: Floats, out: Spectrum) -> None:
    """Times exp(weight cos(k f)), as in Bloomfield (1973), or with a power of f for the cosine."""
    for b in range(len(out.logs)):
        out.slopes[p, b] = cosine[b]
        out.logs[b] += weight * cosine[b]


@helper
def _autoregression(first: int, size: int, theta: Floats, grid: Grid, out: Spectrum) -> None:
    """Over |1 - sum of theta z^k|^2. The row of `slopes` after the last is scratch."""
    bands, slopes, gains = len(out.logs), out.slopes, out.slopes[size]
    for b in range(bands):
        gains[b] = 1.0
    for p in range(first, size):
        for b in range(bands):
            slopes[p, b] = grid.cosines[p - first, b] - theta[p]
        for q in range(first, size):
            for b in range(bands if q != p else 0):
                slopes[p, b] -= theta[q] * grid.cosines[abs(p - q) - 1, b]
        for b in range(bands):
            gains[b] -= theta[p] * (slopes[p, b] + grid.cosines[p - first, b])
    for b in range(bands):
        gains[b] = 1 / max(gains[b], 1e-12)
        out.factors[b] *= gains[b]
    for p in range(first, size):
        for b in range(bands):
            slopes[p, b] *= 2 * gains[b]


@helper
def evaluate(core: int, parameters: np.ndarray, theta: Floats, grid: Grid, out: Spectrum) -> None:
    """The model's spectrum at theta, but for its level."""
    size = len(parameters)
    _core(core, theta[1], grid, out)
    for p in range(2, size):
        kind = parameters[p]["kind"]
        if kind in (AR, MA):
            paired = p + 1 < size and parameters[p + 1]["kind"] == SECOND
            second = math.tanh(theta[p + 1]) if paired else 0.0
            _roots(p, math.tanh(theta[p]), second, 1.0 if kind == MA else -1.0, grid, out)
        elif kind == CUSP:
            _cusp(p, np.exp(theta[p]), grid, out)
        elif kind in (NOISE, SLOW):
            coloured = p + 1 < size and parameters[p + 1]["kind"] == POLE
            pole = math.tanh(theta[p + 1]) if coloured else 1.0 * (kind == SLOW)
            _added(p, theta[p], pole, grid, out)
        elif kind == CEPSTRAL or kind >= SQUARE:
            shape = grid.powers[kind - SQUARE] if kind >= SQUARE else grid.cosines[p - 2]
            _cosine(p, theta[p], shape, out)
        elif kind == LAG:
            _autoregression(p, size, theta, grid, out)
            break
