"""What every incremental object shares: intake, cleaning, buffering and storage."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cache
from typing import Any, Self

import numpy as np
from river.stats.base import Univariate

import streamlrd
from streamlrd.core.arrays import LARGEST, Floats
from streamlrd.core.cleaning import Cleaner
from streamlrd.core.container import CheckpointError, Snapshot, pack, unpack
from streamlrd.core.inputs import as_observation, as_observations, sampling_rate, scales_of
from streamlrd.core.result import Estimate, Outcome, marked
from streamlrd.core.stored import decode_cleaning, encode_cleaning
from streamlrd.core.transforms import Steps
from streamlrd.core.wording import nothing_usable

# Single values wait in a buffer, since a kernel call costs as much as a hundred of them.
BUFFER = 192
LOWEST = -LARGEST


@cache
def _setting_names(kind: type) -> tuple[str, ...]:
    return tuple(inspect.signature(kind).parameters)


class Storable(ABC):
    """Subclasses keep each constructor argument in an attribute of the same name."""

    @abstractmethod
    def snapshot(self) -> Snapshot: ...

    def settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _setting_names(type(self))}

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """river's clone: a fresh one with the same settings, or with its state as well."""
        if include_attributes and new_params:
            raise ValueError("the state cannot be carried over to new parameters")
        if include_attributes:
            return self.restore(unpack(self.to_bytes()))
        return type(self)(**self.settings() | (new_params or {}))

    @abstractmethod
    def _resume(self, stored: Any, /) -> Self: ...

    @classmethod
    def restore(cls, snapshot: Snapshot) -> Self:
        return cls(**snapshot.settings)._resume(snapshot.state)

    def to_bytes(self) -> bytes:
        """The settings and state, in the versioned format that `from_bytes` reads."""
        return pack(self.snapshot())

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickles hold the versioned format too, so they outlive changes to the attributes.
        kind = type(self)
        is_public = getattr(streamlrd, kind.__name__, None) is kind
        return streamlrd._unpickle, (kind.__name__ if is_public else kind, self.to_bytes())


class Stream(Storable):
    """Takes values one at a time or in batches, and hands them on in blocks."""

    tracker: Any = None  # Of `memory="auto"`, if it has one.
    fs: float | None = None
    frequencies: tuple[float, float] | None = None

    def __init__(
        self, on_missing: str, clip: float | None, period: float | None, transform: Steps
    ) -> None:
        self._cleaner = cleaner = Cleaner(on_missing, clip, period, transform)
        self.transform = cleaner.transform
        self.on_missing, self.clip, self.period = cleaner.on_missing, cleaner.clip, cleaner.period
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

    def _range(self, scales: Any, fs: Any, frequencies: Any) -> tuple[float, float] | None:
        """Keep the rate and the frequencies, and give the scales that they stand for."""
        found = scales_of(scales, fs, frequencies)
        self.fs = sampling_rate(fs)
        self.frequencies = frequencies and tuple(map(float, frequencies))
        return found

    def settings(self) -> dict[str, Any]:
        return super().settings() | ({"scales": None} if self.frequencies else {})

    def _marked(self, outcomes: list[Outcome]) -> Estimate | None:
        """The only one, if it is an estimate."""
        (found,) = marked(outcomes, self._cleaner.applied, fs=self.fs)
        return None if isinstance(found, str) else found

    @property
    def takes_values_as_given(self) -> bool:
        return self._cleaner.is_idle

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

    def work_ahead(self, turn: float) -> None:
        """Fit cycles early, at the point that `turn` picks, from 0 to 1. No result changes."""
        if self.tracker and self.tracker.until_fit(turn) <= self._held:
            self.tracker.prepare()

    def _take_pending(self) -> Floats:
        held, self._held = self._held, 0
        return self._cleaner.apply(self._pending[:held])

    def _flush(self) -> Any:
        return self._consume(self._take_pending()) if self._held else None

    def _feed(self, xs: Iterable[Any]) -> Any:
        values = as_observations(xs, self.on_missing)
        self._flush()
        return self._consume(self._cleaner.apply(values))

    def _buffer(self, x: Any) -> int:
        """Add one value to the buffer, and return the buffer's length."""
        if not (isinstance(x, float) and LOWEST <= x <= LARGEST):
            x = as_observation(x, self.on_missing)
        self._slots[self._held] = x
        self._held += 1
        return self._held

    def snapshot(self) -> Snapshot:
        return Snapshot(type(self).__name__, self.settings(), self.stored_state())

    def stored_state(self) -> dict[str, Any]:
        self._flush()
        state = {"cleaning": encode_cleaning(self._cleaner.state), **self._dump()}
        if self.transform:
            state["transform"] = self._cleaner.steps.dump()
        return state

    def _resume(self, state: dict[str, Any]) -> Self:
        decode_cleaning(state["cleaning"], self._cleaner.state)
        if self.transform:
            self._cleaner.steps.load(state["transform"])
        self._load(state)
        return self


def stored_class(kind: str) -> Any:
    """A checkpoint can name only a public class that stores itself."""
    found = getattr(streamlrd, kind) if kind in streamlrd.__all__ else None
    if not (isinstance(found, type) and issubclass(found, Storable)):
        raise CheckpointError(f"the checkpoint holds a {kind!r}, which this release does not know")
    return found


class Statistic(Stream, Univariate[float]):
    """A running figure of any kind."""

    def __init__(
        self,
        on_missing: str,
        clip: float | None,
        period: float | None,
        transform: Steps,
        name: str | None,
    ) -> None:
        super().__init__(on_missing, clip, period, transform)
        if not isinstance(name, str | None):
            raise TypeError(f"name must be text, not {name!r}")
        self._name = name

    @property
    def name(self) -> str:
        """What river calls it in a feature's name."""
        return self._name or super().name

    def work_ahead(self, turn: float) -> None:
        if self.tracker and self._held >= self.tracker.holds_for:
            self._flush()  # Or the look that finds a fit due would wait in the buffer.
        super().work_ahead(turn)

    def update(self, x: float | None) -> None:
        """Feed one number. NaN, None, infinities and masked values are skipped and counted."""
        # This repeats Stream._buffer, because the extra call would cost a third of the time.
        if not (isinstance(x, float) and x >= LOWEST and x <= LARGEST):
            x = as_observation(x, self.on_missing)
        held = self._held
        self._slots[held] = x
        self._held = held = held + 1
        if held == BUFFER:
            self._flush()

    def update_many(self, xs: Iterable[Any]) -> None:
        """Feed a 1-D array, Series or iterable. If this raises, none of it was fed."""
        self._feed(xs)

    @abstractmethod
    def get(self) -> float | None: ...

    @property
    def reason(self) -> str | None:
        """Why there is no estimate, or None when there is one."""
        if self.get() is not None:
            return None
        return self._why_not() if self.n else nothing_usable(self.n_missing)

    @abstractmethod
    def _why_not(self) -> str: ...


class Estimator(Statistic):
    """A running d."""

    _judged: tuple[Any, bool] = None, False

    def _is_fit_to_act_on(self) -> bool:
        """Whether the `verdict` is "reliable". It is worked out once for each reading."""
        reading = self.get(), self._counts()
        if reading != self._judged[0]:
            found = self.result()
            self._judged = (reading[0], self._counts()), bool(found and found.verdict == "reliable")
        return self._judged[1]

    def get(self) -> float | None:
        """The current d, or None while there is none."""
        result = self.result()
        return None if result is None else result.d

    @abstractmethod
    def result(self) -> Estimate | None:
        """The current estimate with its error and warnings, or None while there is none."""
