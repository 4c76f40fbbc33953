"""Causal transforms of a series, which carry their state from one batch to the next."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamlrd.core.arrays import LARGEST, Floats
from streamlrd.core.container import stored_array
from streamlrd.core.inputs import real_number
from streamlrd.core.jit import Int, float_fields, kernel, record_at, size_of

# (1 - B)^d on a stream, at constant cost.
#
# For 0 < d < 1 the weight at lag k is a Laplace transform, -(sin(pi d) / pi) times the integral
# over s > 0 of e^(-(k - d) s) (1 - e^-s)^d. The trapezoid rule in log s turns it into a sum of
# exponentials, each of which is one running sum. Every weight up to lag 10^8 is then right to one
# part in a million.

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


Steps = str | Sequence[str] | None  # Names, in a list or joined by commas.


class _Step:
    """`state` is what it carries from one batch to the next, as it is stored."""

    state: Any = None
    delay = 0

    def __init__(self, name: str) -> None:
        self.name = name

    def apply(self, values: Floats) -> Floats:
        if self.name == "log":
            return np.log(np.where(values > 0, values, np.nan))
        return np.abs(values) if self.name == "abs" else values**2

    def load(self, stored: Any) -> None:
        self.state = None if stored is None else float(stored)


class _Difference(_Step):
    def apply(self, values: Floats) -> Floats:
        present, result = ~np.isnan(values), np.full(len(values), np.nan)
        if present.any():
            before = np.nan if self.state is None else self.state
            result[present] = np.diff(values[present], prepend=before)
            self.state = float(values[present][-1])
        return result


class _Rate(_Step):
    """A counter's increments. One is unknown after a missing value, or a fall: a reset."""

    def apply(self, values: Floats) -> Floats:
        steps = np.diff(values, prepend=np.nan if self.state is None else self.state)
        if len(values):
            self.state = None if np.isnan(values[-1]) else float(values[-1])
        return np.where(steps >= 0, steps, np.nan)


class _Fractional(_Step):
    def __init__(self, name: str) -> None:
        try:
            order = float(name.partition(":")[2])
        except ValueError:
            raise ValueError(f"{name!r} needs an order, as in fractional-difference:0.4") from None
        self.name, self._taps = name, new_filter(order)
        self.state = np.zeros(size_of(STATE))

    def apply(self, values: Floats) -> Floats:
        results = np.empty(len(values))
        run_filter(self._taps, self.state, values, results)
        return results

    def load(self, stored: Any) -> None:
        self.state = stored_array(stored, len(self.state)).copy()


NEIGHBOURS, _MOST_CHANGE = 5, 0.2  # Beats on each side; and the usual limit.


class _Ectopic(_Step):
    """A beat that is over 20% from the median of its neighbours becomes missing.

    It waits for those after it, so the output runs that many values behind.
    """

    delay = NEIGHBOURS

    def __init__(self, name: str) -> None:
        self.name, self.state = name, [None] * (2 * NEIGHBOURS)

    def apply(self, values: Floats) -> Floats:
        if not len(values):
            return values.copy()
        beats = np.append(np.array(self.state, float), values)
        self.state = [None if math.isnan(own) else own for own in beats[-2 * NEIGHBOURS :].tolist()]
        rows = sliding_window_view(beats, 2 * NEIGHBOURS + 1)
        others = np.sort(np.delete(rows, NEIGHBOURS, axis=1))  # The missing ones go last.
        count = np.sum(~np.isnan(others), axis=1)
        median = np.take_along_axis(others, np.transpose([(count - 1) // 2, count // 2]), 1).mean(1)
        beats = rows[:, NEIGHBOURS]
        return np.where(abs(beats - median) > _MOST_CHANGE * abs(median), np.nan, beats)

    def load(self, stored: Any) -> None:
        stored_array(np.nan_to_num(np.array(stored, float)), len(self.state))
        self.state = list(stored)


TRANSFORMS: dict[str, tuple[tuple[type[_Step], str | None], ...]] = {
    "log": ((_Step, None),),
    "diff": ((_Difference, None),),
    "log-return": ((_Step, "log"), (_Difference, "diff")),
    "abs": ((_Step, None),),
    "square": ((_Step, None),),
    "rate": ((_Rate, None),),
    "fractional-difference": ((_Fractional, None),),
    "ectopic": ((_Ectopic, None),),
}


def _steps_of(name: object) -> list[_Step]:
    kind, colon, _ = str(name).partition(":")
    if kind not in TRANSFORMS or (colon and kind != "fractional-difference"):
        listed = "log, diff, log-return, abs, square, rate, ectopic, fractional-difference:D"
        raise ValueError(f"transform must be one of {listed}; not {name!r}")
    return [step(own or str(name)) for step, own in TRANSFORMS[kind]]


class Transform:
    """A chain of steps. Missing values stay missing, and a difference spans them.

    A value with no logarithm, or whose result is too large, becomes missing and is counted.
    """

    def __init__(self, names: Steps) -> None:
        if not isinstance(names, str | list | tuple | None):
            raise TypeError(f"transform must be a name, or a list of names, not {names!r}")
        self.names = list(
            map(str.strip, names.split(",")) if isinstance(names, str) else names or ()
        )
        self._steps = [step for name in self.names for step in _steps_of(name)]
        self.zeros = self.negatives = self.overflows = 0

    def apply(self, values: Floats) -> Floats:
        for step in self._steps:
            if step.name == "log":
                self.zeros += int(np.count_nonzero(values == 0))
                self.negatives += int(np.count_nonzero(values < 0))
            values = step.apply(values)
            oversized = np.abs(values) > LARGEST
            self.overflows += int(oversized.sum())
            values[oversized] = np.nan
        return values

    def apply_whole(self, values: Floats) -> Floats:
        """Nothing more will come, so no value need wait, and each keeps its place."""
        delay = sum(step.delay for step in self._steps)
        return self.apply(np.append(values, [np.nan] * delay))[delay:]

    def dump(self) -> list[Any]:
        return [step.state for step in self._steps]

    def load(self, stored: list[Any]) -> None:
        for step, state in zip(self._steps, stored, strict=True):
            step.load(state)
