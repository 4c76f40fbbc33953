"""The cycles that the slow fit has found, carried forward on the stream's clock."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.checks import real_number, whole_number
from streamlrd.core.container import stored_array
from streamlrd.regression.findings import cycle_in_words
from streamlrd.regression.harmonics import Harmonics

CHUNK = 1024  # Predictions are made for whole chunks of the clock, so no split changes a bit.


class Season(NamedTuple):
    """A cycle's `Harmonics`, whose time counts from the step `origin`."""

    period: float
    turn: float
    origin: int
    harmonics: Ints
    sizes: Floats

    def at(self, start: int, count: int) -> Floats:
        turns = (start - self.origin) % self.period / self.period
        amplitudes = self.sizes.view(complex) * np.exp(2j * np.pi * turns * self.harmonics)
        return Harmonics(count, self.period, self.harmonics, self.sizes).times(
            amplitudes.view(float)
        )

    def words(self) -> str:
        return cycle_in_words(self.turn, self.period, False)

    def dump(self) -> dict[str, Any]:
        return self._asdict()

    @staticmethod
    def load(stored: dict[str, Any]) -> "Season":
        harmonics = stored_array(stored["harmonics"]).astype(np.int64)
        period, turn = (real_number(name, stored[name], 1) for name in ("period", "turn"))
        origin = whole_number("origin", stored["origin"], -(2**62), 2**62)
        return Season(
            period, turn, origin, harmonics, stored_array(stored["sizes"], 2 * len(harmonics))
        )


def predicted(seasons: Sequence[Season], start: int, count: int) -> Floats:
    return sum((season.at(start, count) for season in seasons), np.zeros(count))


def from_profile(profile: Floats, period: float, origin: int) -> Season:
    """From a value for each equal part of the period."""
    amplitudes = 2 * np.fft.rfft(profile)[1:] / len(profile)
    amplitudes[-1] /= 2 - len(profile) % 2
    return Season(period, period, origin, np.arange(1, len(amplitudes) + 1), amplitudes.view(float))


def are_alike(old: Sequence[Season], new: Sequence[Season]) -> bool:
    before, after = (sorted(season.period for season in each) for each in (old, new))
    return len(old) == len(new) and bool(np.allclose(before, after, rtol=0.02))
