"""The forecasting model: the next step as a regression on a cascade of exponential means.

The summary z holds means with time scales 1, 2, 4, ..., 512, the mean of all values, and the two
values before the last. The next value is the last one plus w'(F z), where F takes the differences
of neighbouring means and the last two steps. It is Corsi's (2009) HAR model with more scales. The
weights w start where ARFIMA(0, 0.4, 0) would have them, and are learnt by recursive least squares.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import matmul_toeplitz
from scipy.special import stdtrit

from streamlrd.core.arrays import MISSING, Floats
from streamlrd.core.jit import Int, float_fields, helper, kernel, record_at

MEANS, SIZE, WEIGHTS = 11, 13, 12
KEPT = 768  # Past summaries, on which the bands are calibrated.
# `python -m replay.accuracy.forecasts` scores these:
# the prior's d and the variance of each weight under it;
# how much that variance grows in a step; the standard deviations beyond which a lone value is a
# spike; and the rates at which the present and the usual size of an error forget.
_PRIOR_D, _PRIOR_VARIANCE, DRIFT = 0.4, 0.02, 1e-7
_SPIKE, FAST_RATE, _SLOW_RATE = 6.0, 0.06, 0.004
_WARM_UP, _SPIKES_RECALLED, _VAST = 12, 20, 10.0

STATE = float_fields(
    *("steps", "errors"),  # How many it has moved through, and how many it has learnt from.
    "origin",  # The first value.
    *("excess", "before_excess"),  # The last value's two parts, if it may be a spike.
    *("spikes", "lasting"),
    *("present_variance", "usual_variance"),
    summary=SIZE,
    weights=WEIGHTS,
    covariance=(WEIGHTS, WEIGHTS),
    # A ring, with a row for each step: the summary after it, the two variances, and the value.
    past=(KEPT, SIZE + 3),
)


@cache
def feature_matrix() -> Floats:
    """F."""
    pairs = [*((j + 1, j) for j in range(MEANS - 1)), (MEANS, 0), (MEANS + 1, MEANS)]
    return np.array([np.eye(SIZE)[older] - np.eye(SIZE)[newer] for older, newer in pairs])


def rates_after(steps: float) -> Floats:
    """While a stream is young, its slow means are plain averages."""
    return np.maximum(np.append(0.5 ** np.arange(MEANS - 1), 0.0), 1 / (steps + 1))


@cache
def prior_weights() -> Floats:
    """The best for ARFIMA(0, d, 0), shrunk a little where features are nearly the same."""
    lags, rates = np.arange(4096), rates_after(4095)[:, None]
    ratios = (lags[1:] - 1 + _PRIOR_D) / (lags[1:] - _PRIOR_D)
    covariances = np.cumprod(np.append(1.0, ratios))
    means = np.vstack([rates[:-1] * (1 - rates[:-1]) ** lags, np.full(len(lags), rates[-1])])
    filters = feature_matrix() @ np.vstack([means, np.eye(3, len(lags))[1:]])
    with_past = matmul_toeplitz(covariances, filters.T)
    with_step = filters[:, :-1] @ np.diff(covariances)
    return np.linalg.solve(filters @ with_past + 1e-4 * np.eye(WEIGHTS), with_step)


def start(state: Floats) -> None:
    state[:] = 0.0
    own = record_at(STATE, state, 0)
    own.weights, own.covariance = prior_weights(), _PRIOR_VARIANCE * np.eye(WEIGHTS)


@helper
def _expected(own: Any, features: Floats) -> float:
    z, total = own.summary, own.summary[0]
    for j in range(WEIGHTS):
        features[j] = z[j + 1] - z[0 if j == MEANS - 1 else j]
        total += own.weights[j] * features[j]
    return total


@helper
def _learn(own: Any, features: Floats, gain: Floats, error: float, drift: float) -> None:
    """One Kalman update of the weights. An error counts for less where errors are large."""
    variance = (own.present_variance + own.usual_variance + error * error / 8) / 2
    for i in range(WEIGHTS):
        gain[i] = 0.0
        for j in range(WEIGHTS):
            gain[i] += own.covariance[i, j] * features[j]
        variance += gain[i] * features[i]
    for i in range(WEIGHTS if variance > 0 else 0):
        own.weights[i] += gain[i] / variance * error
        for j in range(WEIGHTS):
            own.covariance[i, j] -= gain[i] / variance * gain[j]
        own.covariance[i, i] += drift


@helper
def _move_on(own: Any, value: float) -> None:
    z = own.summary
    z[MEANS + 1], z[MEANS] = z[MEANS], z[0]
    for j in range(MEANS):
        z[j] += max(0.5**j if j < MEANS - 1 else 0.0, 1 / (own.steps + 1)) * (value - z[j])


@helper
def _screened(own: Any, expected: float, error: float) -> tuple[float, float]:
    """The error when clipped, and as much of it as is taken to last.

    That is all of it if the value before had an excess on the same side. Otherwise it is the share
    of their excess that this stream's earlier spikes still had a step later.
    """
    if own.excess:
        own.spikes += 1
        share = min(max((expected + error - own.before_excess) / own.excess, 0.0), 1.0)
        own.lasting += (share - own.lasting) / min(own.spikes + 1, _SPIKES_RECALLED)
    reach = _SPIKE * math.sqrt(max(own.present_variance, own.usual_variance))
    clipped = min(max(error, -reach), reach) if own.errors >= _WARM_UP and reach > 0 else error
    excess, has_lasted = error - clipped, (error - clipped) * own.excess > 0
    own.excess, own.before_excess = excess, expected + clipped
    passed = own.lasting * min(max(excess, -_VAST * reach), _VAST * reach)
    return clipped, error if has_lasted else clipped + passed


@kernel
def advance(state: Floats, values: Floats, drift: float) -> float:
    """Returns the next forecast. A missing value is replaced by its own."""
    own = record_at(STATE, state, Int(0))
    features, gain = np.empty(WEIGHTS), np.empty(WEIGHTS)
    for value in values:
        is_present = not math.isnan(value)
        if own.steps == 0:
            if not is_present:
                continue
            own.origin = value
        expected = _expected(own, features)
        error = kept = value - own.origin - expected if is_present else 0.0
        if is_present and own.steps:
            clipped, kept = _screened(own, expected, error)
            own.errors += 1
            if own.errors > _WARM_UP // 3:
                _learn(own, features, gain, kept, drift)
            rate = 1 / own.errors
            own.present_variance += max(FAST_RATE, rate) * (kept * kept - own.present_variance)
            own.usual_variance += max(_SLOW_RATE, rate) * (clipped * clipped - own.usual_variance)
        _move_on(own, expected + kept)
        row = own.past[int(own.steps) % KEPT]
        for j in range(SIZE):
            row[j] = own.summary[j]
        row[SIZE], row[SIZE + 1] = own.present_variance, own.usual_variance
        row[SIZE + 2] = expected + error if is_present else MISSING
        own.steps += 1
    return float(own.origin + _expected(own, features)) if own.steps else math.nan


def predictors(own: Any, horizon: int) -> tuple[Floats, Floats]:
    """Row h of the first times z is the forecast h + 1 steps on. The second is a shock's effect."""
    one_step, entry = own.weights @ feature_matrix() + np.eye(SIZE)[0], np.zeros(SIZE)
    entry[:MEANS] = rates_after(own.steps)
    move = np.diag(1 - entry) + np.outer(entry, one_step)
    move[MEANS:] = np.eye(SIZE)[[0, MEANS]]
    # Adding a constant to z adds it to every forecast. No other mode may grow.
    flat = np.outer(np.ones(SIZE), np.eye(SIZE)[MEANS - 1])
    if (radius := abs(np.linalg.eigvals(move - flat @ move)).max()) > 1:
        move = flat @ move + (move - flat @ move) / radius
    rows = np.empty((horizon, SIZE))
    rows[0] = one_step
    for h in range(1, horizon):
        rows[h] = rows[h - 1] @ move
    return rows, np.append(1.0, rows[:-1] @ entry)


_PRESENT_SHARE = 0.7  # Of the next error's variance. The rest is the usual variance.
_SETTLING = 8  # Steps, before which an error has no size to be judged by.
_PRIOR_ERRORS = 20.0  # How many errors the t law is worth.


def _sizes(present: Any, usual: Any, effects: Floats) -> Floats:
    """By horizon: the root of the sum of psi_j^2 v_(h-j), as v returns to the usual variance."""
    fading = _PRESENT_SHARE * (1 - FAST_RATE / 3) ** np.arange(len(effects))
    of_present = np.convolve(effects**2, fading[:1024])[: len(effects)]
    of_usual = np.cumsum(effects**2) - of_present
    return np.sqrt(np.multiply.outer(present, of_present) + np.multiply.outer(usual, of_usual))


def offsets(own: Any, rows: Floats, effects: Floats, level: float) -> Floats:
    """What to add to the forecasts, for their lower and their upper ends."""
    steps, tails = int(own.steps), np.array([1 - level, 1 + level]) / 2
    if own.errors < 2:
        return np.outer([-np.inf, np.inf], np.ones(len(rows)))
    past = own.past[np.arange(max(steps - KEPT, min(_SETTLING, steps)), steps) % KEPT]
    values = np.where(past[:, -1] == MISSING, np.nan, past[:, -1])
    # Errors overlap, so beyond this horizon they say little, and the last quantiles are kept.
    reach = min(len(rows), len(past) // 4)
    forecasts = past[:, :SIZE] @ rows[:reach].T
    sizes = _sizes(past[:, SIZE], past[:, SIZE + 1], effects[: max(reach, 1)])
    prior = stdtrit(min(own.errors - 1, 30), tails)
    quantiles = np.tile(prior, (len(rows), 1))
    for h in range(reach):
        with np.errstate(all="ignore"):
            errors = (values[h + 1 :] - forecasts[: -h - 1, h]) / sizes[: -h - 1, h]
        if len(errors := errors[np.isfinite(errors)]):
            share = len(errors) / (len(errors) + _PRIOR_ERRORS * np.sqrt(h + 1))
            quantiles[h:] = prior + share * (np.quantile(errors, tails, method="weibull") - prior)
    return quantiles.T * _sizes(own.present_variance, own.usual_variance, effects)
