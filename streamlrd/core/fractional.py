"""(1 - B)^d on a stream, at constant cost.

For 0 < d < 1 the weight at lag k is a Laplace transform,
-(sin(pi d) / pi) times the integral over s > 0 of e^(-(k - d) s) (1 - e^-s)^d.
The trapezoid rule in log s turns it into a sum of exponentials, each of which is one running sum.
Every weight up to lag 10^8 is then right to one part in a million.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.checks import real_number
from streamlrd.core.jit import Int, float_fields, kernel, record_at

_STEP = 0.5
_RATES = np.exp(np.arange(-33, 3.6, _STEP))
LOWEST_ORDER, HIGHEST_ORDER = -1, 2
# `whole` serves the whole differences, or the sum, that come before the fractional part.
STATE = float_fields("last", whole=HIGHEST_ORDER, sums=len(_RATES))


class Filter(NamedTuple):
    whole: int
    fraction: float
    decays: Floats
    weights: Floats  # at lag 2


@lru_cache(maxsize=32)
def new_filter(d: float) -> Filter:
    if not LOWEST_ORDER <= real_number("d", d) <= HIGHEST_ORDER:
        raise ValueError(f"on a stream, d must lie from {LOWEST_ORDER} to {HIGHEST_ORDER}, not {d}")
    fraction = d % 1.0
    density = np.exp((fraction - 2) * _RATES) * (-np.expm1(-_RATES)) ** fraction
    weights = -math.sin(math.pi * fraction) / math.pi * density * _RATES * _STEP
    return Filter(math.floor(d), fraction, np.exp(-_RATES), weights)


@kernel
def run_filter(taps: Filter, state: Floats, values: Floats, results: Floats) -> None:
    """A missing value stays missing, and takes up no lag."""
    own = record_at(STATE, state, Int(0))
    for t in range(len(values)):
        x = results[t] = values[t]
        if math.isnan(x):
            continue
        for k in range(taps.whole):
            x, own.whole[k] = x - own.whole[k], x
        if taps.whole < 0:
            x = own.whole[0] = own.whole[0] + x
        result = x - taps.fraction * own.last
        for k in range(len(taps.weights)):
            result += taps.weights[k] * own.sums[k]
            own.sums[k] = taps.decays[k] * own.sums[k] + own.last
        results[t], own.last = result, x
