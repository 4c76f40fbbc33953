"""Rolling overlapping wavelet variograms (Bardet and Bibi 2012)."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.jit import ANY_ORDER, U, helper, kernel
from streamlrd.core.window import (
    Panes,
    Position,
    Samples,
    add_squares,
    add_up_panes,
    open_panes,
    whole_sample,
)

SCALES_PER_OCTAVE = 3  # Gamma has so low a rank that more add next to nothing.
# By vanishing moments. A wavelet with more moments oscillates faster, so needs more points.
FINEST_SCALE = {1: 4, 2: 5, 3: 6}
_SHIFTS_PER_SCALE = 8
_LONG_SERIES = 50_000  # Shorter ones are not worth waiting for a compiler.


def mother_wavelet(x: Floats, moments: int) -> Floats:
    """The wavelets of the journal paper, the thesis and the preprint, on [0, 1]."""
    if moments == 1:
        return x**4 * (1 - x) ** 4 * (x - 1 / 2)
    if moments == 2:
        return x**4 * (1 - x) ** 4 * (x**2 - x + 5 / 22)
    return x**3 * (1 - x) ** 3 * (x**3 - 3 * x**2 / 2 + 15 * x / 22 - 1 / 11)


def sampled_wavelet(scale: int, moments: int) -> Floats:
    """The wavelet at j/scale for j = 1..scale, with unit norm and exactly vanishing moments."""
    x = np.arange(1, scale + 1) / scale
    taps = mother_wavelet(x, moments)
    # The correction has the wavelet's own envelope, so that the ends stay smooth.
    envelope, powers = (x * (1 - x)) ** 3, np.vander(x - 0.5, moments)
    taps -= envelope * (powers @ np.linalg.solve(powers.T * envelope @ powers, taps @ powers))
    return taps / np.linalg.norm(taps)


@lru_cache(maxsize=64)
def scale_grid(n: int, moments: int, exact: bool) -> Ints:
    """The scales for n values: all of them, or a few in each octave."""
    finest, coarsest = FINEST_SCALE[moments], n // 4
    if exact:
        return np.arange(finest, coarsest + 1)
    steps = np.arange(SCALES_PER_OCTAVE * int(n).bit_length())
    grid = np.unique(np.rint(finest * 2 ** (steps / SCALES_PER_OCTAVE)).astype(np.int64))
    return grid[grid <= coarsest]


@lru_cache(maxsize=256)
def _step_filter(scale: int, moments: int) -> Floats:
    """The filter in the form that applies to first differences."""
    return -np.cumsum(sampled_wavelet(scale, moments))[:-1]


@lru_cache(maxsize=4)
def _filter_bank(scales: tuple[int, ...], moments: int) -> Floats:
    return np.concatenate([_step_filter(scale, moments) for scale in scales])


@helper(fastmath={"contract"})
def _filter_every_shift(steps: Floats, taps: Floats, first: int, count: int, terms: Floats) -> None:
    """Three taps at a time, along all the shifts."""
    last = len(taps) - 1
    for i in range(count):
        terms[i] = 0.0
    for k in range(0, len(taps), 3):
        k1, k2 = min(k + 1, last), min(k + 2, last)
        a, b, c = taps[k], taps[k1] * (k1 > k), taps[k2] * (k2 > k1)
        for i in range(count):
            at = first + i
            terms[U(i)] = (
                terms[U(i)] + a * steps[U(at + k)] + b * steps[U(at + k1)] + c * steps[U(at + k2)]
            )


@helper(fastmath=ANY_ORDER)
def _filter_strided(
    steps: Floats, taps: Floats, first: int, stride: int, count: int, terms: Floats
) -> None:
    """Four shifts at a time, along all the taps. Past the end, the last shift is repeated."""
    last = first + (count - 1) * stride
    for i in range(0, count, 4):
        at = first + i * stride
        at1 = min(at + stride, last)
        at2 = min(at + 2 * stride, last)
        at3 = min(at + 3 * stride, last)
        e = e1 = e2 = e3 = 0.0
        for k in range(len(taps)):
            tap = taps[U(k)]
            e, e1 = e + tap * steps[U(at + k)], e1 + tap * steps[U(at1 + k)]
            e2, e3 = e2 + tap * steps[U(at2 + k)], e3 + tap * steps[U(at3 + k)]
        terms[U(i)], terms[U(i + 1)], terms[U(i + 2)], terms[U(i + 3)] = e, e1, e2, e3


@kernel
def _advance(
    sums: Floats, position: Position, values: Floats, scales: Ints, strides: Ints, bank: Floats
) -> Floats:
    _, every, n, _, _ = position
    steps, terms, counts = np.empty(len(values) - 1), np.empty(n + 3), np.empty(len(scales))
    for i in range(len(steps)):
        steps[i] = values[i + 1] - values[i]
    means = np.empty(((len(values) - n) // every + 1, len(scales)))
    for k in range(len(means)):
        old, origin = open_panes(sums, position, k)
        at = 0
        for column in range(len(scales)):
            scale, stride = scales[column], strides[column]
            taps = bank[at : at + scale - 1]
            at += scale - 1
            if scale > n:
                counts[column] = 0
                continue
            # Shifts are counted back from the newest value, so a window and a batch agree.
            count = (n - scale) // stride + 1
            counts[column] = count
            if every % stride:  # The shifts of the last refit fall between this one's.
                for pane in range(len(sums)):
                    sums[pane, column] = 0.0
            else:
                count = min(count, (n - old + stride - 1) // stride)
            first = n - scale - (count - 1) * stride
            if stride == 1:
                _filter_every_shift(steps, taps, k * every + first, count, terms)
            else:
                _filter_strided(steps, taps, k * every + first, stride, count, terms)
            add_squares(sums, column, every, terms, count, origin + first, stride)
        add_up_panes(sums, every, origin, n, means[k])
        for column in range(len(scales)):
            means[k, column] /= counts[column]
    return means


class RollingVariogram:
    """The mean squared coefficient at each scale. Only new coefficients are computed."""

    def __init__(self, scales: Ints, strides: Ints, moments: int, window: int, every: int) -> None:
        self.scales, self.strides = scales, strides
        self._bank = _filter_bank(tuple(scales.tolist()), moments)
        self.panes = Panes(len(scales), window, every)

    def at(self, samples: Samples) -> Floats:
        """A row for each sample, with NaN for scales longer than it."""
        sums, position = self.panes.sums, self.panes.move_to(samples)
        return _advance(sums, position, samples.values, self.scales, self.strides, self._bank)


def variogram_of(windows: Floats, scales: Ints, strides: Ints, moments: int) -> Floats:
    """T(a), the mean of e(a, b)^2 over shifts b, for each row of `windows` and each scale a."""
    n = windows.shape[1]
    if n > _LONG_SERIES:
        rolling = (RollingVariogram(scales, strides, moments, n, n) for _ in windows)
        return np.concatenate(
            [r.at(whole_sample(x)) for r, x in zip(rolling, windows, strict=True)]
        )
    steps, means = np.diff(windows), np.empty((len(windows), len(scales)))
    for column, (scale, stride) in enumerate(zip(scales.tolist(), strides.tolist(), strict=True)):
        shifted = sliding_window_view(steps, scale - 1, axis=1)[:, (n - scale) % stride :: stride]
        coefficients = np.vecdot(shifted, _step_filter(scale, moments))
        means[:, column] = np.vecdot(coefficients, coefficients) / coefficients.shape[1]
    return means


def thinned_strides(scales: Ints) -> Ints:
    """Coefficients are smooth in the shift, so 8 to 16 shifts per scale lose next to nothing."""
    return 2 ** np.log2(np.maximum(scales // _SHIFTS_PER_SCALE, 1)).astype(np.int64)
