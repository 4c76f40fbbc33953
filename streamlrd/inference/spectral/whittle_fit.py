"""One spectral model fitted to a banded periodogram by penalised Whittle (1953) likelihood."""

from typing import NamedTuple

import numpy as np

from streamlrd._jit import helper
from streamlrd._types import Floats
from streamlrd.inference.spectral.spectra import Grid, Spectrum, evaluate

MOST_PARAMETERS = 10
_MOST_STEPS, _SMALL_GAIN, _SMALL_STEP, _RETREAT, _HIGHEST_D = 40, 0.01, 1e-3, 0.3, 2.5


class Periodogram(NamedTuple):
    power: Floats
    counts: Floats


class Workspace(NamedTuple):
    spectrum: Spectrum
    factor: Floats  # The Cholesky factor of the information.
    step: Floats
    trial: Floats


def new_workspace(bands: int) -> Workspace:
    spectrum = Spectrum(np.empty(bands), np.empty(bands), np.empty((MOST_PARAMETERS + 1, bands)))
    return Workspace(spectrum, np.empty((MOST_PARAMETERS,) * 2), *np.empty((2, MOST_PARAMETERS)))


@helper
def _cost(parameters: np.ndarray, theta: Floats, data: Periodogram, fit: Spectrum) -> float:
    """The sum of log f + I / f, less the log prior. `fit.factors` becomes I / f.

    The best level has a closed form, which makes far starts safe.
    """
    cost = level = count = 0.0
    for b in range(len(data.power)):
        whole = fit.logs[b] + (np.log(fit.factors[b]) if fit.factors[b] != 1 else 0.0)
        fit.factors[b] = data.power[b] * np.exp(-whole)
        level += data.counts[b] * fit.factors[b]
        cost, count = cost + data.counts[b] * whole, count + data.counts[b]
    for b in range(len(data.power)):
        fit.factors[b] *= count / level
    for p in range(1, len(parameters)):
        gap = theta[p] - parameters[p]["mean"]
        cost += parameters[p]["precision"] * gap * gap / 2
    return cost + count * np.log(level / count)


@helper
def _weighted_dot(weights: Floats, left: Floats, right: Floats) -> float:
    """In two running sums, so that neither waits for the other."""
    even = odd = 0.0
    for b in range(len(weights) // 2):
        even += weights[2 * b] * left[2 * b] * right[2 * b]
        odd += weights[2 * b + 1] * left[2 * b + 1] * right[2 * b + 1]
    return even + odd + (weights[-1] * left[-1] * right[-1] if len(weights) & 1 else 0.0)


@helper
def _scoring_step(parameters: np.ndarray, theta: Floats, counts: Floats, work: Workspace) -> float:
    """Solve information @ step = score, by Cholesky's method. Returns twice the expected gain."""
    size, factor, step, gain = len(parameters), work.factor, work.step, 0.0
    excess, slopes = work.spectrum.factors, work.spectrum.slopes
    for b in range(len(counts)):
        excess[b] -= 1
    for p in range(size):
        precision = parameters[p]["precision"]
        step[p] = _weighted_dot(counts, slopes[p], excess)
        step[p] += precision * (parameters[p]["mean"] - theta[p])
        for q in range(p + 1):
            rest = _weighted_dot(counts, slopes[p], slopes[q]) + (precision if p == q else 0.0)
            for k in range(q):
                rest -= factor[p, k] * factor[q, k]
            factor[p, q] = np.sqrt(rest) if p == q else rest / factor[q, q]
            step[p] = step[p] / factor[p, p] if p == q else step[p] - factor[p, q] * step[q]
        gain += step[p] * step[p]
    for p in range(size - 1, -1, -1):
        for q in range(p + 1, size):
            step[p] -= factor[q, p] * step[q]
        step[p] /= factor[p, p]
    return gain


@helper
def _laplace(parameters: np.ndarray, cost: float, work: Workspace) -> tuple[float, float]:
    """The log evidence by Laplace's approximation, and the d entry of the inverse information."""
    factor, column = work.factor, work.step
    evidence, variance = -cost - np.log(factor[0, 0]), 0.0
    for p in range(1, len(parameters)):
        evidence += np.log(parameters[p]["precision"]) / 2 - np.log(factor[p, p])
        column[p] = p == 1
        for q in range(1, p):
            column[p] -= factor[p, q] * column[q]
        column[p] /= factor[p, p]
        variance += column[p] * column[p]
    return evidence, variance


@helper
def fit_model(
    core: int, parameters: np.ndarray, pilot: float, lowest: float, data: Periodogram,
    grid: Grid, work: Workspace, theta: Floats, ratios: Floats,
) -> tuple[float, float]:  # fmt: skip
    """Fisher scoring. Fills `theta` and periodogram/fit `ratios`; returns log evidence, var(d)."""
    size, trial, step, cost = len(parameters), work.trial, work.step, np.inf
    for p in range(size):
        trial[p] = parameters[p]["start"]
    trial[1] = max(trial[1] + pilot, lowest + 0.05)
    for _ in range(_MOST_STEPS):
        evaluate(core, parameters, trial, grid, work.spectrum)
        trial_cost, longest = _cost(parameters, trial, data, work.spectrum), 0.0
        better = trial_cost < cost
        if better:
            cost = trial_cost
            for p in range(size):
                theta[p] = trial[p]
            for b in range(len(ratios)):
                ratios[b] = work.spectrum.factors[b]
            if not _scoring_step(parameters, theta, data.counts, work) >= _SMALL_GAIN:
                break
        if cost == np.inf:
            return -np.inf, 1.0
        for p in range(1, size):
            step[p] *= 1.0 if better else _RETREAT
            longest = max(longest, abs(step[p]))
        if longest <= _SMALL_STEP and trial_cost > cost:
            break
        for p in range(1, size):
            step[p] /= max(longest, 1.0)
            trial[p] = theta[p] + step[p]
        trial[1] = min(max(trial[1], lowest), _HIGHEST_D)
    return _laplace(parameters, cost, work)
