"""Model-averaged Whittle estimation: many short-memory models, weighted by their evidence."""

import math
from functools import cache

import numpy as np

from streamlrd._jit import kernel
from streamlrd._types import Floats
from streamlrd.inference.bands import FREQUENCY, MEMORY_SLOPE, band_layout, band_powers
from streamlrd.inference.diagnostics import Diagnosis, warning_codes
from streamlrd.inference.mixture import central_interval, quantile
from streamlrd.inference.peaks import remove_lines
from streamlrd.inference.result import Estimate, NoEstimateError
from streamlrd.inference.whittle_fit import (
    AR,
    ARFIMA,
    CEPSTRAL,
    CUSP,
    FBM,
    FGN,
    LEVEL,
    MA,
    MEMORY,
    MOST_PARAMETERS,
    NOISE,
    POWER,
    SECOND,
    fit_model,
)

SHORTEST = 64
_BREAK_Z = 3.4

# Kernel, short-memory parts, prior weight, and any further starts (shift in d, then the parts).
_MODELS: list[tuple[int, list[int], float, list[list[float]]]] = [
    (ARFIMA, [], 1.0, []),
    (FGN, [], 1.0, []),
    (FBM, [], 0.3, []),
    (ARFIMA, [AR], 0.5, [[-0.7, 1.4]]),
    (ARFIMA, [MA], 0.3, [[0.5, 0.9]]),
    (ARFIMA, [AR, MA], 0.5, [[-0.3, 1.8, 1.0]]),
    (FGN, [AR], 0.1, []),
    (ARFIMA, [AR, SECOND], 0.15, [[-0.7, 1.4, 0.0]]),
    (ARFIMA, [MA, SECOND], 0.05, []),
    (ARFIMA, [AR, SECOND, MA], 0.05, []),
    (ARFIMA, [AR, SECOND, MA, SECOND], 0.05, []),
    (POWER, [CUSP], 0.5, []),
    (POWER, [AR, CUSP], 0.05, []),
    (ARFIMA, [NOISE], 0.5, [[0.6, 3.0]]),
    (FGN, [NOISE], 0.2, []),
    (ARFIMA, [AR, NOISE], 0.05, [[-0.2, 1.8, 2.0]]),
    (ARFIMA, [CEPSTRAL] * 4, 0.05, []),
    (ARFIMA, [CEPSTRAL] * 8, 0.05, []),
]
# Prior mean and standard deviation by kind.
_PRIORS = {
    LEVEL: (0.0, math.inf),
    MEMORY: (0.3, 0.6),
    AR: (0.0, 0.8),
    MA: (0.0, 0.8),
    SECOND: (0.0, 0.6),
    CUSP: (0.0, 0.6),
    NOISE: (0.3, 1.3),
    CEPSTRAL: (0.0, 0.5),
}
_FAMILY, _SHAPE, _SIZE, _LOG_PRIOR = range(4)


@cache
def _model_table() -> tuple[Floats, Floats]:
    """For each start of each model: a header, and its parameters' kinds, priors and starts."""
    headers, tables = [], []
    for family, (shape, parts, weight, starts) in enumerate(_MODELS):
        kinds = [LEVEL, MEMORY, *parts]
        means, spreads = np.array([_PRIORS[kind] for kind in kinds]).T
        usual = [0.15 * (CUSP in parts or NOISE in parts), *means[2:]]
        for start in [usual, *starts]:
            table = np.zeros((4, MOST_PARAMETERS))
            table[:, : len(kinds)] = [kinds, means, spreads**-2, [0.0, *start]]
            headers.append([family, shape, len(kinds), math.log(weight)])
            tables.append(table)
    return np.array(headers), np.array(tables)


@kernel
def _low_frequency_bend(ratios: Floats, counts: Floats, slopes: Floats) -> float:
    """The largest z-score for a slope left in the residuals below some frequency."""
    largest = 0.0
    for knot in range(6, len(ratios) // 2 + 1):
        score = information = 0.0
        for b in range(knot):
            # The cube root makes a chi-square nearly normal (Wilson and Hilferty).
            excess = 3 * (ratios[b] ** (1 / 3) - 1) * counts[b] + 1 / 3 if counts[b] > 0 else 0.0
            score += (slopes[b] - slopes[knot]) * excess
            information += (slopes[b] - slopes[knot]) ** 2 * counts[b]
        largest = max(largest, abs(score) / math.sqrt(information + 1e-300))
    return largest


@kernel
def _average(
    power: Floats,
    counts: Floats,
    pilot: float,
    rows: Floats,
    shapes: Floats,
    headers: Floats,
    models: Floats,
) -> tuple[Floats, Floats, float]:
    """Weight, d and standard deviation of each model; the best model's residual ratios; the bend."""
    mixture, ratios = np.empty((len(models), 3)), np.ones((len(models), len(power)))
    thetas = np.zeros((len(models), MOST_PARAMETERS))
    best = 0
    for k in range(len(models)):
        shape, size = int(headers[k, _SHAPE]), int(headers[k, _SIZE])
        evidence, variance = -np.inf, 1.0
        if shape != FBM or pilot > 0.3:
            evidence, variance = fit_model(
                shape, models[k], size, pilot, power, counts, rows, shapes, thetas[k], ratios[k]
            )
        if k == 0:
            pilot = thetas[0, 1]
        elif headers[k, _FAMILY] == headers[k - 1, _FAMILY]:
            if abs(thetas[k, 1] - thetas[k - 1, 1]) < math.sqrt(variance):  # One mode, found twice.
                if evidence + headers[k, _LOG_PRIOR] > mixture[k - 1, 0] + 1:
                    mixture[k - 1, 0] = -np.inf
                else:
                    evidence = -np.inf
        mixture[k, 0] = evidence + headers[k, _LOG_PRIOR] if evidence == evidence else -np.inf
        mixture[k, 1], mixture[k, 2] = thetas[k, 1], math.sqrt(variance)
        if mixture[k, 0] > mixture[best, 0]:
            best = k
    top, total = mixture[best, 0], 0.0
    for k in range(len(models)):
        mixture[k, 0] = math.exp(mixture[k, 0] - top)
        total += mixture[k, 0]
    for k in range(len(models)):
        mixture[k, 0] /= total
    return mixture, ratios[best], _low_frequency_bend(ratios[best], counts, rows[MEMORY_SLOPE])


def infer_averaged(n: int, diagnosis: Diagnosis) -> Estimate:
    transform, layout = diagnosis.transform, band_layout(n)
    usable = np.ones(len(transform), bool)
    if diagnosis.period:
        transform, usable = remove_lines(transform, diagnosis.peaks, n, diagnosis.period)
    power, counts, pilot = band_powers(
        transform, usable, layout.edges, layout.rows, layout.cotangents
    )
    mixture, ratios, bend = _average(
        power, counts, pilot, layout.rows, layout.shapes, *_model_table()
    )
    mixture = mixture[mixture[:, 0] > 1e-6]
    if not len(mixture):
        raise NoEstimateError("the series is a pure cycle, or constant at some scales")
    d = quantile(mixture, 0.5)
    low, high = central_interval(mixture, 0.95)
    shown = np.flatnonzero(counts > 0)[::-1]
    observed = np.log(power[shown])
    return Estimate(
        d=d,
        stderr=(high - low) / (2 * 1.959963984540054),
        n=n,
        method="auto",
        warnings=warning_codes(diagnosis.faults, d, scaling_break=bend > _BREAK_Z),
        period=diagnosis.period,
        scales=tuple((2 * np.pi / layout.rows[FREQUENCY, shown]).tolist()),
        observed=tuple(observed.tolist()),
        fitted=tuple((observed - np.log(ratios[shown])).tolist()),
        _mixture=tuple(map(tuple, mixture.tolist())),
    )
