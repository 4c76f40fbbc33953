"""Codes such as -999 that stand for a missing value."""

from collections import Counter

import numpy as np

from streamlrd._types import Floats

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 10) for part in range(4)]
_CODES = np.array(
    [-nines for nines in _NINES]
    + [nines for nines in _NINES if nines >= 999]
    + [-999.25, -32768, 1e20, -1e20]
)
_FILL_VALUES = 1e30  # netCDF and GIS fill values lie beyond this


class Sentinels:
    """A code is missing only where it lies far outside the other values seen so far."""

    def __init__(self) -> None:
        self._low, self._high = np.inf, -np.inf
        self.taken: Counter[float] = Counter()
        self._kept: Counter[float] = Counter()

    def mask(self, values: Floats, unreadable: np.ndarray) -> None:
        """Set the codes to NaN, in place."""
        values[unreadable] = np.nan
        suspects = np.flatnonzero((values <= -99) | (values >= 999))
        near = values[suspects]
        # Rounding lets codes stored as float32 match too.
        codes = suspects[
            np.isin(near.clip(-1e21, 1e21).round(3), _CODES) | (np.abs(near) > _FILL_VALUES)
        ]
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
            elif code < self._low and count > 1:
                self._kept[code] += count

    def _is_far(self, code: float, count: int) -> bool:
        span = self._high - self._low
        if span < 0:  # Nothing else has been seen yet.
            return code < 0 and code > -_FILL_VALUES
        if code > 0:
            return bool(code - self._high > 3 * max(span, 0.1 * abs(self._high)))
        room = max(span, 0.1 * abs(self._low)) * (0.5 if count > 1 else 1.0)
        return bool(self._low >= 0 or self._low - code > room)

    def notices(self) -> list[str]:
        taken = [
            f"{count} value(s) of {code:g} lie far outside the data, and were taken as missing"
            for code, count in self.taken.items()
        ]
        kept = [
            f"{count} values of {code:g} were kept; to skip them, give --missing={code:g}"
            for code, count in self._kept.items()
        ]
        return taken + kept
