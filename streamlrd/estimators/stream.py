"""What every incremental object shares: intake, cleaning, buffering and storage."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cache
from typing import Any, Self

import numpy as np

from streamlrd._checks import one_of, real_number, whole_number
from streamlrd._container import Snapshot, pack, stored_array, unpack
from streamlrd._limits import LARGEST
from streamlrd._types import Floats
from streamlrd.accumulators import cleaning
from streamlrd.accumulators.intake import as_observation, as_observations

# Single values wait in a buffer, since a kernel call costs as much as a hundred of them.
BUFFER = 192
LOWEST = -LARGEST


@cache
def _setting_names(kind: type) -> tuple[str, ...]:
    return tuple(inspect.signature(kind).parameters)


class Storable(ABC):
    """Subclasses keep each constructor argument in an attribute of the same name."""

    @abstractmethod
    def _snapshot(self) -> Snapshot: ...

    def _settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _setting_names(type(self))}

    def to_bytes(self) -> bytes:
        """The settings and state, in the versioned format that `from_bytes` reads."""
        return pack(self._snapshot())

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickles hold the versioned format too, so they outlive changes to the attributes.
        return _unpickle, (type(self), self.to_bytes())


class Cleaner:
    """The three options that say what happens to a value before it is used."""

    def __init__(self, on_missing: str, clip: float | None, period: int | None) -> None:
        self.on_missing = one_of("on_missing", on_missing, ("skip", "raise"))
        self.clip = None if clip is None else real_number("clip", clip, 1)
        self.period = None if period is None else whole_number("period", period, 2, 10**7)
        self._cleaning = cleaning.new_state(self.clip, self.period)

    def _cleaned(self, values: Floats) -> Floats:
        if not len(self._cleaning):
            return values
        return cleaning.clean(self._cleaning, values, self.clip or 0.0, self.period or 0)


class Stream(Cleaner, Storable):
    """Takes values one at a time or in batches, and hands them on in blocks."""

    def __init__(self, on_missing: str, clip: float | None, period: int | None) -> None:
        super().__init__(on_missing, clip, period)
        self._pending = np.empty(BUFFER)
        self._slots: Any = self._pending.data  # The quickest way to store one float.
        self._held = 0

    @abstractmethod
    def _consume(self, values: Floats) -> Any:
        """Take cleaned values, with NaN for the missing ones. The array is only lent."""

    @abstractmethod
    def _counts(self) -> tuple[int, int]:
        """How many consumed values were used, and how many skipped."""

    @abstractmethod
    def _dump(self) -> dict[str, Any]: ...

    @abstractmethod
    def _load(self, state: dict[str, Any]) -> None: ...

    @property
    def n(self) -> int:
        """The number of observations used."""
        self._flush()
        return self._counts()[0]

    @property
    def n_missing(self) -> int:
        """The number of observations skipped."""
        self._flush()
        return self._counts()[1]

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """river's clone: a fresh one with the same settings, or with its state as well."""
        if include_attributes and new_params:
            raise ValueError("the state cannot be carried over to new parameters")
        if include_attributes:
            return self._restore(unpack(self.to_bytes()))
        return type(self)(**self._settings() | (new_params or {}))

    def _take_pending(self) -> Floats:
        held, self._held = self._held, 0
        return self._cleaned(self._pending[:held])

    def _flush(self) -> Any:
        return self._consume(self._take_pending()) if self._held else None

    def _feed(self, xs: Iterable[Any]) -> Any:
        values = as_observations(xs, self.on_missing)
        self._flush()
        return self._consume(self._cleaned(values))

    def _buffer(self, x: Any) -> int:
        """Add one value to the buffer, and return the buffer's length."""
        if not (isinstance(x, float) and LOWEST <= x <= LARGEST):
            x = as_observation(x, self.on_missing)
        self._slots[self._held] = x
        self._held += 1
        return self._held

    def _snapshot(self) -> Snapshot:
        self._flush()
        state = {"cleaning": self._cleaning, **self._dump()}
        return Snapshot(type(self).__name__, self._settings(), state)

    @classmethod
    def _restore(cls, snapshot: Snapshot) -> Self:
        stream = cls(**snapshot.settings)
        stream._cleaning = stored_array(snapshot.state["cleaning"], len(stream._cleaning)).copy()
        stream._load(snapshot.state)
        return stream


def _unpickle(kind: Any, data: bytes) -> Any:
    return kind._restore(unpack(data))
