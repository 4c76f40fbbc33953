"""Whether a table holds several series, which a column of labels tells apart."""

from collections import Counter
from itertools import chain, combinations

import numpy as np
import polars as pl

from streamlrd.core.arrays import Floats
from streamlrd.core.clock import DAY, runs_backwards
from streamlrd.io.reading.names import is_calendar_label, is_key_name
from streamlrd.io.reading.options import quoted
from streamlrd.io.reading.structure import Structure

_MOST_LABELS, _MOST_COLUMNS = 10_000, 6
_ROWS_FOR_EACH = 4  # With fewer rows for each label, it is an id and names no series.
_STALLED = 0.05  # The share of rows that must fail to advance the clock, for it to be in disorder.
_SHUFFLED = 0.25  # The share of steps that run back. In a random order it is a half.
_MENDED = 0.1  # A key mends the clock if it leaves at most this share of those rows.
_TAKING_TURNS, _MINGLED = 0.9, 0.25  # Shares of rows whose label is not that of the row before.
# Values plainly differ if, in root distance, they lie this much nearer to the last of their own
# label than to the row before. Two white noises do so if they are two deviations apart.
_NEARER, _FEWEST_ROWS = 0.75, 30
_ROUNDS = DAY * np.array([1, 7, 365.25])


def label_columns(table: Structure, taken: set[int | None]) -> list[int]:
    """Those whose cells recur, the likeliest keys first."""

    def may_label(i: int) -> bool:
        cells, kind = table.column(i), table.kinds[i]
        is_whole = kind == "number" and all(cell.isalnum() for cell in cells[:200])
        is_label = kind == "text" or is_whole or (kind == "number" and is_key_name(table.names[i]))
        recurs = len(set(cells)) <= max(len(cells) / 2, 1)
        return is_label and recurs and not is_calendar_label(table.names[i], cells)

    found = [i for i in range(min(len(table.names), 100)) if i not in taken and may_label(i)]
    found.sort(key=lambda i: (not is_key_name(table.names[i]), table.kinds[i] != "text"))
    return found[:_MOST_COLUMNS]


def _stalled(frame: pl.DataFrame, key: tuple[int, ...]) -> int:
    """The rows that are no later than an earlier row with the same key."""
    stalls = pl.col("time") <= pl.col("time").cum_max().shift()
    return int(frame.select(stalls.over(map(str, key)).sum()).item())


def _alternation(labels: pl.Series, values: Floats) -> Floats:
    label, value = pl.col("label"), pl.col("value")
    rows = pl.DataFrame({"label": labels, "value": values}).drop_nans()
    distances = (own.abs().sqrt().sum() for own in (value.diff(), value.diff().over(label)))
    sums = rows.select(pl.concat_list((label != label.shift()).sum(), *distances))
    return np.array(sums.item(), float)


class SeriesLabels:
    """A column tells series apart if it mends a clock in disorder, or if its labels alternate and
    their values plainly differ. Its name only settles what the rows leave in doubt.
    """

    def __init__(self, table: Structure, columns: list[int]) -> None:
        self._table, self.columns = table, columns
        self._seen: dict[int, Counter[str]] = {i: Counter() for i in columns}
        self._keys = [key for size in (1, 2, 3) for key in combinations(columns, size)]
        self._rows = self._stalled = 0
        self._stalled_within: Counter[tuple[int, ...]] = Counter()
        self._direction, self._latest, self._span = 0, -np.inf, 0.0
        # By column: changes of label, and root distances from the row before and the label's last.
        self._sums = {i: np.zeros(3) for i in columns}

    def add(self, frame: pl.DataFrame, values: Floats, times: Floats | None) -> None:
        self._rows += len(frame)
        for index, seen in self._seen.items():
            if len(seen) < _MOST_LABELS:
                cells = frame[str(index)].cast(pl.String).str.strip_chars()
                seen.update(
                    dict(cells.filter(cells != "").value_counts().head(_MOST_LABELS).rows())
                )
                self._sums[index] += _alternation(cells, values) if len(seen) > 1 else 0
        if times is not None and len(times) and self.columns:
            self._follow_clock(frame, times)

    def _follow_clock(self, frame: pl.DataFrame, times: Floats) -> None:
        if np.sum(np.diff(times) < 0) > _SHUFFLED * len(times) and not runs_backwards(times):
            order = np.argsort(times)  # Only times that repeat can then tell of several series.
            frame, times, self._direction, self._latest = frame[order], times[order], 1, -np.inf
        self._direction = self._direction or (-1 if runs_backwards(times) else 1)
        times = times * self._direction
        reached = np.fmax.accumulate(np.append(self._latest, times))
        self._latest, stalled = reached[-1], np.count_nonzero(times <= reached[:-1])
        self._stalled += int(stalled)
        self._span += float(reached[-1] - np.fmin.reduce(times))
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

    def _mends_the_clock(self, key: tuple[int, ...]) -> bool:
        least = _ROWS_FOR_EACH if all(map(self._is_named_key, key)) else np.inf
        labels = np.prod([len(self._seen[i]) for i in key])
        is_coarse = labels * 2 <= self._rows
        # Any column of many numbers, such as a counter that wraps, parts the rows of one time.
        if any(self._table.kinds[i] == "number" and not self._is_named_key(i) for i in key):
            is_coarse &= labels * (self._rows - self._stalled) <= _ROWS_FOR_EACH * self._rows
        is_mended = self._stalled_within[key] <= _MENDED * self._stalled
        return bool(self._stalled > min(least, _STALLED * self._rows) and is_coarse and is_mended)

    def _alternates_between_series(self, index: int) -> bool:
        """Labels in no order may describe the values, as "up" and "down" do. Those that come round
        once a day, week or year describe a cycle.
        """
        changes, across, within = self._sums[index]
        takes_turns = changes > _TAKING_TURNS * self._rows and self._table.kinds[index] == "text"
        alternates = takes_turns or (changes > _MINGLED * self._rows and self._is_named_key(index))
        one_round = self._span * len(self._seen[index]) / max(changes, 1)
        is_cycle = np.isclose(one_round, _ROUNDS, rtol=0.1).any()
        differ = self._rows >= _FEWEST_ROWS and within < _NEARER * across
        return bool(alternates and differ and not is_cycle)

    def key(self) -> tuple[int, ...]:
        """The fewest columns that split the table into its series; none if it is one series."""
        keys = [key for key in self._keys if all(map(self._has_few_labels, key))]
        alternating = (k for k in keys if len(k) == 1 and self._alternates_between_series(k[0]))
        return next(chain(filter(self._mends_the_clock, keys), alternating), ())

    def finding(self, key: tuple[int, ...], verb: str = "names") -> tuple[str, str]:
        """What was found, and the flags that split the table."""
        table, examples = self._table, ", ".join(map(quoted, sorted(self._seen[key[0]])[:3]))
        columns = " with ".join(quoted(table.label(i)) for i in key)
        flags = " ".join(f"--key {quoted(table.names[i] or str(i + 1), 200)}" for i in key)
        return f"column {columns} {verb} several series, such as {examples}", flags

    def notices(self) -> list[str]:
        """For a table that was read as one series."""
        if key := self.key():
            return ["{}, which were joined into one: give {}".format(*self.finding(key))]
        named = (i for i in self.columns if self._has_few_labels(i) and self._is_named_key(i))
        words = "{}; the rows were read as one, and {} would split them"
        return [words.format(*self.finding((i,), "may name")) for i in named][:1]
