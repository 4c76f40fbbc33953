"""Detrended fluctuation analysis (Peng et al. 1995), as PhysioNet's program computes it.

Its exponent alpha is reported as `hurst`, so d = alpha - 1/2.
"""

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.fits import Fits, gathered
from streamlrd.core.inputs import whole_number
from streamlrd.core.result import NoEstimateError
from streamlrd.core.screening import Batch
from streamlrd.core.window import Samples

DRAWS, LONGEST = 200, 4096  # A standard deviation is then good to 5%.


def power_law_draws(length: int, d: float, count: int = DRAWS) -> Floats:
    noise = np.fft.rfft(np.random.default_rng(0).standard_normal((count, 2 * length)))
    gain = np.append(0.0, np.sin(np.linspace(0, np.pi / 2, length + 1)[1:]) ** -d)
    return np.fft.irfft(noise * gain)[:, :length]


SMALLEST_BOX, _EVERY_SIZE_UP_TO = 4, 64  # As Peng et al. use them.
_AS_IT_IS = 0.15  # The weight of the uncorrected alpha, which keeps it inside its own interval.
_ALPHA_STEP = 0.25  # Between the exponents at which the bias and the error are simulated.
_MOST_BOXES = 512  # Running sums lose a digit for each tenfold more, and gain less time.
_LEAST_LEFT = 1e-8  # For each box: the rounding of its few sums, times ten million.


@lru_cache(maxsize=64)
def box_sizes(n: int, scales: tuple[float, float] | None, order: int = 1) -> Ints:
    """Every integer in a short range, and otherwise eight to an octave."""
    low, high = (
        (math.ceil(scales[0]), math.floor(min(scales[1], 2**40)))
        if scales
        else (SMALLEST_BOX + order - 1, n // 4)
    )
    if low < order + 2 or high <= low:
        raise ValueError(
            f"DFA needs two or more box sizes, from {order + 2} up; not {low} to {high}"
        )
    if 2 * high > n:
        raise NoEstimateError(f"the series is too short: boxes of {high} need {2 * high} values")
    if high - low < _EVERY_SIZE_UP_TO:
        return np.arange(low, high + 1)
    steps = np.arange(int(8 * math.log2(high / low)) + 2)
    sizes = np.unique(np.floor(low * 2 ** (steps / 8) + 0.5).astype(np.int64))
    return sizes[sizes <= high]


@lru_cache(maxsize=512)
def _unmixing(size: int, order: int) -> Floats:
    """It takes the sums of y t^k over a box to y's coefficients on orthonormal polynomials."""
    powers = np.arange(order + 1)
    return (
        np.linalg.inv(np.linalg.qr((np.arange(size)[:, None] / size) ** powers).R.T)
        / float(size) ** powers
    )


def _squares_by_box(profiles: Floats, size: int, order: int) -> Floats:
    """For each profile, the sum over its boxes of the squares about their polynomials."""
    cut = profiles[:, : profiles.shape[1] // size * size].reshape(len(profiles), -1, size)
    boxes = (cut - cut[:, :, :1]).reshape(-1, size)
    powers = np.vander(np.arange(size, dtype=float), order + 1, increasing=True)
    fitted = boxes @ powers @ _unmixing(size, order).T
    boxes, fitted = boxes.reshape(len(profiles), -1), fitted.reshape(len(profiles), -1)
    return np.vecdot(boxes, boxes) - np.vecdot(fitted, fitted)


@lru_cache(maxsize=16)
def _boxes(count: int, sizes: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """The boxes' edges, size after size, and where each size's begin. Then for the span between
    two edges: its middle, 1 / its length m, and 12 / (m^3 - m); those two are 0 if it is no box.
    """
    edges = np.concatenate([np.arange(0, count + 1, size) for size in sizes])
    lengths = np.diff(edges).astype(float)
    lengths[lengths < 0] = np.inf
    weights = 1 / lengths, 12 / lengths / (lengths**2 - 1)
    return edges, np.flatnonzero(edges == 0), (edges[1:] + edges[:-1] - 1) / 2, *weights


def _squares_about_lines(profiles: Floats, sizes: Ints) -> Floats:
    """The same for order 1 and every size at once, from running sums of y, t y and y^2.

    A box's line takes (sum y)^2 / m + 12 (sum (t - middle) y)^2 / (m^3 - m) of its sum of squares.
    Where that subtraction may have left under seven digits, the answer is NaN.
    """
    rows, count = profiles.shape
    edges, firsts, middles, of_level, of_slope = _boxes(count, tuple(sizes.tolist()))
    sums = np.zeros((3, rows, count + 1))
    sums[:, :, 1:] = profiles
    sums[1, :, 1:] *= np.arange(count)
    sums[2, :, 1:] *= profiles
    at_edges = sums.cumsum(axis=2, out=sums)[:2].take(edges, axis=2)
    level, slope = at_edges[..., 1:] - at_edges[..., :-1]
    slope -= middles * level
    taken = np.add.reduceat(level * level * of_level + slope * slope * of_slope, firsts, axis=1)
    whole = sums[2].take((boxes := count // sizes) * sizes, axis=1)
    return np.where(whole - taken > _LEAST_LEFT * boxes * whole, whole - taken, np.nan)


def log_fluctuations(windows: Floats, sizes: Ints, order: int = 1) -> Floats:
    """log F(n): the root mean square of the profile about a polynomial in each box of n values."""
    rows, count = windows.shape
    profiles = (windows - windows.sum(axis=1, keepdims=True) / count).cumsum(axis=1)
    squares = np.full((rows, len(sizes)), np.nan)
    if order == 1 and (first := sizes.searchsorted(count / _MOST_BOXES)) < len(sizes):
        squares[:, first:] = _squares_about_lines(profiles, sizes[first:])
    for column in np.isnan(squares).any(axis=0).nonzero()[0].tolist():
        squares[:, column] = _squares_by_box(profiles, int(sizes[column]), order)
    return np.log(squares / (count // sizes * sizes)) / 2


def sliding_log_fluctuations(samples: Samples, sizes: Ints, order: int) -> Floats:
    """The same for samples that overlap: a box grows from every value, and is fitted once."""
    count, powers = len(samples.values), np.arange(order + 1)[:, None]
    values, found = np.pad(samples.values, (0, sizes[-1])), []
    profile, squares, moments = np.zeros(count), np.zeros(count), np.zeros((order + 1, count))
    for time in range(1, sizes[-1]):
        profile += values[time : time + count] - samples.values
        squares += profile * profile
        moments += float(time) ** powers * profile
        if (size := time + 1) in sizes:
            left = squares - np.square(_unmixing(size, order) @ moments).sum(axis=0)
            found.append(samples.cut(left)[:, : samples.n - time : size].sum(axis=1))
    return np.log(np.transpose(found) / (samples.n // sizes * sizes)) / 2


def box_residuals(values: Floats, size: int, order: int, from_both_ends: bool = False) -> Floats:
    """By series, box and place in it: the profile less the box's own polynomial."""
    profile = np.cumsum(values - values.mean(-1, keepdims=True), -1)
    used = values.shape[-1] // size * size
    parts = [profile[..., :used], profile[..., -used:]][: 1 + from_both_ends]
    boxes = np.concatenate(parts, -1).reshape(*values.shape[:-1], -1, size)
    basis = np.vander(np.arange(size, dtype=float), order + 1, True) @ _unmixing(size, order).T
    boxes = boxes - boxes[..., :1]
    return boxes - boxes @ basis @ basis.T


def with_lines(sizes: Ints, logs: Floats) -> Any:
    """Each row of logs as points, with its line by least squares."""
    rises = (logs @ slope_weights(sizes))[:, None] * (np.log(sizes) - np.log(sizes).mean())
    return gathered((sizes, own, own.mean() + rise) for own, rise in zip(logs, rises, strict=True))


def slope_weights(sizes: Ints) -> Floats:
    centred = np.log(sizes)
    centred -= centred.sum() / len(sizes)
    return centred / (centred @ centred)


@lru_cache(maxsize=256)
def _simulated(n: int, sizes: tuple[int, ...], order: int, node: int) -> tuple[float, float]:
    """The bias and standard deviation of alpha on Gaussian power-law series, with a fixed seed.

    A long series is stood in for by a short one: with fewer boxes, or with smaller ones.
    """
    length = min(n, LONGEST)
    shrink = max(sizes[-1] * min(n / sizes[-1], 16) / length, 1.0)
    boxes, places = np.unique(
        np.maximum(np.round(np.array(sizes) / shrink), min(sizes[0], SMALLEST_BOX + order - 1)),
        return_inverse=True,
    )
    draws = power_law_draws(length, node * _ALPHA_STEP - 0.5)
    logs = log_fluctuations(draws, boxes.astype(np.int64), order)
    # Boxes that were made smaller have a bias that the true ones lack.
    bias = np.mean(logs @ slope_weights(boxes)) - node * _ALPHA_STEP if shrink == 1 else 0.0
    spread = np.std(logs[:, places] @ slope_weights(np.array(sizes)))
    return float(bias), float(spread * math.sqrt(length * shrink / n))


def biases_and_errors(alpha: Floats, n: int, sizes: Ints, order: int) -> tuple[Floats, Floats]:
    # Nearby lengths share one simulation, since the variance goes as 1/n.
    near = (
        n
        if n < 2 * sizes[-1] + 64 or sizes[-1] >= n // 4
        else max(2 ** round(math.log2(n)), 2 * int(sizes[-1]))
    )
    places = np.clip(np.nan_to_num(alpha), 0, 1.99) / _ALPHA_STEP
    nodes = np.arange(max(int(places.min()) - 1, 0), min(int(places.max()) + 3, 9))
    biases, errors = np.transpose(
        [_simulated(near, tuple(sizes.tolist()), order, k) for k in nodes.tolist()]
    )
    means, errors = nodes + biases / _ALPHA_STEP, errors * math.sqrt(near / n)
    # The simulation's own error in the bias counts too.
    errors = errors * math.sqrt(1 + n / min(near, LONGEST) / DRAWS)
    return np.interp(places, means, biases), np.interp(places, means, errors)


@np.errstate(all="ignore")
def fit(batch: Batch, scales: tuple[float, float] | None = None, order: int = 1) -> Fits:
    order, n = whole_number("order", order, 1, 3), batch.n
    sizes = box_sizes(n, scales, order)
    if 4 * len(batch.samples.values) * sizes[-1] < batch.windows.size * len(sizes):
        logs = sliding_log_fluctuations(batch.samples, sizes, order)
    else:
        logs = log_fluctuations(batch.windows, sizes, order)
    alpha = logs @ slope_weights(sizes)

    def with_errors(fits: Fits) -> Fits:
        """Alpha stays as published. The interval allows for its bias in small boxes."""
        bias, stderr = biases_and_errors(alpha, n, sizes, order)
        fits = batch.widened(fits._replace(stderr=stderr))
        rows = np.transpose([fits.d, fits.d - bias, fits.stderr])
        return fits._replace(
            details=lambda: {
                "_mixture": [
                    ((_AS_IT_IS, d, e), (1 - _AS_IT_IS, less, e)) for d, less, e in rows.tolist()
                ]
            }
        )

    return Fits(
        "dfa",
        alpha - 0.5,
        0 * alpha,
        partial(with_lines, sizes, logs),
        served=(-0.5, 1.5),
        # Within small boxes, a trend is simply part of what the exponent describes.
        sees_trend=order == 1 and sizes[-1] > n // 8,
        is_ranged=True,
        is_published_error=False,
        ends=sizes[[0, -1]],
        with_errors=with_errors,
    )
