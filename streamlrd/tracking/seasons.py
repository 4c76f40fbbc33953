"""The cycles that the regression has found, carried forward on the stream's clock."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.container import stored_array
from streamlrd.core.inputs import real_number, whole_number
from streamlrd.core.screening import price
from streamlrd.regression.circle import Gaps, detrended
from streamlrd.regression.errors import errors_of
from streamlrd.regression.findings import cycle_in_words, distinct
from streamlrd.regression.periods import Harmonics

CHUNK = 4096  # Predictions are made for whole chunks of the clock, so no split changes a bit.
_HOURS, _SURE = 24, 0.999
_FEWEST_DAYS, _EXACT = 2, 0.001  # A period this near to whole hours slips 10 minutes in a week.
_OFF_BY = 0.3  # A change of the clocks moves a cycle by an hour, give or take this share of one.


class Season(NamedTuple):
    """A cycle's `Harmonics`, whose time counts from the step `origin`."""

    period: float
    turn: float
    origin: int
    harmonics: Ints
    sizes: Floats
    chance: float = 1.0  # The sizes have been shrunk by it.

    def at(self, start: int, count: int) -> Floats:
        turns = (start - self.origin) % self.period / self.period
        amplitudes = self.sizes.view(complex) * np.exp(2j * np.pi * turns * self.harmonics)
        return Harmonics(count, self.period, self.harmonics, self.sizes).times(
            amplitudes.view(float)
        )

    def dump(self) -> dict[str, Any]:
        return self._asdict()

    @staticmethod
    def load(stored: dict[str, Any]) -> "Season":
        harmonics = stored_array(stored["harmonics"]).astype(np.int64)
        period, turn = (real_number(name, stored[name], 1) for name in ("period", "turn"))
        origin = whole_number("origin", stored["origin"], -(2**62), 2**62)
        sizes = stored_array(stored["sizes"], 2 * len(harmonics))
        return Season(period, turn, origin, harmonics, sizes, float(stored["chance"]))


def named(seasons: Sequence[Season]) -> list[Season]:
    return [season for season in seasons if season.chance > 0.5]


def in_words(seasons: Sequence[Season]) -> tuple[str, ...]:
    return tuple(cycle_in_words(own.turn, own.period, False) for own in distinct(named(seasons)))


def predicted(seasons: Sequence[Season], start: int, count: int) -> Floats:
    return sum((season.at(start, count) for season in seasons), np.zeros(count))


def are_alike(old: Sequence[Season], new: Sequence[Season]) -> bool:
    """Whether every sure cycle of either has one of the same period in the other."""
    return all(
        any(abs(other.period / season.period - 1) < 0.02 for other in others)
        for own, others in ((old, new), (new, old))
        for season in own
        if season.chance > _SURE
    )


class ClockChange(NamedTuple):
    """From the step `at`, the cycles come so many steps `later`, as with daylight saving."""

    at: int = 0
    later: int = 0

    def undone(self, window: Floats, stop: int) -> Floats:
        """The values that end at the step `stop`, with those before the change put in phase."""
        split = self.at - stop + len(window)
        if not self.later or split <= abs(self.later):
            return window
        gap = np.full(abs(self.later), np.nan)
        before = (
            (gap, window[: split - self.later])
            if self.later > 0
            else (window[-self.later : split], gap)
        )
        return np.concatenate([*before, window[split:]])


@np.errstate(all="ignore")
def clock_change(seasons: Sequence[Season], window: Floats, stop: int) -> ClockChange:
    """The likeliest step from which a day is an hour out, by the CUSUM of the whitened errors."""
    # A period that is still rough slips too, and must not be taken for a change of the clocks.
    lengths = [own.turn / _HOURS for own in named(seasons) if len(window) > _FEWEST_DAYS * own.turn]
    hours = [round(hour) for hour in lengths if abs(hour - round(hour)) < _EXACT * hour]
    if not hours or np.isnan(window).mean() > 0.5:
        return ClockChange()
    hour, start, gaps = max(hours), stop - len(window), Gaps(np.isnan(window))
    cycles = predicted(seasons, start - hour, len(window) + 2 * hour)
    left = detrended(gaps.bridged(window - cycles[hour:-hour]))
    errors, best, found = errors_of(left, gaps), 2 * price(len(window)), ClockChange()
    innovations = errors.innovations(left) * gaps.is_known
    for later in (hour, -hour):
        moved = errors.innovations(cycles[hour - later :][: len(window)] - cycles[hour:-hour])
        moved *= gaps.is_known
        products, squares = (np.cumsum((moved * own)[::-1])[::-1] for own in (innovations, moved))
        gains = (2 * products - squares) / np.mean(innovations**2)
        at = int(np.nan_to_num(gains).argmax())
        if gains[at] > best and abs(products[at] / squares[at] - 1) < _OFF_BY:
            best, found = gains[at], ClockChange(start + at, later)
    return found
