"""`read`: the command line's reader, for Python."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.frames import as_datetimes
from streamlrd.core.inputs import one_of
from streamlrd.io.reading.options import ReadOptions
from streamlrd.io.reading.series import SeriesFile


@dataclass(frozen=True, eq=False)
class LoadedSeries:
    """A series from a file, oldest first. It works wherever an array does.

    A missing value is NaN. `times` are datetime64, in UTC if the file had zones; or plain numbers;
    or None. `notices` say what the reader guessed, skipped or found odd.
    """

    values: Floats = field(repr=False)
    times: np.ndarray | None = field(repr=False)
    column: str
    time_column: str | None
    notices: tuple[str, ...]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[float]:
        return iter(self.values.tolist())

    def __getitem__(self, rows: Any) -> Any:
        return self.values[rows]


def read(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    time_column: str | int | None = None,
    missing: Any = (),
    **options: Any,
) -> LoadedSeries:
    """Read one series from a file, as the command line does.

    Parameters
    ----------
    path
        The file, or "-" for standard input.
    column, time_column
        A name, or a position from 1. `time_column="none"` reads no times.
    missing
        One or more further markers of a missing value.
    options
        `separator`, `decimal`, `dates`, `encoding`, `sheet`, `table`, `pattern`, `resample`,
        `aggregate`, `join`, `keep` and `max_values`, as the command line's flags of those names.

    Returns
    -------
    LoadedSeries
        Something that `estimate`, `track` and the others accept, with `values`, `times` and
        `notices`. Raises ValueError if the file cannot be read, or can be read in more than one
        way.

    Examples
    --------
    >>> from river.datasets import WaterFlow
    >>> flow = read(WaterFlow().path)
    >>> len(flow), str(flow.times[0])[:10]
    (1268, '2022-03-20')
    """
    if options.get("table") is not None:
        options["table"] = str(options["table"])
    if "key" in options:
        raise TypeError("read gives one series; for a long table, use estimate_many with by=")
    markers = missing if isinstance(missing, list | tuple | set) else [missing]
    column, time_column = (None if each is None else str(each) for each in (column, time_column))
    chosen = ReadOptions(column, time_column, missing=tuple(map(str, markers)), **options)
    one_of("aggregate", chosen.aggregate, ("mean", "sum", "count", "last"))
    one_of("decimal", chosen.decimal or ".", (".", ","))
    one_of("dates", chosen.dates or "day-first", ("day-first", "month-first"))
    with SeriesFile(os.fspath(path), chosen) as series:
        whole = series.whole()
    dated = whole.times is not None and series.time_kind != "number"
    times = as_datetimes(whole.times) if dated and whole.times is not None else whole.times
    return LoadedSeries(
        whole.values, times, series.column, series.time_column, tuple(series.notices())
    )
