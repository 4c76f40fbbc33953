"""The contract of the incremental estimators."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any

from river.stats.base import Univariate

from streamlrd.core.intake import as_observation
from streamlrd.core.limits import LARGEST
from streamlrd.core.result import Estimate
from streamlrd.core.stream import BUFFER, LOWEST, Stream
from streamlrd.core.transforms import Steps
from streamlrd.core.wording import nothing_usable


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

    def get(self) -> float | None:
        """The current d, or None while there is none."""
        result = self.result()
        return None if result is None else result.d

    @abstractmethod
    def result(self) -> Estimate | None:
        """The current estimate with its error and warnings, or None while there is none."""
