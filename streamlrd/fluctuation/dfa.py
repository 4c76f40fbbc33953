"""Detrended fluctuation analysis (Peng et al. 1995), as PhysioNet's program computes it.

Its exponent alpha is reported as `hurst`, so d = alpha - 1/2.
"""

import math
from functools import lru_cache

import numpy as np

from streamlrd.analysis.diagnosis import Diagnosis
from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.fits import Fits, gathered
from streamlrd.core.result import NoEstimateError, Outcome

DRAWS, LONGEST = 200, 4096  # A standard deviation is then good to 5%.


def power_law_draws(length: int, d: float) -> Floats:
    noise = np.fft.rfft(np.random.default_rng(0).standard_normal((DRAWS, 2 * length)))
    gain = np.append(0.0, np.sin(np.linspace(0, np.pi / 2, length + 1)[1:]) ** -d)
    return np.fft.irfft(noise * gain)[:, :length]


SMALLEST_BOX, _EVERY_SIZE_UP_TO = 4, 64  # As Peng et al. use them.
_AS_IT_IS = 0.15  # The weight of the uncorrected alpha, which keeps it inside its own interval.
_ALPHA_STEP = 0.25  # Between the exponents at which the bias and the error are simulated.


def box_sizes(n: int, scales: tuple[float, float] | None) -> Ints:
    """Every integer in a short range, and otherwise eight to an octave."""
    low, high = (
        (math.ceil(scales[0]), math.floor(min(scales[1], 2**40)))
        if scales
        else (SMALLEST_BOX, n // 4)
    )
    if low < 3 or high <= low:
        raise ValueError(f"DFA needs two or more box sizes, from 3 up; not {low} to {high}")
    if 2 * high > n:
        raise NoEstimateError(f"the series is too short: boxes of {high} need {2 * high} values")
    if high - low < _EVERY_SIZE_UP_TO:
        return np.arange(low, high + 1)
    steps = np.arange(int(8 * math.log2(high / low)) + 2)
    sizes = np.unique(np.floor(low * 2 ** (steps / 8) + 0.5).astype(np.int64))
    return sizes[sizes <= high]


def log_fluctuations(windows: Floats, sizes: Ints) -> Floats:
    """log F(n): the root mean square of the profile about a line in each box of n values."""
    profiles = np.cumsum(windows - windows.mean(axis=1, keepdims=True), axis=1)
    squares = np.empty((len(windows), len(sizes)))
    for column, size in enumerate(sizes.tolist()):
        boxes = profiles[:, : profiles.shape[1] // size * size].reshape(len(windows), -1, size)
        time = np.arange(size) - (size - 1) / 2
        boxes = boxes - boxes[:, :, :1]
        left = np.vecdot(boxes, boxes) - boxes.sum(axis=2) ** 2 / size
        squares[:, column] = (left - np.vecdot(boxes, time) ** 2 / (time @ time)).mean(
            axis=1
        ) / size
    return np.log(squares) / 2


def slope_weights(sizes: Ints) -> Floats:
    centred = np.log(sizes) - np.log(sizes).mean()
    return centred / (centred @ centred)


@lru_cache(maxsize=256)
def _simulated(n: int, sizes: tuple[int, ...], node: int) -> tuple[float, float]:
    """The bias and standard deviation of alpha on Gaussian power-law series, with a fixed seed.

    A long series is stood in for by a short one: with fewer boxes, or with smaller ones.
    """
    length = min(n, LONGEST)
    shrink = max(sizes[-1] * min(n / sizes[-1], 16) / length, 1.0)
    boxes, places = np.unique(
        np.maximum(np.round(np.array(sizes) / shrink), min(sizes[0], 4)), return_inverse=True
    )
    draws = power_law_draws(length, node * _ALPHA_STEP - 0.5)
    logs = log_fluctuations(draws, boxes.astype(np.int64))
    # Boxes that were made smaller have a bias that the true ones lack.
    bias = np.mean(logs @ slope_weights(boxes)) - node * _ALPHA_STEP if shrink == 1 else 0.0
    spread = np.std(logs[:, places] @ slope_weights(np.array(sizes)))
    return float(bias), float(spread * math.sqrt(length * shrink / n))


def biases_and_errors(alpha: Floats, n: int, sizes: Ints) -> tuple[Floats, Floats]:
    # Nearby lengths share one simulation, since the variance goes as 1/n.
    near = (
        n
        if n < 2 * sizes[-1] + 64 or sizes[-1] >= n // 4
        else max(2 ** round(math.log2(n)), 2 * int(sizes[-1]))
    )
    places = np.clip(np.nan_to_num(alpha), 0, 1.99) / _ALPHA_STEP
    nodes = np.arange(max(int(places.min()) - 1, 0), int(places.max()) + 2)
    biases, errors = np.transpose(
        [_simulated(near, tuple(sizes.tolist()), k) for k in nodes.tolist()]
    )
    means, errors = nodes + biases / _ALPHA_STEP, errors * math.sqrt(near / n)
    # The simulation's own error in the bias counts too.
    errors = errors * math.sqrt(1 + n / min(near, LONGEST) / DRAWS)
    return np.interp(places, means, biases), np.interp(places, means, errors)


@np.errstate(all="ignore")
def infer(diagnosis: Diagnosis, scales: tuple[float, float] | None = None) -> list[Outcome]:
    try:
        sizes = box_sizes(diagnosis.n, scales)
    except NoEstimateError as error:
        return [str(error)] * len(diagnosis)
    logs, x = log_fluctuations(diagnosis.windows, sizes), np.log(sizes)
    alpha = np.vecdot(logs, slope_weights(sizes))
    fitted = logs.mean(axis=1, keepdims=True) + alpha[:, None] * (x - x.mean())
    points = gathered((sizes, *pair) for pair in zip(logs, fitted, strict=True))
    bias, stderr = biases_and_errors(alpha, diagnosis.n, sizes)
    # Within small boxes, a trend is simply part of what the exponent describes.
    fits = Fits(
        "dfa",
        alpha - 0.5,
        stderr,
        points,
        served=(-0.5, 1.5),
        sees_trend=sizes[-1] > diagnosis.n // 8,
    )
    fits = diagnosis.over_a_range(fits)
    # Alpha stays as published. The interval, and so the verdict, allow for its bias in small boxes.
    rows = np.transpose([fits.d, fits.d - bias, fits.stderr]).tolist()
    laws = [((_AS_IT_IS, d, error), (1 - _AS_IT_IS, less, error)) for d, less, error in rows]
    return diagnosis.estimates(fits._replace(details={"_mixture": laws}), is_ranged=True)
