"""Methods on a rolling window: each one's accumulator, joined to its inference."""

from functools import lru_cache
from typing import Protocol

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.result import NoEstimateError, Outcome, sole
from streamlrd.core.window import Samples, whole_sample
from streamlrd.regression.diagnosis import Diagnosis
from streamlrd.regression.methods import METHODS


class Refit(Protocol):
    shortest: int

    def measure(self, samples: Samples) -> Floats:
        """A row for each. Samples must come in order, each ending at a multiple of `every`."""

    def forget(self) -> None:
        """Drop any rolling sums, so that the next sample is measured afresh."""

    def infer(self, measured: Floats, diagnosis: Diagnosis) -> list[Outcome]:
        """Rows may come from several streams with the same settings."""


@lru_cache(maxsize=16)
def _check_scales(method: str, window: int, *options: tuple[str, object]) -> None:
    """A range that even a full window cannot hold is an error at once."""
    noise = np.random.default_rng(0).standard_normal(window)
    sole(METHODS[method].infer(Diagnosis(whole_sample(noise)), **dict(options)))


class PlainRefit:
    """Any method of the table, on the window's values alone."""

    def __init__(self, method: str, window: int, **options: object) -> None:
        self._method, self.shortest = METHODS[method], METHODS[method].shortest
        self._options = {name: value for name, value in options.items() if value is not None}
        if "scales" in self._options:
            _check_scales(method, window, *self._options.items())

    def measure(self, samples: Samples) -> Floats:
        return np.empty((len(samples), 0))

    def forget(self) -> None:
        """It keeps no sums."""

    def infer(self, measured: Floats, diagnosis: Diagnosis) -> list[Outcome]:
        try:
            return self._method.infer(diagnosis, **self._options)
        except NoEstimateError as error:  # The window is still too short for its scales.
            return [str(error)] * len(diagnosis)
