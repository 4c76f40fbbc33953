"""d averaged over the catalogue, each model weighted by its evidence (Hoeting et al. 1999)."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from streamlrd.core.arrays import Floats
from streamlrd.spectral import shapes, whittle
from streamlrd.spectral.bands import Bands
from streamlrd.spectral.catalogue import (
    ANY_D,
    LOCAL_MODELS,
    MODELS,
    WEIGHTS,
    Model,
    log_prior_of_d,
)

MISFIT_Z = 3.1  # One periodogram in a thousand strays this far from its own model.
_KEPT_SHARE, _FEWEST_FREQUENCIES = 0.6, 12  # At each cut of the frequencies, and after the last.
_BELOW_CUT_OFF = 0.85  # Above this share of a low-pass filter's cut-off, thinning has aliased.
_DOUBTFUL_Z, _LARGE, _STARTS = 2.3, 6, 5
_LEAST_COUNT = 1e-3
_LOWEST_FEW, _HIDDEN = 8, 0.15
_NODES, _NODE_WEIGHTS = hermegauss(21)
_NODE_WEIGHTS /= _NODE_WEIGHTS.sum()
# For the point estimate, vague models count for less: weight / error ** LEANING.
LEANING = 1.5


class Posterior(NamedTuple):
    """The fits to `bands`, which stop at the frequency `top`, with each one's log posterior."""

    fitted: whittle.Fitted
    logs: Floats
    law: Floats  # By model: the mean and the standard deviation of d.
    bands: Bands
    lowest: float
    top: float
    misfit: float  # The least of any model, as a z-score.
    # Where the top had to be cut, it could as well have been cut lower. That gives this law of d.
    if_cut_lower: Floats | None = None

    @property
    def log_evidence(self) -> float:
        return float(np.logaddexp.reduce(self.logs))

    @property
    def weights(self) -> Floats:
        return np.exp(self.logs - self.log_evidence)

    @property
    def mixture(self) -> Floats:
        """The law of d, as rows of weight, mean and standard deviation."""
        own = np.column_stack([self.weights, self.law])[self.weights > 1e-5]
        return (
            own if self.if_cut_lower is None else np.vstack([own, self.if_cut_lower]) * [0.5, 1, 1]
        )

    def chance_of(self, part: shapes.Part) -> float:
        return float(self.weights @ [model.has(part) for model in self.fitted.models])

    def log_spectra(self, frequencies: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return whittle.spectra_at(self.fitted, shapes.Grid(frequencies, self.lowest, self.top))


def weigh(
    bands: Bands, models: tuple[Model, ...], lowest: float, top: float, has_steps: bool = False
) -> Posterior:
    """The posterior over models.

    Level shifts too small to find have the spectrum of a faint random walk. They are believed in
    only where the series `has_steps` that were large enough to find.
    """
    bands = bands.where((bands.counts > _LEAST_COUNT) & (bands.frequencies <= top))
    fitted = whittle.fit(bands, models, lowest, top)
    # A poor fit, or a large model, may have stopped at a local optimum.
    is_large = whittle.table_of(models).sizes[fitted.log_evidence.argmax()] >= _LARGE
    if is_large or _least_misfit(bands, fitted) > _DOUBTFUL_Z:
        others = whittle.fit(bands, models, lowest, top, ranks=range(1, _STARTS))
        fitted = whittle.best_of([fitted, others])
    priors = [
        WEIGHTS.get(m.name, 1.0) if has_steps or not m.has(shapes.small_steps) else 1e-300
        for m in models
    ]
    log_factors, law = _under_prior_of_d(fitted)
    logs = fitted.log_evidence + np.log(priors) + log_factors - _hiding(fitted, lowest, top)
    misfit = _least_misfit(bands, fitted)
    return Posterior(fitted, np.nan_to_num(logs, nan=-np.inf), law, bands, lowest, top, misfit)


def _least_misfit(bands: Bands, fitted: whittle.Fitted) -> float:
    return min(
        whittle.misfit(bands, fitted.spectra[k]) for k in np.argsort(-fitted.log_evidence)[:3]
    )


def _has_broad_d(fitted: whittle.Fitted) -> np.ndarray:
    return np.array([model.d[:2] == ANY_D[:2] for model in fitted.models])


def _under_prior_of_d(fitted: whittle.Fitted) -> tuple[Floats, Floats]:
    """Exchange the broad normal law of d that the fits hold for the prior of the family.

    By model: the log of the factor on its evidence, and a row with d's new mean and standard
    deviation. All three are integrals over the fit's normal law of d, by Gauss-Hermite quadrature.
    """
    d = fitted.d[:, None] + fitted.stderr[:, None] * _NODES
    log_ratios = log_prior_of_d(d) + (d - ANY_D.mean) ** 2 / 2 + np.log(2 * np.pi) / 2
    is_served = (d > ANY_D.low) & (d < ANY_D.high) | (abs(_NODES) < 1)
    weights = _NODE_WEIGHTS * np.where(
        _has_broad_d(fitted)[:, None], np.exp(log_ratios) * is_served, 1.0
    )
    factors = weights.sum(axis=1)
    means = np.vecdot(weights, d) / factors
    variances = np.vecdot(weights, (d - means[:, None]) ** 2) / factors
    return np.log(factors), np.column_stack([means, np.sqrt(variances)])


def _hiding(fitted: whittle.Fitted, lowest: float, top: float) -> Floats:
    """A large ARMA part can hide a unit root, and so give d - 1 or d + 1.

    This is a penalty on such a model, unless its slope is near d at the lowest frequencies.
    """
    grid = shapes.Grid(lowest * np.array([1, _LOWEST_FEW]), lowest, top)
    with np.errstate(all="ignore"):
        shown = np.diff(whittle.spectra_at(fitted, grid))[:, 0] / np.diff(grid.slopes)
    may_hide = [model.is_tilted_by_d and len(model.parts) > 0 for model in fitted.models]
    return (_has_broad_d(fitted) & may_hide) * ((shown - fitted.d) / _HIDDEN) ** 2 / 2


def posterior_of(
    bands: Bands, lowest: float, has_steps: bool = False, is_low_pass: bool = False
) -> Posterior:
    """If no model fits, high frequencies are left out until one does: only low ones define d."""
    models, top = (LOCAL_MODELS, _BELOW_CUT_OFF * np.pi) if is_low_pass else (MODELS, np.pi)
    found = weigh(bands, models, lowest, top, has_steps)
    while not found.misfit < MISFIT_Z and (lower := _cut(bands, found)):
        found = lower
        if found.misfit < MISFIT_Z and (lower := _cut(bands, found)):
            found = found._replace(if_cut_lower=lower.mixture)
    return found


def _cut(bands: Bands, found: Posterior) -> Posterior | None:
    kept = bands.counts[bands.frequencies <= found.top * _KEPT_SHARE]
    if min(kept.sum(), np.sum(kept > _LEAST_COUNT)) < _FEWEST_FREQUENCIES:
        return None
    return weigh(bands, LOCAL_MODELS, found.lowest, found.top * _KEPT_SHARE)


def point_estimate(mixture: Floats, leaning: float | None = None) -> float:
    weights = mixture[:, 0] / mixture[:, 2] ** (LEANING if leaning is None else leaning)
    return float(weights @ mixture[:, 1] / weights.sum())
