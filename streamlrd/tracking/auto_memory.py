"""The engine of `memory="auto"`, and the choice between it and a fixed memory."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.cleaning import Cleaner
from streamlrd.core.inputs import flag
from streamlrd.core.result import Estimate, Outcome, own_faults
from streamlrd.core.stored import decode_cleaning
from streamlrd.core.warnings import SHORT_SAMPLE, WARNINGS
from streamlrd.regression.estimates import SERVED
from streamlrd.tracking import seasons, stored
from streamlrd.tracking.scalogram import LEVELS
from streamlrd.tracking.tracker import SHAPE, STALE_AFTER, Tracker
from streamlrd.wavelet import pyramid
from streamlrd.wavelet.fixed_memory import FixedMemory, Path, Stretch
from streamlrd.wavelet.levels import LOG4
from streamlrd.wavelet.reading import why_not

_TRUSTED = 0.5  # A level with more of its weight than this is said to be used.
# Where each level's `pyramid.SUMS` lie in a state.
_SUMS = np.add.outer([pyramid.level_start(SHAPE.design, j + 1) for j in range(LEVELS)], range(3))


class Reading(NamedTuple):
    used: int
    missing: int
    outcome: Outcome


def longest_period(tracker: Tracker) -> float:
    """The longest in the first run of levels that its cycles leave clean, from level 2."""
    if not seasons.named(tracker.seasons):
        return np.inf
    is_trusted = (tracker.contamination <= 1 - _TRUSTED).tolist()
    first = next((j for j in range(2, len(is_trusted)) if is_trusted[j]), 2)
    return next((2.0**j for j in range(first, len(is_trusted)) if not is_trusted[j]), np.inf)


def _points(tracker: Tracker, d: float) -> list[tuple[float, ...]]:
    """The trusted levels' scales and recent log energies, and a line of slope d through them."""
    levels = zip(tracker.state[_SUMS].tolist(), tracker.contamination[1:].tolist(), strict=True)
    scales, observed, line, offset, total = [], [], [], 0.0, 0.0
    for j, ((energy, _, weight), lost) in enumerate(levels, 1):
        if lost < 1 - _TRUSTED and energy > 0 and weight > 2:
            scales.append(2**j)
            observed.append(math.log(energy / weight))
            line.append(d * LOG4 * j)
            offset, total = offset + weight**0.5 * (observed[-1] - line[-1]), total + weight**0.5
    return [tuple(scales), tuple(observed), tuple([offset / total + fit for fit in line])]


@lru_cache(maxsize=256)
def _warnings(
    codes: tuple[str, ...], doubts: tuple[str, ...], **raised: bool
) -> list[tuple[str, ...]]:
    """All of them in order, and those that do no harm."""
    found = [code for code in WARNINGS if code in codes + doubts or raised.get(code)]
    return [tuple(found), tuple(c for c in found if c not in (*doubts, "at_bound"))]


def outcome_of(tracker: Tracker) -> Outcome:
    d, stderr, findings = tracker.d, float(tracker.latest["blended_stderr"]), tracker.findings
    if not stderr:
        return why_not(tracker.state, SHAPE.design, SHAPE.model)
    stderr = float(tracker.aged(stderr, idle := tracker.idle))
    doubts = (findings.doubts or ("scaling_break",)) if tracker.is_doubted else ()
    warnings, notes = _warnings(
        findings.codes,
        doubts + ("stale",) * (idle > STALE_AFTER),
        short_sample=bool(tracker.head["count"] < SHORT_SAMPLE),
        **own_faults(d, stderr, SERVED),
    )
    scales, observed, fitted = _points(tracker, d)
    return Estimate(
        d=d,
        stderr=stderr,
        n=int(tracker.head["used"]),
        method="local_wavelet",
        warnings=warnings,
        period=findings.period,
        scales=scales,
        observed=observed,
        fitted=fitted,
        set_aside=seasons.in_words(tracker.seasons) if tracker.seasons else (),
        _allowed=notes,
        _applied=("auto",),
    )


class AutoMemory:
    """Used like `FixedMemory`, with a `Tracker` for each stream's state."""

    memory, first_level, last_level = "auto", None, None

    def __init__(self, adjust: bool = True) -> None:
        self.adjust = adjust
        self.period: float | None = None

    def cleaner_like(self, cleaner: Cleaner) -> Cleaner:
        """The slow fit takes `period` as a hint, so the cleaning leaves the cycle in."""
        if not self.adjust:
            return cleaner
        self.period = cleaner.period
        return Cleaner(cleaner.on_missing, cleaner.clip, None, cleaner.transform)

    def new_state(self) -> Tracker:
        return Tracker(self.adjust, (self.period,) if self.period else ())

    def push(self, tracker: Tracker, values: Floats) -> tuple[float, int]:
        tracker.push(values)
        return tracker.d, tracker.holds_for

    def push_first(self, tracker: Tracker, buffer: Floats, count: int) -> tuple[float, int]:
        return self.push(tracker, buffer[:count])

    def push_through(self, tracker: Tracker, values: Floats, every: int) -> Iterator[Stretch]:
        first = every - int(tracker.head.used) % every
        stops = (np.flatnonzero(~np.isnan(values))[first - 1 :: every] + 1).tolist()
        adjusted, readings, longest = [], [], longest_period(tracker)
        for start, stop in zip([0, *stops], [*stops, None], strict=True):
            for piece in tracker.pieces(values[start:stop]):
                adjusted.append(piece.adjusted)
                if stop == (start := start + len(piece.adjusted)):
                    readings.append(self.current(tracker))
                # Only a fit or a restart, which leaves a row of block 0, changes what is trusted.
                if piece.is_refitted or start == len(values) or not piece.trace["block"].all():
                    window = tracker.adjusted_window() if piece.readjusted else None
                    held = np.concatenate([np.empty(0, object), *readings])
                    yield Stretch(np.concatenate(adjusted), held, longest, window)
                    adjusted, readings, longest = [], [], longest_period(tracker)

    def follow(self, values: Floats, hints: tuple[float, ...] = ()) -> Path:
        tracker = self.new_state()
        tracker.hints += hints
        return tracker.follow(values)

    def current(self, tracker: Tracker) -> np.ndarray:
        """What `read` needs, as an array of one."""
        found = np.empty(1, object)
        found[0] = Reading(*self.counts_of(tracker), outcome_of(tracker))
        return found

    def counts_of(self, tracker: Tracker) -> tuple[int, int]:
        return int(tracker.head["used"]), int(tracker.head["missing"])

    def counts(self, readings: np.ndarray) -> list[list[int]]:
        return [[each.used, each.missing] for each in readings]

    def read(self, readings: np.ndarray) -> list[Outcome]:
        return [each.outcome for each in readings]

    def encode(self, tracker: Tracker) -> dict[str, Any]:
        return stored.dump(tracker)

    def decode(self, fields: dict[str, Any]) -> Tracker:
        tracker = self.new_state()
        stored.load(tracker, fields)
        if self.period and "adjustment" not in fields:
            self._take_over_profile(tracker, fields["cleaning"])
        return tracker

    def _take_over_profile(self, tracker: Tracker, cleaning: Floats) -> None:
        """Version 2 removed `period` in its cleaning. Its profile serves until a slow fit."""
        assert self.period
        earlier = Cleaner(period=self.period)
        decode_cleaning(cleaning, earlier.state)
        position, profile = earlier.season()
        tracker.seasons = (seasons.from_profile(profile, float(self.period), -position),)


Engine = FixedMemory | AutoMemory


def new_engine(memory: int | str, *shape: Any, adjust: bool = True) -> Any:
    """`shape` is the wavelet, the first and last levels, and the weights."""
    flag("adjust", adjust)
    if not isinstance(memory, str):
        return FixedMemory(memory, *shape)
    if memory != "auto":
        raise ValueError(f'memory must be a whole number or "auto", not {memory!r}')
    if shape not in ((), ("db2", None, None, "optimal")):
        raise ValueError(
            'memory="auto" chooses the wavelet, levels and weights itself: '
            "leave them out, or give a number for memory"
        )
    return AutoMemory(adjust)
