"""One spectral model fitted to a banded periodogram by penalised Whittle likelihood.

A model is a kernel that carries d, times short-memory parts. Parameter 0 is the log level,
parameter 1 is d, and each later one has a kind.
"""

import math

import numpy as np

from streamlrd._jit import kernel, summing_helper
from streamlrd._types import Floats
from streamlrd.inference.diagnostics.bands import (
    COSINE,
    FOLDING,
    FREQUENCY,
    MEMORY_SLOPE,
    SHAPE_LOW,
    SHAPE_NODES,
    SHAPE_STEP,
)
from streamlrd.inference.regression import factorise

ARFIMA, FGN, FBM, POWER = range(4)
# AR and MA are factors with one root. A following SECOND makes that a pair of roots.
# LAG parameters are the coefficients of a longer autoregression, and come last.
LEVEL, MEMORY, AR, MA, SECOND, CUSP, NOISE, CEPSTRAL, LAG = range(9)
# Rows of a model's parameters.
KIND, PRIOR_MEAN, PRIOR_PRECISION, START = range(4)
MOST_PARAMETERS = 10


@summing_helper
def _autoregression(
    theta: Floats, first: int, size: int, rows: Floats, factors: Floats, slopes: Floats
) -> None:
    """Divide by |1 - sum of theta z^k|^2. The row of `slopes` after the last is scratch."""
    gains = slopes[size]
    for b in range(len(factors)):
        gains[b] = 1.0
    for p in range(first, size):
        for b in range(len(factors)):
            slopes[p, b] = rows[COSINE + p - first, b] - theta[p]
        for q in range(first, size):
            if q != p:
                for b in range(len(factors)):
                    slopes[p, b] -= theta[q] * rows[COSINE + abs(p - q) - 1, b]
        for b in range(len(factors)):
            gains[b] -= theta[p] * (slopes[p, b] + rows[COSINE + p - first, b])
    for b in range(len(factors)):
        gains[b] = 1 / max(gains[b], 1e-12)
        factors[b] *= gains[b]
    for p in range(first, size):
        for b in range(len(factors)):
            slopes[p, b] *= 2 * gains[b]


@summing_helper
def _spectrum(
    shape: int, model: Floats, size: int, theta: Floats, rows: Floats, shapes: Floats,
    logs: Floats, factors: Floats, slopes: Floats,
) -> None:  # fmt: skip
    """The spectrum is exp(logs) * factors; `slopes` holds the derivatives of its logarithm."""
    bands, d = len(logs), theta[1]
    for b in range(bands):
        slopes[0, b] = factors[b] = 1.0
        slopes[1, b] = rows[MEMORY_SLOPE, b] + (rows[FOLDING, b] if shape == POWER else 0.0)
        logs[b] = theta[0] + d * slopes[1, b]
    if shape in (FGN, FBM):
        place = max((d - (shape == FBM) - SHAPE_LOW) / SHAPE_STEP, 0.0)
        node = min(int(place), SHAPE_NODES - 2)
        for b in range(bands):
            rise = shapes[node + 1, b] - shapes[node, b]
            logs[b] += shapes[node, b] + (place - node) * rise
            slopes[1, b] += rise / SHAPE_STEP
    order = 0
    for p in range(2, size):
        kind = model[KIND, p]
        if kind in (AR, MA):
            paired = p + 1 < size and model[KIND, p + 1] == SECOND
            # Partial autocorrelations keep the roots inside the unit circle.
            first, second = math.tanh(theta[p]), math.tanh(theta[p + 1]) if paired else 0.0
            a, sign = first * (1 - second), 1.0 if kind == MA else -1.0
            for b in range(bands):
                c1, c2 = rows[COSINE, b], rows[COSINE + 1, b]
                gain = 1 + a * a + second * second - 2 * a * (1 - second) * c1 - 2 * second * c2
                inverse = 1 / max(gain, 1e-12)
                factors[b] *= max(gain, 1e-12) if kind == MA else inverse
                by_a = sign * 2 * (a - (1 - second) * c1) * inverse
                slopes[p, b] = by_a * (1 - second) * (1 - first * first)
                by_second = sign * 2 * (second + a * c1 - c2) * inverse - by_a * first
                slopes[p + 1, b] = by_second * (1 - second * second)
        elif kind == CUSP:
            strength = math.exp(theta[p])
            for b in range(bands):
                rise = strength * rows[FREQUENCY, b]
                factors[b] *= 1 + rise
                slopes[p, b] = rise / (1 + rise)
        elif kind == NOISE:
            for b in range(bands):
                odds = math.exp(theta[p] + theta[0] - logs[b]) / factors[b]
                factors[b] *= 1 + odds
                slopes[p, b] = odds / (1 + odds)
            for earlier in range(1, p):
                for b in range(bands):
                    slopes[earlier, b] *= 1 - slopes[p, b]
        elif kind == CEPSTRAL:
            for b in range(bands):
                slopes[p, b] = rows[COSINE + order, b]
                logs[b] += theta[p] * slopes[p, b]
            order += 1
        elif kind == LAG:
            _autoregression(theta, p, size, rows, factors, slopes)
            break


@summing_helper
def _normal_equations(
    model: Floats, size: int, theta: Floats, counts: Floats, ratios: Floats, slopes: Floats,
    information: Floats, step: Floats,
) -> float:  # fmt: skip
    """Factorise the information, put the scoring step in `step`, and return twice its gain."""
    for p in range(size):
        score = model[PRIOR_PRECISION, p] * (model[PRIOR_MEAN, p] - theta[p])
        for b in range(len(counts)):
            score += counts[b] * slopes[p, b] * (ratios[b] - 1)
        step[p] = score
        for q in range(p + 1):
            total = model[PRIOR_PRECISION, p] if p == q else 0.0
            for b in range(len(counts)):
                total += counts[b] * slopes[p, b] * slopes[q, b]
            information[p, q] = total
    factorise(information, size)
    gain = 0.0
    for p in range(size):
        for q in range(p):
            step[p] -= information[p, q] * step[q]
        step[p] /= information[p, p]
        gain += step[p] ** 2
    for p in range(size - 1, -1, -1):
        for q in range(p + 1, size):
            step[p] -= information[q, p] * step[q]
        step[p] /= information[p, p]
    return gain


@kernel
def fit_model(
    shape: int, model: Floats, size: int, pilot: float, power: Floats, counts: Floats,
    rows: Floats, shapes: Floats, theta: Floats, ratios: Floats,
) -> tuple[float, float]:  # fmt: skip
    """Fisher scoring. Fills `theta` and periodogram/fit `ratios`; returns log evidence, var(d)."""
    bands = len(power)
    slopes, information = np.empty((size + 3, bands)), np.empty((size + 2, size))
    logs, factors = slopes[size + 1], slopes[size + 2]
    step, trial = information[size], information[size + 1]
    for p in range(size):
        trial[p] = model[START, p]
    lowest = 0.52 if shape == FBM else -0.48 if shape == FGN else -1.5
    if model[KIND, size - 1] == NOISE:  # With d <= 0 the noise itself would set the memory.
        lowest = max(lowest, 0.15)
    trial[1] = max(trial[1] + pilot, lowest + 0.05)
    cost, count = np.inf, 0.0
    for b in range(bands):
        count += counts[b]
    for _ in range(40):
        _spectrum(shape, model, size, trial, rows, shapes, logs, factors, slopes)
        trial_cost = level = 0.0
        for b in range(bands):
            logs[b] += math.log(factors[b]) if factors[b] != 1 else 0.0
            factors[b] = power[b] * math.exp(-logs[b])
            level += counts[b] * factors[b]
            trial_cost += counts[b] * logs[b]
        level /= count  # The best level has a closed form, which makes far starts safe.
        trial_cost += count * math.log(level)
        for p in range(1, size):
            trial_cost += model[PRIOR_PRECISION, p] * (trial[p] - model[PRIOR_MEAN, p]) ** 2 / 2
        if trial_cost < cost:
            cost = trial_cost
            for p in range(size):
                theta[p] = trial[p]
            for b in range(bands):
                ratios[b] = factors[b] / level
            if (
                _normal_equations(model, size, theta, counts, ratios, slopes, information, step)
                < 0.01
            ):
                break
        else:
            for p in range(size):
                step[p] *= 0.3
        longest = 0.0
        for p in range(1, size):
            longest = max(longest, abs(step[p]))
        if (not longest > 1e-3 and trial_cost > cost) or cost == np.inf:
            break
        for p in range(1, size):
            step[p] /= max(longest, 1.0)
            trial[p] = theta[p] + step[p]
        trial[1] = min(max(trial[1], lowest), 2.5)
    if cost == np.inf:
        return -np.inf, 1.0

    # Laplace's approximation, and the d entry of the inverse information.
    evidence, variance = -cost, 0.0
    for p in range(size):
        evidence -= math.log(information[p, p])
        if p:
            evidence += math.log(model[PRIOR_PRECISION, p]) / 2
            step[p] = p == 1
            for q in range(1, p):
                step[p] -= information[p, q] * step[q]
            step[p] /= information[p, p]
            variance += step[p] ** 2
    return evidence, variance
