"""`estimate_many`: frames, dicts and arrays in, and a table out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from streamlrd.analysis.rolling import in_batches, outcomes_of
from streamlrd.analysis.whole import estimate, prepare, split_options
from streamlrd.core.frames import as_frame, columns_and_labels, is_frame, is_pandas, is_xarray
from streamlrd.core.result import Outcome, marked
from streamlrd.core.series import Timed, members, times_of
from streamlrd.core.window import Samples

Named = Iterator[tuple[Any, Any]]


def _kind(column: Any) -> str:
    """ "f", "i" or "b" for a pandas or polars column of floats, integers or flags."""
    if is_pandas(column):
        return str(column.dtype.kind).replace("u", "i")
    return "f" if column.dtype.is_float() else "i" if column.dtype.is_numeric() else "O"


def _value_columns(frame: Any, by: list[Any], column: Any) -> list[Any]:
    for name in (*by, *([] if column is None else [column])):
        if name not in frame.columns:
            raise ValueError(f"{name!r} is not a column; there are {list(frame.columns)}")
    if column is not None:
        return [column]
    kinds = {name: _kind(frame[name]) for name in frame.columns if name not in by}
    # Beside measurements, a long table's whole numbers are usually counters or codes.
    wanted = "f" if "f" in kinds.values() else "i"
    if found := [name for name, kind in kinds.items() if kind == wanted]:
        return found
    raise ValueError("the frame has no column of numbers besides its keys")


def _groups(frame: Any, by: list[Any], columns: list[Any]) -> tuple[list[Any], list[Any]]:
    """The columns of keys, cut from the frame so that they keep their types; and the series."""
    if is_pandas(frame):
        places = frame.groupby(by, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    else:
        import polars as pl

        place = "_".join(frame.columns) + "_"  # No column has this name.
        places = frame.with_row_index(place).select(pl.col(place).min().over(by))[place].to_numpy()
    order = np.argsort(places, kind="stable")
    groups = sorted(
        np.split(order, np.flatnonzero(np.diff(places[order])) + 1), key=lambda g: g[:1].sum()
    )
    groups = [rows for rows in groups if len(rows)]

    def at(name: Any, rows: Any) -> Any:
        return frame[name].iloc[rows] if is_pandas(frame) else frame[name].gather(rows)

    firsts = np.repeat(np.array([rows[0] for rows in groups], int), len(columns))
    keys = [at(name, firsts) for name in by] + [columns * len(groups)] * (len(columns) > 1)
    times = times_of(
        columns_and_labels(frame.drop(columns=by) if is_pandas(frame) else frame.drop(by))[1]
    )
    return keys, [
        Timed(at(name, rows), None if times is None else times[rows])
        for rows in groups
        for name in columns
    ]


def _series_in(data: Any, axis: int) -> Named:
    if isinstance(data, Mapping):
        return iter(data.items())
    if is_pandas(data) and data.ndim == 2:
        named = members(data.select_dtypes(["number", "bool"]).T if axis else data)
        return ((name, own) for name, own in named if _kind(own.values) in "fib")
    if is_frame(data) and not axis:
        return iter(members(data))
    if is_frame(data):
        data = data.select(series.name for series in data if _kind(series) in "fi")
    array = np.asanyarray(data)
    if array.ndim != 2:
        raise ValueError(f"expected a frame, a dict or a 2-D array, not shape {array.shape}")
    return enumerate(array if axis else array.T)


def estimate_each(series: Sequence[Any], method: str, options: dict[str, Any]) -> list[Outcome]:
    """A series that cannot be read gets its reason, like one that has no answer."""
    cleaner, own = split_options(method, options)
    found: list[Outcome] = [""] * len(series)
    if method == "auto":  # A regression is fitted to one series at a time, with its own clock.
        for k, values in enumerate(series):
            try:
                found[k] = estimate(values, **options)
            except (ValueError, TypeError) as error:
                found[k] = str(error)
        return found
    samples: dict[int, Samples] = {}
    for k, values in enumerate(series):
        try:
            samples[k] = prepare(values, split_options(method, options)[0])
        except (ValueError, TypeError) as error:
            found[k] = str(error)
    lengths, order = np.array([s.n for s in samples.values()], int), list(samples)
    usable = np.concatenate([[], *(s.values for s in samples.values())])
    places = np.concatenate([lengths[:0], *(s.times_of(0) for s in samples.values())])
    for rows, outcomes in in_batches(
        usable, places, lengths.cumsum() - lengths, lengths, lambda s: outcomes_of(s, method, own)
    ):
        for row, outcome in zip(rows, outcomes, strict=True):
            found[order[row]] = outcome
    return marked(found, cleaner.applied)


def _table(labels: list[str], keys: list[Any], found: list[Outcome], as_pandas: bool) -> Any:
    import polars as pl

    rows = [
        (*[None] * 6, False, [], each, "unreliable")
        if isinstance(each, str)
        else (
            each.n,
            each.d,
            each.stderr,
            *each.conf_int(),
            each.hurst,
            each.reliable,
            list(each.warnings),
            None,
            each.verdict,
        )
        for each in found
    ]
    schema: dict[str, Any] = {"n": pl.Int64} | dict.fromkeys(
        ("d", "stderr", "low", "high", "hurst"), pl.Float64
    )
    schema |= {
        "reliable": pl.Boolean,
        "warnings": pl.List(pl.String),
        "reason": pl.String,
        "verdict": pl.String,
    }
    by_name: dict[str, Any] = {}
    for label, own in zip(labels, keys, strict=True):
        name = label
        while name in schema or name in by_name:
            name += "_key"
        by_name[name] = own.reset_index(drop=True) if is_pandas(own) else own
    if as_pandas:
        import pandas as pd

        types = {"n": "Int64"} | dict.fromkeys(("d", "stderr", "low", "high", "hurst"), float)
        return pd.DataFrame(by_name).join(pd.DataFrame(rows, columns=list(schema)).astype(types))
    table = pl.DataFrame(rows, schema, orient="row")
    return pl.DataFrame(
        [*(pl.Series(name, own, strict=False) for name, own in by_name.items()), *table]
    )


def estimate_many(
    data: Any,
    *,
    axis: int = 0,
    by: Any = None,
    column: Any = None,
    method: str = "auto",
    **options: Any,
) -> Any:
    """Estimate d for many series.

    Parameters
    ----------
    data
        A frame, a dict of series, or a 2-D array. A frame's times are the clock of each series.
    axis
        The axis that time runs along: 0 if each column is a series, 1 if each row is.
    by
        For a long frame: the column or index level, or a list, that tells the series apart.
    column
        With `by`, the column of values. By default every column of floats, or else of integers.
    method, options
        As for `estimate`.

    Returns
    -------
    object
        A row for each series: its name in `series`, or its keys; then n, d, stderr, low, high,
        hurst, reliable and warnings; `reason`, where there is no answer; and verdict. It is a
        pandas frame for pandas input, and a polars frame otherwise.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> table = estimate_many({"load": simulate(4000, 0.3, seed=1), "stuck": [1.0] * 4000})
    >>> round(table["d"][0], 1), table["reason"][1]
    (0.3, 'the series is constant, or a straight line')
    """
    if axis not in (0, 1, -1):
        raise ValueError(f"axis must be 0 or 1, not {axis!r}")
    as_pandas = is_pandas(data)
    if is_frame(data):
        axis *= not (is_xarray(data) and times_of((data := as_frame(data)).index) is not None)
        data = as_frame(data)
    if by is None:
        if column is not None:
            raise ValueError("column goes with by; otherwise pass a frame of the columns you want")
        named = list(_series_in(data, axis))
        labels, keys, series = ["series"], [[name for name, _ in named]], [own for _, own in named]
    elif hasattr(data, "columns") and not axis:
        by = list(by) if isinstance(by, list | tuple) else [by]
        if is_pandas(data):
            levels = [name for name in by if name in data.index.names and name not in data.columns]
            data = data.reset_index(levels) if levels else data
        columns = _value_columns(data, by, column)
        labels = [*map(str, by), *["column" if "series" in by else "series"] * (len(columns) > 1)]
        keys, series = _groups(data, by, columns)
    else:
        raise ValueError("by needs a frame, with axis=0")
    return _table(labels, keys, estimate_each(series, method, options), as_pandas)
