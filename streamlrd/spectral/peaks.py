"""Broad peaks in a spectrum, such as the alpha rhythm of an EEG, weighed by their evidence.

    log power = a power law + g + a bump for each peak + sampling error.

g is a smooth random curve in log f, so that a knee is no peak. Peaks are added one at a time where
they gain most, and all are then refitted. Each number of peaks, kind of bump and size of g has its
evidence by Laplace's approximation, and they are averaged by it.
"""

from math import lgamma
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import softmax

from streamlrd.core.arrays import Floats
from streamlrd.core.lines import fit_line
from streamlrd.core.result import Peak
from streamlrd.spectral.bands import Bands, log_errors, unbiased_logs

# `python -m replay.accuracy.peaks` measures what these give.
CURVES = 0.02, 0.1, 0.4, 1.6  # Deviations of g, with equal prior chances.
ROUGH = 0.25  # The share of g that is a Matern curve, and can follow the edge of a filter.
PEAK_ODDS = 0.3  # Of one more peak.
# A peak's parameters are the logs of a, of s / centre, and of the centre. The priors of the first
# two have these means and deviations: 3 times the power, and a width of a quarter of the centre.
_MEANS, _DEVIATIONS = np.array([0.0, -2.1, 0.0]), np.array([0.7, 0.5, 1e3])
_TRIED_WIDTHS, _WIDEST = (0.03, 0.06, 0.11, 0.2, 0.3), 0.35
_NUDGE = 1e-6  # The step of the numerical derivatives.
_FLANK = 2.0  # Widths, from a centre to an end of the range.
_ANY_LINE = 30.0  # A prior so broad that it is flat.
_MOST_PEAKS, _MOST_STEPS, _FEWEST_BANDS = 6, 12, 8  # They bound the work.
_HOPELESS, _SETTLED = 5.0, 0.02  # Deviances: too little for a peak's gain, and for a step's.


class Peaks(NamedTuple):
    """`shape` is their mean log gain by band, given that there are any, and `spread` the root of
    its covariance. `listed` has those of the likeliest model.
    """

    chance: float
    shape: Floats
    spread: Floats
    listed: tuple[Peak, ...]


class _Model(NamedTuple):
    evidence: float
    theta: Floats  # A row for each peak.
    shape: Floats
    spread: Floats
    whitener: Floats


def _bumps(theta: Floats, f: Floats, tilt: float | None) -> Floats:
    """The log gain of each, for its height a, its width s and its centre c, with z = (f - c) / s.

    With no `tilt` it is a exp(-z^2 / 2), as in Donoghue et al. (2020). Otherwise it is that of a
    resonance, log(1 + (e^a - 1) (f / c)^tilt / (1 + z^2)). That multiplies the spectrum if the tilt
    is 0, and is added to it if the tilt is the spectrum's exponent.
    """
    height, width, centre = (np.exp(theta[..., k, None]) for k in range(3))
    z = (f / centre - 1) / width
    if tilt is None:
        return height * np.exp(-z * z / 2)
    return np.log1p(np.expm1(height) * (f / centre) ** tilt / (1 + z * z))


def _inside(theta: Floats, f: Floats) -> Floats:
    """A peak must fall away on both sides within the range, or it cannot be told from a bend."""
    theta = np.clip(theta, *np.log([(0.01, 0.01, f[0] * 1.03), (30, _WIDEST, f[-1] / 1.03)]))
    centres = np.exp(theta[:, 2])
    room = np.minimum(f[-1] / centres - 1, 1 - f[0] / centres) / _FLANK
    return np.column_stack([theta[:, 0], np.minimum(theta[:, 1], np.log(room)), theta[:, 2]])


def _whiteners(f: Floats, errors: Floats) -> list[Floats]:
    """For each size of g, the inverse root of the covariance of all but the peaks."""
    u = np.log(f) - np.log(f).mean()
    apart, fixed = abs(u[:, None] - u), np.diag(errors**2) + _ANY_LINE**2 * (1 + np.outer(u, u))
    curve = np.exp(-(apart**2) / 2) + ROUGH**2 * (1 + 2 * apart) * np.exp(-2 * apart)
    roots = (np.linalg.cholesky(fixed + size**2 * curve) for size in CURVES)
    return [solve_triangular(own, np.eye(len(f)), lower=True) for own in roots]


def _fitted(theta: Floats, f: Floats, logs: Floats, whitener: Floats, tilt: float | None) -> _Model:
    """By Gauss-Newton steps, which are halved until they gain."""
    precisions = np.tile(_DEVIATIONS**-2.0, len(theta))

    def deviance(theta: Floats) -> float:
        left = whitener @ (logs - _bumps(theta, f, tilt).sum(axis=0))
        return float(left @ left + precisions @ (theta - _MEANS).ravel() ** 2)

    least = deviance(theta := _inside(theta, f))
    for _ in range(_MOST_STEPS):
        bumps = _bumps(theta, f, tilt)
        nudged = _bumps(theta[:, None] + _NUDGE * np.eye(3), f, tilt)
        derivatives = ((nudged - bumps[:, None]) / _NUDGE).reshape(-1, len(f))
        white = derivatives @ whitener.T
        information = white @ white.T + np.diag(precisions + 1e-3)
        scores = (
            white @ (whitener @ (logs - bumps.sum(axis=0))) - precisions * (theta - _MEANS).ravel()
        )
        step = np.linalg.solve(information, scores).reshape(-1, 3)
        for halvings in range(4):
            tried = _inside(theta + step / 2**halvings, f)
            if (found := deviance(tried)) < least - _SETTLED:
                break
        else:
            break
        theta, least = tried, found
    root = np.linalg.cholesky(information)
    # The centre is uniform in its logarithm, and the peaks may come in any order.
    prior = PEAK_ODDS * np.sqrt(2 * np.pi) / np.log(f[-1] / f[0]) / _DEVIATIONS[:2].prod()
    evidence = len(theta) * np.log(prior) + lgamma(len(theta) + 1) - least / 2
    evidence += np.log(whitener.diagonal()).sum() - np.log(root.diagonal()).sum()
    return _Model(
        evidence,
        theta,
        bumps.sum(axis=0),
        solve_triangular(root, derivatives, lower=True),
        whitener,
    )


def _one_more(model: _Model, f: Floats, logs: Floats) -> Floats | None:
    """With the peak that would gain most, by a matched filter; None if none would."""
    tried = _inside(np.log([(1.0, width, centre) for width in _TRIED_WIDTHS for centre in f]), f)
    white = _bumps(tried, f, None) @ model.whitener.T
    scores = np.maximum(white @ (model.whitener @ (logs - model.shape)), 0)
    heights = scores / (np.vecdot(white, white) + 1)
    if (heights * scores).max() < _HOPELESS:
        return None
    best = (heights * scores).argmax()
    return np.vstack([model.theta, [np.log(heights[best]), *tried[best, 1:]]])


def peaks_in(bands: Bands) -> Peaks:
    """The bands must be narrower than the peaks."""
    f, logs, none = bands.frequencies, unbiased_logs(bands), 0 * bands.frequencies
    if len(f) < _FEWEST_BANDS:
        return Peaks(0.0, none, none[None], ())
    logs, whiteners = logs - logs.mean(), _whiteners(f, log_errors(bands))
    tilts = None, 0.0, -float(fit_line(np.log(f), logs, bands.counts).slope)
    plain = [_fitted(np.empty((0, 3)), f, logs, own, None) for own in whiteners]
    models = latest = plain * len(tilts)
    for _ in range(_MOST_PEAKS):
        if (theta := _one_more(max(latest, key=lambda own: own.evidence), f, logs)) is None:
            break
        latest = [_fitted(theta, f, logs, own, tilt) for tilt in tilts for own in whiteners]
        models = models + latest
    weights = softmax([own.evidence for own in models])
    counts = np.array([len(own.theta) for own in models])
    if not (chance := float(weights @ (counts > 0))):
        return Peaks(0.0, none, none[None], ())
    given = weights * (counts > 0) / chance
    shape = given @ np.array([own.shape for own in models])
    rows = [
        np.vstack([own.spread, own.shape - shape]) * w**0.5
        for own, w in zip(models, given, strict=True)
    ]
    # The k-th peak to be found is there if the model has k or more.
    chances = [float(weights @ (counts > k)) for k in range(counts.max())]
    likely = sum(own > 0.5 for own in chances)
    best = max((own for own in models if len(own.theta) == likely), key=lambda own: own.evidence)
    listed = (
        Peak(
            centre / (2 * np.pi), width * centre / np.pi, height / float(np.log(10)), min(own, 1.0)
        )
        for (height, width, centre), own in zip(np.exp(best.theta).tolist(), chances, strict=False)
    )
    return Peaks(chance, shape, np.vstack(rows), tuple(sorted(listed)))


def under_peaks(bands: Bands, fine: Bands) -> tuple[Bands, float, Peaks]:
    """The bands less the peaks that `fine` shows, and the error that this adds to a slope's d."""
    found = peaks_in(fine)
    nearest = abs(np.log(fine.frequencies[:, None] / bands.frequencies)).argmin(axis=1)
    counts = np.bincount(nearest, fine.counts, len(bands.counts))

    def means(values: Floats) -> Floats:
        return np.bincount(nearest, fine.counts * values, len(counts)) / counts

    # Fine bands lie to one side of a band's centre, so each is carried there along the slope.
    x = -2 * np.log(fine.frequencies)
    x -= np.average(x, weights=fine.counts)
    weights, flat = fine.counts * x / (fine.counts @ x**2), fine.power * np.exp(-found.shape)
    carried = (fine.frequencies / bands.frequencies[nearest]) ** (2 * weights @ np.log(flat))
    power = np.where(counts > 0, means(flat * carried), bands.power)
    variance = (
        np.sum((found.spread @ weights) ** 2) + (1 - found.chance) * (found.shape @ weights) ** 2
    )
    blended = bands.power ** (1 - found.chance) * power**found.chance
    return bands._replace(power=blended), float(np.sqrt(found.chance * variance)), found
