"""Codes such as -999 that stand for a missing value."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 10) for part in range(4)]
_CODES = np.array(
    [-nines for nines in _NINES] + _NINES + [-1, -9, -9.9, -9.99, -999.25, -32768, 1e20, -1e20]
)
_REPEATED, _ROOM = 3, 20  # A series that may dip to -1 does not also reach 20 and never -2.
_FILL_VALUES = 1e30  # netCDF and GIS fill values lie beyond this


class Sentinels:
    """A code is missing only where it lies far outside the other values seen so far."""

    def __init__(self, real: Sequence[float]) -> None:
        self._low, self._high, self._real = np.inf, -np.inf, np.array(real, float, ndmin=1)
        self.taken: Counter[float] = Counter()
        self._kept: Counter[float] = Counter()

    def mask(self, values: Floats, unreadable: np.ndarray) -> None:
        """Set the codes to NaN, in place."""
        values[unreadable] = np.nan
        self._note_repeated_extremes(values)
        suspects = np.flatnonzero((values <= -1) | (values >= 99))
        near = values[suspects]
        # Rounding lets codes stored as float32 match too.
        is_code = np.isin(near.clip(-1e21, 1e21).round(3), _CODES)
        is_real = np.isclose(near[:, None], self._real, rtol=2e-7).any(axis=1)
        codes = suspects[(is_code | (np.abs(near) > _FILL_VALUES)) & ~is_real]
        others = np.delete(values, codes) if len(codes) else values
        self._low = np.fmin.reduce(others, initial=self._low)
        self._high = np.fmax.reduce(others, initial=self._high)
        found, counts = np.unique(values[codes], return_counts=True)
        if np.count_nonzero(np.abs(found) > _FILL_VALUES) > 2:  # The data itself is that large.
            found, counts = found[:0], counts[:0]
        for code, count in zip(found.tolist(), counts.tolist(), strict=True):
            if self._is_far(code, count + self.taken[code]):
                values[codes[values[codes] == code]] = np.nan
                self.taken[code] += count
            elif self._is_in_doubt(code, count):
                self._kept[code] += count

    def _is_in_doubt(self, code: float, count: int) -> bool:
        if count >= _REPEATED and self._stands_apart(code, self._low, self._high):
            return True
        if code > 0:
            return count > 1 and code > self._high + 0.15 * (self._high - self._low)
        return code < self._low and (
            count > 1 if code <= -99 else self._low >= 0 and self._high > -3 * code
        )

    @staticmethod
    def _stands_apart(value: float, low: float, high: float) -> bool:
        """By three ranges of the rest, or by one if it alone is negative."""
        ranges = 1 if value < 0 <= low else 3
        return bool(0 < ranges * (high - low) < max(low - value, value - high))

    def _note_repeated_extremes(self, values: Floats) -> None:
        """Any other value that recurs far from all the rest, such as 65535, or 0 among 1000s."""
        ends = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
        for end in ends if len(values) > 50 else ():
            if (count := int(np.count_nonzero(values == end))) >= _REPEATED and end not in _CODES:
                rest = values[values != end]
                low = np.fmin.reduce(rest, initial=np.inf)
                high = np.fmax.reduce(rest, initial=-np.inf)
                if self._stands_apart(end, low, high) and abs(end) < _FILL_VALUES:
                    self._kept[float(end)] += count

    def dump(self) -> dict[str, Any]:
        known = bool(self._low <= self._high)
        return {
            "range": known and [float(self._low), float(self._high)],
            "taken": list(self.taken.items()),
        }

    def load(self, stored: dict[str, Any]) -> None:
        self._low, self._high = map(float, stored["range"] or (np.inf, -np.inf))
        self.taken = Counter(dict(stored["taken"]))

    def _is_far(self, code: float, count: int) -> bool:
        span = self._high - self._low
        if span < 0:  # Nothing else has been seen yet.
            return code <= -99 and code > -_FILL_VALUES
        if -99 < code < 0:  # These are ordinary values too, unless nothing else is negative.
            return bool(self._low >= 0 and count >= _REPEATED and self._high > -_ROOM * code)
        if code > 0:
            ranges = 1 if count >= _REPEATED else 3 if code >= 999 else np.inf
            return bool(code - self._high > ranges * max(span, 0.1 * abs(self._high)))
        room = max(span, 0.1 * abs(self._low)) * (0.5 if count > 1 else 1.0)
        return bool(self._low >= 0 or self._low - code > room)

    def notices(self) -> list[str]:
        taken = [
            f"{count} value(s) of {code:g} lie far outside the data, and were taken as missing; "
            f"to keep them, give --keep={code:g}"
            for code, count in self.taken.items()
        ]
        kept = [
            f"{count} values of {code:g} were kept; to skip them, give --missing={code:g}"
            for code, count in self._kept.items()
        ]
        return taken + kept
