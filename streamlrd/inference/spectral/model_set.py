"""Every model of the default method, fitted to each of many periodograms."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from streamlrd._jit import helper, kernel
from streamlrd._types import Floats, Ints
from streamlrd.inference.diagnostics.bands import regression_d
from streamlrd.inference.spectral import tuning
from streamlrd.inference.spectral.spectra import (
    AR,
    CEPSTRAL,
    CUSP,
    FBM,
    FGN,
    LAG,
    LEVEL,
    MA,
    MEMORY,
    NOISE,
    PARAMETER,
    POLE,
    SLOW,
    SQUARE,
    Grid,
)
from streamlrd.inference.spectral.whittle_fit import (
    MOST_PARAMETERS,
    Periodogram,
    Workspace,
    fit_model,
    new_workspace,
)

# One start of one model. `again` marks a further start of the model before it.
START = np.dtype(
    [(name, np.int64) for name in ("core", "size", "again", "may_hide")]
    + [(name, np.float64) for name in ("log_prior", "lowest_d", "skew")]
)
FIT = np.dtype([(name, np.float64) for name in ("evidence", "d", "stderr")])
_LARGE = 5  # parameters
_D_KNOTS = np.linspace(-1, 2, len(tuning.D_PRIOR))


class Fitted(NamedTuple):
    """By periodogram: every start's FIT, and the best one's index, parameters and ratios."""

    fits: np.ndarray
    best: Ints
    thetas: Floats
    ratios: Floats  # Of the periodogram to the fit.


@cache
def model_table(models: tuple[tuning.Model, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each START, and its row of PARAMETERs."""
    starts, rows = [], []
    for weight, core, parts, further, own_prior in models:
        kinds = [LEVEL, MEMORY, *parts]
        priors = [tuning.PRIORS[kind] for kind in kinds]
        priors[2:3] = [own_prior] if own_prior else priors[2:3]
        means, spreads = np.array(priors).T
        # With d <= 0, added noise would itself set the memory.
        added = 0.03 if POLE in parts else 0.15 if NOISE in parts else -1.5
        lowest = max({FBM: 0.52, FGN: -0.48}.get(core, -1.5), added)
        # Any lower, a root near 1 would only make a copy of the plain model at d + 1.
        lowest = max(lowest, -0.35) if own_prior else lowest
        skew = tuning.ARMA_SKEW if {AR, MA, CEPSTRAL, LAG, POLE} & {*parts} else 1.0
        may_hide = len(kinds) >= _LARGE and not {NOISE, SLOW, SQUARE} & {*parts}
        usual = (0.15 * (CUSP in parts or NOISE in parts), *means[2:])
        for k, start in enumerate(further if own_prior else (usual, *further)):
            row = np.zeros(MOST_PARAMETERS, PARAMETER)
            row[: len(kinds)] = list(zip(kinds, means, spreads**-2, 0 * means, strict=True))
            row["start"][1 : 1 + len(start)] = start
            rows.append(row)
            starts.append((core, len(kinds), k > 0, may_hide, math.log(weight), lowest, skew))
    return np.array(starts, START), np.array(rows)


@helper
def _lowest_slope(power: Floats, ratios: Floats, grid: Grid) -> float:
    """The d that a fitted spectrum shows over its lowest bands."""
    top = tuning.LOWEST_BANDS
    rise = np.log(power[0] * ratios[top] / (ratios[0] * power[top]))
    return rise / (grid.slopes[0] - grid.slopes[top])


@kernel
def _fit_all(
    starts: np.ndarray, parameters: np.ndarray, data: Periodogram, pilot: float,
    grid: Grid, work: Workspace, fits: np.ndarray, thetas: Floats, ratios: Floats,
) -> None:  # fmt: skip
    best, low_d = 0, regression_d(data.power, data.counts, grid.slopes, 0, len(data.power) // 2)
    for k in range(len(starts)):
        model, fit = starts[k], fits[k]
        # From a poor start a large model can settle on d + 1 and a unit root. So it starts from the
        # best d so far, and any second time from the slope at low frequencies.
        start = pilot if model["size"] < _LARGE else low_d if model["again"] else fits[best]["d"]
        evidence, variance, thetas[k, 1] = -np.inf, 1.0, pilot
        if model["core"] != FBM or pilot > 0.3:
            own, lowest = parameters[k, : model["size"]], model["lowest_d"]
            evidence, variance = fit_model(
                model["core"], own, start, lowest, data, grid, work, thetas[k], ratios[k]
            )
        d, evidence = thetas[k, 1], evidence + model["log_prior"]
        hidden = abs(_lowest_slope(data.power, ratios[k], grid) - d) > tuning.MOST_HIDDEN
        if math.isnan(evidence) or (model["may_hide"] and hidden):
            evidence = -np.inf
        if model["again"] and abs(d - fits[k - 1]["d"]) < np.sqrt(variance):
            # Two starts found one mode, which must count once.
            if evidence > fits[k - 1]["evidence"] + 1:
                fits[k - 1]["evidence"] = -np.inf
            else:
                evidence = -np.inf
        fit["evidence"], fit["d"], fit["stderr"] = evidence, d, np.sqrt(variance) * model["skew"]
        pilot, best = d if k == 0 else pilot, k if evidence > fits[best]["evidence"] else best


def fit_models(
    power: Floats, counts: Floats, pilots: Floats, grid: Grid, models: tuple[tuning.Model, ...]
) -> Fitted:
    (starts, parameters), (count, bands) = model_table(models), power.shape
    found = Fitted(
        np.empty((count, len(starts)), FIT),
        np.empty(count, np.int64),
        np.empty((count, MOST_PARAMETERS)),
        np.empty_like(power),
    )
    thetas, ratios = np.zeros((len(starts), MOST_PARAMETERS)), np.ones((len(starts), bands))
    work = new_workspace(bands)
    for k in range(count):
        data = Periodogram(power[k], counts[k])
        _fit_all(starts, parameters, data, pilots[k], grid, work, found.fits[k], thetas, ratios)
        best = found.best[k] = found.fits["evidence"][k].argmax()
        found.thetas[k], found.ratios[k] = thetas[best], ratios[best]
    return found


def with_prior_on_d(fits: np.ndarray) -> Floats:
    """Each fit's log evidence, under the family's law of d."""
    return fits["evidence"] + np.interp(fits["d"], _D_KNOTS, tuning.D_PRIOR)


def total_evidence(fits: np.ndarray) -> Floats:
    return np.logaddexp.reduce(fits["evidence"], axis=-1)


def mixture_of(fits: np.ndarray) -> Floats:
    """By periodogram and model: weight, mean and standard deviation. All weights 0 if none fit."""
    evidence = with_prior_on_d(fits) - tuning.INTERVAL_LEANING * np.log(fits["stderr"])
    weights = np.exp(evidence - evidence.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    parts = np.empty((*weights.shape, 3))
    parts[..., 0], parts[..., 1], parts[..., 2] = weights, fits["d"], fits["stderr"]
    parts[~(weights > 1e-6)] = 0.0, 0.0, 1.0
    return parts


def point_estimates(
    mixtures: Floats, flatter: float = tuning.FLATTER, leaning: float = tuning.LEANING
) -> Floats:
    weights = mixtures[..., 0] ** flatter / mixtures[..., 2] ** (
        leaning - flatter * tuning.INTERVAL_LEANING
    )
    return np.vecdot(weights, mixtures[..., 1]) / weights.sum(axis=1)
