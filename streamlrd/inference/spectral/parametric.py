"""Whittle's (1953) likelihood for one model of the whole spectrum, which two methods share."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamlrd._types import Floats
from streamlrd.inference.result import NoEstimateError


class Optimum(NamedTuple):
    theta: Floats
    cost: float  # Minus the log likelihood, but for a constant.
    stderr: float  # Of theta[0].
    fitted: Floats


def maximise(
    power: Floats,
    log_shape: Callable[[Floats], Floats],
    starts: Sequence[Sequence[float]],
    bounds: Sequence[tuple[float, float]],
) -> Optimum:
    """Minimise m log mean(I / g) + sum log g, which is the cost at the best scale of g."""
    from scipy.optimize import minimize

    if not power.any():
        raise NoEstimateError("the series is constant at some scales")
    relative = power / power.max()

    def mean_cost(theta: Floats) -> float:
        logs = log_shape(theta)
        return float(np.log(np.mean(relative * np.exp(-logs))) + logs.mean())

    tolerances = {"ftol": 1e-13, "gtol": 1e-7}
    best = min(
        (minimize(mean_cost, start, bounds=bounds, options=tolerances) for start in starts),
        key=lambda found: found.fun,
    )
    logs = log_shape(best.x)
    slopes = np.array(
        [(log_shape(best.x + 1e-6 * step) - logs) * 1e6 for step in np.eye(len(best.x))]
    )
    slopes -= slopes.mean(axis=1, keepdims=True)
    stderr = float(np.sqrt(np.linalg.pinv(slopes @ slopes.T)[0, 0]))
    return Optimum(
        best.x, best.fun * len(power), stderr, np.exp(logs) * np.mean(power * np.exp(-logs))
    )
