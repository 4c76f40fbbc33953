"""Model-averaged Whittle estimation: many short-memory models, weighted by their evidence."""

import math
from functools import cache

import numpy as np

from streamlrd._jit import helper, kernel
from streamlrd._types import Floats
from streamlrd.inference.diagnostics.bands import (
    FREQUENCY,
    MEMORY_SLOPE,
    banded,
    regression_d,
    tapered_bands,
)
from streamlrd.inference.diagnostics.diagnosis import Diagnosis, warning_codes
from streamlrd.inference.mixture import central_interval, quantile
from streamlrd.inference.result import Estimate, NoEstimateError
from streamlrd.inference.spectral.echoes import remove_echo
from streamlrd.inference.spectral.whittle_fit import (
    AR,
    ARFIMA,
    CEPSTRAL,
    CUSP,
    FBM,
    FGN,
    KIND,
    LAG,
    LEVEL,
    MA,
    MEMORY,
    MOST_PARAMETERS,
    NOISE,
    POWER,
    SECOND,
    START,
    fit_model,
)

SHORTEST = 64
_MISFIT_Z, _KEPT_SHARE, _FEWEST_FREQUENCIES = 3.1, 0.35, 30
_LOWEST_BANDS, _MOST_HIDDEN = 8, 0.33
_ARMA_SKEW = 1.15  # Laplace's approximation is too narrow where d trades off against a root.

# Kernel, short-memory parts, prior weight, and any further starts (shift in d, then the parts).
_MODELS: list[tuple[int, list[int], float, list[list[float]]]] = [
    (ARFIMA, [], 1.0, []),
    (FGN, [], 2.0, []),
    (FBM, [], 0.1, []),
    (ARFIMA, [AR], 0.15, [[-0.7, 1.4]]),
    (ARFIMA, [MA], 0.05, [[0.5, 0.9]]),
    (ARFIMA, [AR, MA], 0.7, [[-0.3, 1.8, 1.0]]),
    (FGN, [AR], 0.04, []),
    (ARFIMA, [AR, SECOND], 0.05, [[-0.7, 1.4, 0.0]]),
    (ARFIMA, [MA, SECOND], 0.01, []),
    (ARFIMA, [AR, SECOND, MA], 0.03, []),
    (ARFIMA, [AR, SECOND, MA, SECOND], 0.005, []),
    (POWER, [CUSP], 1.0, []),
    (POWER, [AR, CUSP], 0.1, []),
    (ARFIMA, [NOISE], 0.25, [[0.6, 3.0]]),
    (FGN, [NOISE], 0.1, []),
    (ARFIMA, [AR, NOISE], 0.03, [[-0.2, 1.8, 2.0]]),
    (ARFIMA, [CEPSTRAL] * 4, 0.3, []),
    (ARFIMA, [CEPSTRAL] * 8, 0.03, []),
    (ARFIMA, [MA, SECOND, MA], 0.03, []),
    (ARFIMA, [AR, MA, SECOND], 0.1, []),
    (ARFIMA, [LAG] * 3, 0.1, []),
    (ARFIMA, [LAG] * 5, 0.05, [[0.0]]),
    (ARFIMA, [LAG] * 8, 0.03, []),
    (ARFIMA, [MA] + [LAG] * 3, 0.03, [[0.0]]),
    (ARFIMA, [MA, SECOND, MA] + [LAG] * 3, 0.03, [[0.0]]),
]
# Prior mean and standard deviation by kind.
_PRIORS = {
    LEVEL: (0.0, math.inf),
    MEMORY: (0.3, 0.6),
    AR: (0.0, 0.9),
    MA: (0.0, 0.8),
    SECOND: (0.0, 0.6),
    CUSP: (0.0, 0.45),
    NOISE: (0.3, 1.3),
    CEPSTRAL: (0.0, 0.5),
    LAG: (0.0, 0.5),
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
            table[:START, : len(kinds)] = [kinds, means, spreads**-2]
            table[START, 1 : 1 + len(start)] = start
            headers.append([family, shape, len(kinds), math.log(weight)])
            tables.append(table)
    return np.array(headers), np.array(tables)


@kernel
def _misfit_z(ratios: Floats, counts: Floats) -> float:
    """The deviance of the bands from a fit, as a z-score."""
    deviance, free = 0.0, -3.0
    for b in range(len(counts)):
        if counts[b] > 0:
            deviance += (
                2 * counts[b] * (ratios[b] - 1 - math.log(ratios[b])) / (1 + 1 / (6 * counts[b]))
            )
            free += 1
    return ((deviance / free) ** (1 / 3) - 1 + 2 / (9 * free)) * math.sqrt(4.5 * free)


@helper
def _lowest_slope(power: Floats, ratios: Floats, rows: Floats) -> float:
    """The d that a fitted spectrum shows over its lowest bands."""
    top = _LOWEST_BANDS
    rise = math.log(power[0] * ratios[top] / (ratios[0] * power[top]))
    return rise / (rows[MEMORY_SLOPE, 0] - rows[MEMORY_SLOPE, top])


@kernel
def _average(
    power: Floats,
    counts: Floats,
    pilot: float,
    rows: Floats,
    shapes: Floats,
    headers: Floats,
    models: Floats,
) -> tuple[Floats, Floats]:
    """Weight, d and standard deviation of each model; the best model's residual ratios."""
    mixture, ratios = np.empty((len(models), 3)), np.empty((len(models), len(power)))
    thetas = np.empty((len(models), MOST_PARAMETERS))
    best, low_d = 0, regression_d(power, counts, rows[MEMORY_SLOPE], len(power) // 2)
    for k in range(len(models)):
        shape, size = int(headers[k, _SHAPE]), int(headers[k, _SIZE])
        evidence, variance, thetas[k, 1] = -np.inf, 1.0, pilot
        same_family = k > 0 and headers[k, _FAMILY] == headers[k - 1, _FAMILY]
        # From a poor start a large model can settle on d + 1 and a unit root. So it starts from the
        # best d so far, and any second time from the slope at low frequencies.
        start = pilot if size <= 4 else low_d if same_family else thetas[best, 1]
        if shape != FBM or pilot > 0.3:
            evidence, variance = fit_model(
                shape, models[k], size, start, power, counts, rows, shapes, thetas[k], ratios[k]
            )
        large = size > 4 and models[k, KIND, size - 1] != NOISE
        if large and abs(_lowest_slope(power, ratios[k], rows) - thetas[k, 1]) > _MOST_HIDDEN:
            evidence = -np.inf  # A root near 1 is cancelling a whole unit of d.
        if k == 0:
            pilot = thetas[0, 1]
        if same_family and abs(thetas[k, 1] - thetas[k - 1, 1]) < math.sqrt(variance):
            # Two starts found one mode, which must count once.
            if evidence + headers[k, _LOG_PRIOR] > mixture[k - 1, 0] + 1:
                mixture[k - 1, 0] = -np.inf
            else:
                evidence = -np.inf
        mixture[k, 0] = evidence + headers[k, _LOG_PRIOR] if evidence == evidence else -np.inf
        mixture[k, 1], mixture[k, 2] = thetas[k, 1], math.sqrt(variance)
        if size > 2 and models[k, KIND, 2] in (AR, MA, CEPSTRAL, LAG):
            mixture[k, 2] *= _ARMA_SKEW
        if mixture[k, 0] > mixture[best, 0]:
            best = k
    top, total = mixture[best, 0], 0.0
    for k in range(len(models)):
        mixture[k, 0] = math.exp(mixture[k, 0] - top)
        total += mixture[k, 0]
    for k in range(len(models)):
        mixture[k, 0] /= total
    return mixture, ratios[best]


def infer_averaged(n: int, diagnosis: Diagnosis) -> Estimate:
    bands, faults, period = diagnosis.bands, diagnosis.faults, diagnosis.period
    spiky = "outliers" in faults
    if spiky:
        bands = tapered_bands(diagnosis.transform, diagnosis.masked, n)
    elif echo := remove_echo(diagnosis.transform, diagnosis.masked, n):
        transform, lag = echo
        bands, period = banded(transform[None], diagnosis.masked[None], n)[0], period or float(lag)
        # A bend that was only the ripple's has gone with it.
        faults = faults - {"scaling_break"} | {"seasonal"}
    layout, power, counts, pilot = bands.layout, bands.power, bands.counts, bands.rough_d
    narrowed = False
    while True:
        mixture, ratios = _average(
            power, counts, pilot, layout.rows, layout.shapes, *_model_table()
        )
        # If no model fits, leave out the high frequencies: only the low ones define d.
        kept = np.cumsum(counts) <= counts.sum() * _KEPT_SHARE
        # Spikes ripple the whole periodogram, and narrowing would not escape them.
        misfit = _misfit_z(ratios, counts) > _MISFIT_Z and not spiky
        if not misfit or counts[kept].sum() < _FEWEST_FREQUENCIES:
            break
        counts, narrowed = counts * kept, True
    mixture = mixture[mixture[:, 0] > 1e-6]
    if not len(mixture):
        raise NoEstimateError("the series is a pure cycle, or constant at some scales")
    # For the point estimate, flatter weights let rival models check a lucky winner, and vague
    # models count for less. The interval keeps the plain weights.
    leaning = mixture.copy()
    leaning[:, 0] = mixture[:, 0] ** 0.8 / mixture[:, 2] ** 1.35
    d = quantile(leaning, 0.5)
    low, high = central_interval(mixture, 0.95)
    shown = np.flatnonzero(counts > 0)[::-1]
    observed = np.log(power[shown])
    return Estimate(
        d=d,
        stderr=(high - low) / (2 * 1.959963984540054),
        n=n,
        method="auto",
        warnings=warning_codes(faults, d, scaling_break=narrowed or bands.bends),
        period=period,
        scales=tuple((2 * np.pi / layout.rows[FREQUENCY, shown]).tolist()),
        observed=tuple(observed.tolist()),
        fitted=tuple((observed - np.log(ratios[shown])).tolist()),
        _mixture=tuple(map(tuple, mixture.tolist())),
    )
