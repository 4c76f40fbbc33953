"""Causal transforms of a series, which carry their state from one batch to the next."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamlrd._checks import one_of
from streamlrd._limits import LARGEST
from streamlrd._types import Floats

TRANSFORMS = ("log", "diff", "log-return", "abs", "square")
Steps = str | Sequence[str] | None  # Names, in a list or joined by commas.


class Transform:
    """A chain of steps. Missing values stay missing, and a difference spans them.

    A value with no logarithm, or whose result is too large, becomes missing and is counted.
    """

    def __init__(self, names: Steps) -> None:
        if not isinstance(names, str | list | tuple | None):
            raise TypeError(f"transform must be a name, or a list of names, not {names!r}")
        listed = [name.strip() for name in names.split(",")] if isinstance(names, str) else names
        self.names = [one_of("transform", name, TRANSFORMS) for name in listed or ()]
        self._steps = [
            step for name in self.names for step in name.replace("log-return", "log diff").split()
        ]
        self.previous: list[float | None] = [None] * len(self._steps)
        self.zeros = self.negatives = self.overflows = 0

    def apply(self, values: Floats) -> Floats:
        for index, step in enumerate(self._steps):
            if step == "log":
                self.zeros += int(np.count_nonzero(values == 0))
                self.negatives += int(np.count_nonzero(values < 0))
                values = np.log(np.where(values > 0, values, np.nan))
            elif step == "diff":
                values = self._difference(values, index)
            else:
                values = np.abs(values) if step == "abs" else values**2
            oversized = np.abs(values) > LARGEST
            self.overflows += int(oversized.sum())
            values[oversized] = np.nan
        return values

    def _difference(self, values: Floats, index: int) -> Floats:
        present, result, previous = (
            ~np.isnan(values),
            np.full(len(values), np.nan),
            self.previous[index],
        )
        if present.any():
            result[present] = np.diff(
                values[present], prepend=np.nan if previous is None else previous
            )
            self.previous[index] = float(values[present][-1])
        return result

    def dump(self) -> list[Any]:
        return list(self.previous)

    def load(self, stored: list[Any]) -> None:
        self.previous = [value for value, _ in zip(stored, self.previous, strict=True)]
