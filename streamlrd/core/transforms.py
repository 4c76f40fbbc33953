"""Causal transforms of a series, which carry their state from one batch to the next."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamlrd.core import fractional
from streamlrd.core.arrays import Floats
from streamlrd.core.container import stored_array
from streamlrd.core.jit import size_of
from streamlrd.core.limits import LARGEST

Steps = str | Sequence[str] | None  # Names, in a list or joined by commas.


class _Step:
    """`state` is what it carries from one batch to the next, as it is stored."""

    state: Any = None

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
        self.name, self._taps = name, fractional.new_filter(order)
        self.state = np.zeros(size_of(fractional.STATE))

    def apply(self, values: Floats) -> Floats:
        results = np.empty(len(values))
        fractional.run_filter(self._taps, self.state, values, results)
        return results

    def load(self, stored: Any) -> None:
        self.state = stored_array(stored, len(self.state)).copy()


TRANSFORMS: dict[str, tuple[tuple[type[_Step], str | None], ...]] = {
    "log": ((_Step, None),),
    "diff": ((_Difference, None),),
    "log-return": ((_Step, "log"), (_Difference, "diff")),
    "abs": ((_Step, None),),
    "square": ((_Step, None),),
    "rate": ((_Rate, None),),
    "fractional-difference": ((_Fractional, None),),
    "fracdiff": ((_Fractional, None),),
}


def _steps_of(name: object) -> list[_Step]:
    kind, colon, _ = str(name).partition(":")
    if kind not in TRANSFORMS or (colon and not kind.startswith("frac")):
        listed = "log, diff, log-return, abs, square, rate, fractional-difference:D"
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

    def dump(self) -> list[Any]:
        return [step.state for step in self._steps]

    def load(self, stored: list[Any]) -> None:
        for step, state in zip(self._steps, stored, strict=True):
            step.load(state)
