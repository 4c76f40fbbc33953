"""Whether a table holds several series, which a column of labels tells apart."""

from collections import Counter
from itertools import combinations

import numpy as np
import polars as pl

from streamlrd.core.arrays import Floats
from streamlrd.io.reading.names import is_key_name
from streamlrd.io.reading.options import quoted
from streamlrd.io.reading.structure import Structure
from streamlrd.io.reading.timeline import runs_backwards

_MOST_LABELS, _MOST_COLUMNS = 10_000, 6
_ROWS_FOR_EACH = 4  # With fewer rows for each label, it is an id and names no series.
_STALLED = 0.05  # The share of rows that must fail to advance the clock, for it to be in disorder.
_MENDED = 0.1  # A key mends the clock if it leaves at most this share of those rows.


def label_columns(table: Structure, taken: set[int | None]) -> list[int]:
    """Those whose cells recur, the likeliest keys first."""

    def may_label(i: int) -> bool:
        cells, kind = table.column(i), table.kinds[i]
        is_whole = kind == "number" and all(cell.isalnum() for cell in cells[:200])
        is_label = kind == "text" or is_whole or (kind == "number" and is_key_name(table.names[i]))
        return is_label and len(set(cells)) <= max(len(cells) / 2, 1)

    found = [i for i in range(min(len(table.names), 100)) if i not in taken and may_label(i)]
    found.sort(key=lambda i: (not is_key_name(table.names[i]), table.kinds[i] != "text"))
    return found[:_MOST_COLUMNS]


def _stalled(frame: pl.DataFrame, key: tuple[int, ...]) -> int:
    """The rows that are no later than an earlier row with the same key."""
    stalls = pl.col("time") <= pl.col("time").cum_max().shift()
    return int(frame.select(stalls.over(map(str, key)).sum()).item())


class SeriesLabels:
    """A column tells series apart if it mends a clock in disorder, or if its name says so."""

    def __init__(self, table: Structure, columns: list[int]) -> None:
        self._table, self.columns = table, columns
        self._seen: dict[int, Counter[str]] = {i: Counter() for i in columns}
        self._keys = [key for size in (1, 2, 3) for key in combinations(columns, size)]
        self._rows = self._stalled = 0
        self._stalled_within: Counter[tuple[int, ...]] = Counter()
        self._direction, self._latest = 0, -np.inf

    def add(self, frame: pl.DataFrame, times: Floats | None) -> None:
        self._rows += len(frame)
        for index, seen in self._seen.items():
            if len(seen) < _MOST_LABELS:
                cells = frame[str(index)].cast(pl.String)
                seen.update(
                    dict(cells.filter(cells != "").value_counts().head(_MOST_LABELS).rows())
                )
        if times is not None and len(times) and self.columns:
            self._follow_clock(frame, times)

    def _follow_clock(self, frame: pl.DataFrame, times: Floats) -> None:
        self._direction = self._direction or (-1 if runs_backwards(times) else 1)
        times = times * self._direction
        reached = np.fmax.accumulate(np.append(self._latest, times))
        self._latest, stalled = reached[-1], np.count_nonzero(times <= reached[:-1])
        self._stalled += int(stalled)
        if stalled:
            timed = frame.with_columns(time=pl.Series(times, nan_to_null=True))
            self._stalled_within.update({key: _stalled(timed, key) for key in self._keys})

    def _has_few_labels(self, index: int) -> bool:
        return 1 < len(self._seen[index]) <= self._rows / _ROWS_FOR_EACH

    def _is_named_key(self, index: int) -> bool:
        """Numbers under such a name may be readings, which are never all equally common."""
        counts = self._seen[index].values()
        is_label = self._table.kinds[index] == "text" or max(counts) <= 2 * min(counts)
        return is_label and is_key_name(self._table.names[index])

    def key(self) -> tuple[int, ...]:
        """The fewest columns that split the table into its series; none if it is one series."""
        keys = [key for key in self._keys if all(map(self._has_few_labels, key))]
        if self._stalled > _STALLED * self._rows:
            for key in keys:
                is_coarse = np.prod([len(self._seen[i]) for i in key]) * 2 <= self._rows
                if is_coarse and self._stalled_within[key] <= _MENDED * self._stalled:
                    return key
        return next((key for key in keys if len(key) == 1 and self._is_named_key(key[0])), ())

    def finding(self, key: tuple[int, ...]) -> tuple[str, str]:
        """What was found, and the flags that split the table."""
        table, examples = self._table, ", ".join(map(quoted, sorted(self._seen[key[0]])[:3]))
        columns = " with ".join(quoted(table.label(i)) for i in key)
        flags = " ".join(f"--key {quoted(table.names[i] or str(i + 1), 200)}" for i in key)
        return f"column {columns} names several series, such as {examples}", flags

    def notices(self) -> list[str]:
        """For a table that was joined all the same."""
        if not (key := self.key()):
            return []
        return ["{}, which were joined into one: give {}".format(*self.finding(key))]
