"""The one fitter: Whittle's (1953) likelihood for many models at once, by Fisher scoring.

With band powers I, counts m and a model spectrum g, minus the log likelihood is
sum m (log g + I / g). A model's evidence is the integral of likelihood times prior, by Laplace's
approximation. Parameter 0 is the log level, and parameter 1 is d.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.spectral import shapes
from streamlrd.spectral.bands import Bands
from streamlrd.spectral.catalogue import Model, Normal
from streamlrd.spectral.shapes import Grid, Part

_NUDGE = 1e-6  # The step of the numerical derivatives.
_DRAWS, _NODES = 192, 40  # Of the prior, and frequencies, in the table that fits start from.
_MOST_STEPS = 60
_OPTIMISM = 3.0  # A fit that is far from its optimum may gain this many times what it expects to.


class Fitted(NamedTuple):
    """By model."""

    models: tuple[Model, ...]
    theta: Floats
    stderr: Floats  # Of d.
    log_evidence: Floats
    spectra: Floats  # At each band, with the floor.

    @property
    def d(self) -> Floats:
        return self.theta[:, 1]


class Table:
    """Models side by side. Each has a row of parameters, padded with zeros that stay put."""

    def __init__(self, models: tuple[Model, ...]) -> None:
        laws = [[Normal(0, 1e3), m.d, *(law for _, own in m.parts for law in own)] for m in models]
        self.sizes = np.array([len(own) for own in laws])
        padded = [own + [Normal(0, 1, 0, 0)] * (self.sizes.max() + 1 - len(own)) for own in laws]
        self.means, self.deviations, self.low, self.high = np.array(padded).transpose(2, 0, 1)
        self.models, self._columns = models, _columns_by_part(models)

    def log_spectra(self, owners: Ints, theta: Floats, grid: Grid) -> Floats:
        """For rows of parameters, each of which belongs to the model `owners` names."""
        logs = np.zeros((len(theta), len(grid.frequencies)))
        for part, columns in self._columns:
            if len(rows := columns[owners, 0].nonzero()[0]):
                own = theta[rows[:, None], columns[owners[rows]]]
                if part in shapes.ADDED:
                    logs[rows] = np.logaddexp(logs[rows], part(own, theta[rows, 1:2], grid))
                else:
                    logs[rows] += part(own, grid)
        return logs + theta[:, :1]

    def with_derivatives(self, owners: Ints, theta: Floats, grid: Grid) -> tuple[Floats, Floats]:
        """Each row's log spectrum, and its derivatives by parameter, by forward differences."""
        rows, nudged = (np.arange(theta.shape[1]) < self.sizes[owners, None]).nonzero()
        moved = theta[rows]
        moved[np.arange(len(rows)), nudged] += _NUDGE * (nudged > 0)
        logs = self.log_spectra(owners[rows], moved, grid)
        own, derivatives = logs[nudged == 0], np.zeros((*theta.shape, len(grid.frequencies)))
        derivatives[rows, nudged] = (logs - own[rows]) / _NUDGE
        derivatives[:, 0] = 1.0
        return own, derivatives


def _columns_by_part(models: tuple[Model, ...]) -> list[tuple[Part, Ints]]:
    """Each part, with the columns of its parameters in each model. Added parts come last.

    A model that lacks the part starts with 0, and one with fewer parameters is padded with -1.
    """
    places: dict[Part, dict[int, range]] = {}
    for k, model in enumerate(models):
        places.setdefault(model.core, {})[k], start = range(1, 2), 2
        for part, laws in model.parts:
            places.setdefault(part, {})[k] = range(start, start := start + len(laws))
    found = []
    for part in sorted(places, key=lambda part: part in shapes.ADDED):
        columns = np.full((len(models), max(map(len, places[part].values()))), -1)
        columns[:, 0] = 0
        for k, own in places[part].items():
            columns[k, : len(own)] = own
        found.append((part, columns))
    return found


table_of = lru_cache(maxsize=32)(Table)


def spectra_at(fitted: Fitted, grid: Grid) -> Floats:
    """Each model's log spectrum at other frequencies."""
    return table_of(fitted.models).log_spectra(np.arange(len(fitted.models)), fitted.theta, grid)


@lru_cache(maxsize=48)
def _draws(models: tuple[Model, ...], lowest: float, top: float) -> tuple[Floats, Floats, Floats]:
    """Parameters drawn from each prior; the nodes; and each draw's log spectrum at the nodes."""
    table, rng = table_of(models), np.random.default_rng(0)
    spread = np.where(table.deviations < 10, table.deviations, 1.2) * (
        np.arange(table.means.shape[1]) > 0
    )
    theta = table.means + spread * rng.standard_normal((_DRAWS, *spread.shape))
    theta[0] = table.means
    theta = np.clip(theta, table.low, table.high).transpose(1, 0, 2)
    nodes = np.union1d(
        np.geomspace(min(lowest, top / 9), top / 8, _NODES // 2),
        np.linspace(top / 7, top, _NODES // 2),
    )
    owners = np.repeat(np.arange(len(models)), _DRAWS)
    logs = table.log_spectra(owners, theta.reshape(-1, theta.shape[2]), Grid(nodes, lowest, top))
    return theta, nodes, logs.reshape(len(models), _DRAWS, -1).astype(np.float32)


def _starts(bands: Bands, models: tuple[Model, ...], grid: Grid, ranks: Sequence[int]) -> Floats:
    """For each rank, that draw of each model, ranked by least squares on the log periodogram.

    The level is free, and so is d where it only tilts the spectrum. Trying many draws keeps a fit
    from stopping at a poor local optimum.
    """
    lowest, top = (
        2.0 ** np.round(np.log2(grid.lowest)),
        1.25 ** np.round(np.log(grid.top) / np.log(1.25)),
    )
    (theta, nodes, logs), table = (
        _draws(models, float(lowest), float(min(top, np.pi))),
        table_of(models),
    )
    nearest = np.rint(np.interp(grid.logs, np.log(nodes), np.arange(len(nodes)))).astype(int)
    weights = np.bincount(nearest, bands.counts, len(nodes))
    signal = np.maximum(bands.power - bands.floor, bands.power / 10)
    centred = np.log(signal) + 1 / (2 * bands.counts + 1)
    y = np.bincount(nearest, bands.counts * centred, len(nodes)) / (weights + 1e-300)
    # No draw fits closely, so no node may count for much more than the low ones.
    weights = np.sqrt(weights * np.minimum(weights, 10))
    x = Grid(nodes, 1.0).slopes
    x_mean = weights @ x / weights.sum()
    gaps = (y - weights @ y / weights.sum()).astype(np.float32) - logs
    loadings = np.array([weights, weights * (x - x_mean)], np.float32)
    shift, tilt = (gaps @ loadings.T).transpose(2, 0, 1)
    information = weights @ (x - x_mean) ** 2 + 1e-9
    is_free = np.array([[m.is_tilted_by_d] for m in models])
    d = np.clip(theta[..., 1] + is_free * tilt / information, table.low[:, 1:2], table.high[:, 1:2])
    moved = d - theta[..., 1]
    cost = gaps**2 @ np.float32(weights) - shift**2 / weights.sum()
    cost += moved * (moved * information - 2 * tilt)
    cost += ((d - table.means[:, 1:2]) / table.deviations[:, 1:2]) ** 2
    chosen = np.argpartition(cost, ranks, axis=1)[:, ranks]
    best = np.tile(np.arange(len(models)), len(ranks)), chosen.T.ravel()
    start = theta[best]
    start[:, 0] = (shift[best] + weights @ y) / weights.sum() - moved[best] * x_mean
    start[:, 1] = d[best]
    return start


class _Point(NamedTuple):
    """By row: minus the log posterior, its gradient, its expected curvature, and the spectrum."""

    cost: Floats
    gradient: Floats
    information: Floats
    spectra: Floats


def _point(bands: Bands, table: Table, owners: Ints, theta: Floats, grid: Grid) -> _Point:
    logs, derivatives = table.with_derivatives(owners, theta, grid)
    spectra = np.exp(logs) + bands.floor
    derivatives *= (1 - bands.floor / spectra)[:, None]
    ratios, precisions = bands.power / spectra, table.deviations[owners] ** -2
    gaps, weighted = theta - table.means[owners], derivatives * bands.counts
    return _Point(
        (np.log(spectra) + ratios) @ bands.counts + np.vecdot(precisions * gaps, gaps) / 2,
        np.vecdot(weighted, 1 - ratios[:, None]) + precisions * gaps,
        weighted @ derivatives.mT + precisions[:, None] * np.eye(theta.shape[1]),
        spectra,
    )


def _log_evidence(at: _Point, log_widths: Floats) -> Floats:
    """`log_widths` is the sum of the logs of the priors' deviations."""
    return -at.cost - np.linalg.slogdet(at.information)[1] / 2 - log_widths


def _scoring_steps(at: _Point, is_held: np.ndarray, damping: Floats) -> Floats:
    """Levenberg's damped steps. A parameter that presses on its bound is held there."""
    ridge = (damping[:, None] + 1e14 * is_held)[:, None] * np.eye(is_held.shape[1])
    return -np.linalg.solve(at.information + ridge, at.gradient[..., None])[..., 0]


@np.errstate(all="ignore")
def fit(
    bands: Bands,
    models: tuple[Model, ...],
    lowest: float,
    top: float = np.pi,
    *,
    tolerance: float = 0.05,
    ranks: Sequence[int] = (0,),
) -> Fitted:
    """Fit each model to a periodogram.

    Parameters
    ----------
    bands
        The periodogram. Every band must have a positive count.
    lowest, top
        The series' first Fourier frequency, and the highest frequency of the fit.
    tolerance
        A fit stops when it expects to gain less than this in log likelihood.
    ranks
        Start from the best draw of each prior, or with 1 from the next best, and so on. With
        several, all are refined together, and each model keeps its best.
    """
    table, grid = table_of(models), Grid(bands.frequencies, lowest, top)
    owners, theta = np.tile(np.arange(len(models)), len(ranks)), _starts(bands, models, grid, ranks)
    low, high = table.low[owners], table.high[owners]
    log_widths = np.log(table.deviations[owners, 1:]).sum(axis=1)
    at = _point(bands, table, owners, theta, grid)
    at.cost[~np.isfinite(at.cost + at.information.sum(axis=(1, 2)))] = np.inf
    at.information[np.isinf(at.cost)] = np.eye(theta.shape[1])
    damping = np.ones(len(owners))
    for _ in range(_MOST_STEPS):
        is_held = np.where(at.gradient > 0, theta <= low, theta >= high)
        steps = _scoring_steps(at, is_held, damping)
        gains = -np.vecdot(steps, at.gradient) / 2
        evidence = _log_evidence(at, log_widths)
        # A model is refined for as long as that could change its weight among the others.
        weights = np.exp(np.minimum(evidence + _OPTIMISM * gains - evidence.max(), 0))
        active = np.flatnonzero((gains * np.sqrt(weights) > tolerance) & np.isfinite(evidence))
        if not len(active):
            break
        steps = steps[active] / np.maximum(abs(steps[active, 1:]).max(axis=1, keepdims=True), 1)
        trial = np.clip(theta[active] + steps, low[active], high[active])
        there = _point(bands, table, owners[active], trial, grid)
        better = (there.cost < at.cost[active]) & np.isfinite(there.information.sum(axis=(1, 2)))
        damping[active] = np.where(better, damping[active] / 4, damping[active] * 8 + 4)
        theta[active[better]] = trial[better]
        for old, new in zip(at, there, strict=True):
            old[active[better]] = new[better]
    stderr = np.sqrt(np.abs(np.linalg.inv(at.information)[:, 1, 1]))
    columns = theta, stderr, _log_evidence(at, log_widths), at.spectra
    by_rank = zip(*(np.split(column, len(ranks)) for column in columns), strict=True)
    return best_of(Fitted(models, *own) for own in by_rank)


def best_of(fits: Iterable[Fitted]) -> Fitted:
    """For each model, the best of several fits."""
    models, *columns = zip(*fits, strict=True)
    stacked = [np.array(column) for column in columns]
    best = np.nan_to_num(stacked[2], nan=-np.inf).argmax(axis=0), np.arange(len(models[0]))
    return Fitted(models[0], *(column[best] for column in stacked))


def misfit(bands: Bands, spectrum: Floats, parameters: int = 3) -> float:
    """The deviance of the bands from a spectrum, as a z-score (Wilson and Hilferty 1931)."""
    ratios, counts = np.maximum(bands.power / spectrum, 1e-9), bands.counts
    deviance = 2 * (counts / (1 + 1 / (6 * counts + 1))) @ (ratios - 1 - np.log(ratios))
    dof = max(np.minimum(2 * counts, 1).sum() - parameters, 1)
    return float(((deviance / dof) ** (1 / 3) - 1 + 2 / (9 * dof)) / np.sqrt(2 / (9 * dof)))
