"""`estimate_many`: frames, dicts and arrays in, and a table out."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
import polars as pl

from streamlrd.analysis.whole import estimate, split_options
from streamlrd.core.arrays import rows_of_each
from streamlrd.core.frames import as_frame, columns_and_labels, frame_of, is_frame, is_pandas
from streamlrd.core.panels import kind_of, panel_of
from streamlrd.core.progress import run_all
from streamlrd.core.result import Outcome
from streamlrd.core.series import Timed, times_of
from streamlrd.core.tables import fields_of, frame_with

_FIGURES = "d", "stderr", "low", "high", "hurst"
_NO_ANSWER = {"reliable": False, "warnings": [], "verdict": "unreliable"}


def _value_columns(frame: Any, by: list[Any], column: Any) -> list[Any]:
    for name in (*by, *([] if column is None else [column])):
        if name not in frame.columns:
            raise ValueError(f"{name!r} is not a column; there are {list(frame.columns)}")
    if column is not None:
        return [column]
    kinds = {name: kind_of(frame[name]) for name in frame.columns if name not in by}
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
        place = "_".join(frame.columns) + "_"  # No column has this name.
        places = frame.with_row_index(place).select(pl.col(place).min().over(by))[place].to_numpy()
    groups = sorted(rows_of_each(places), key=itemgetter(0))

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


def _outcome(values: Any, method: str, options: dict[str, Any]) -> Outcome:
    try:
        return replace(estimate(values, method, **options))  # Reading its fields does the work.
    except (ValueError, TypeError) as error:
        return str(error)


def estimate_each(series: Sequence[Any], method: str, options: dict[str, Any]) -> list[Outcome]:
    """A series that cannot be read gets its reason, like one that has no answer."""
    split_options(method, options)
    return run_all([partial(_outcome, own, method, options) for own in series], "Estimating")


def _table(labels: list[str], keys: list[Any], found: list[Outcome], as_pandas: bool) -> Any:
    rows = (_NO_ANSWER | {"reason": e} if isinstance(e, str) else fields_of(e) for e in found)
    table = frame_with(("n", *_FIGURES, "reliable", "warnings", "reason", "verdict"), rows)
    by_name: dict[str, Any] = {}
    for label, own in zip(labels, keys, strict=True):
        name = label
        while name in table.columns or name in by_name:
            name += "_key"
        by_name[name] = own.reset_index(drop=True) if is_pandas(own) else own
    if as_pandas:
        types = {"n": "Int64"} | dict.fromkeys(_FIGURES, float)
        figures = frame_of(table.to_dict(as_series=False), True).astype(types)
        return frame_of(by_name, True).join(figures)
    return pl.DataFrame(by_name, strict=False).hstack(table)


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
        A frame, a dict of series, or an array of any shape. A frame's times are each one's clock.
    axis
        The axis that time runs along: 0 if each column is a series, and -1 for epochs by channels
        by time. In an xarray with a dimension of times, it is that one.
    by
        For a long frame: the column or index level, or a list, that tells the series apart.
    column
        With `by`, the column of values. By default every column of floats, or else of integers.
    method, options
        As for `estimate`.

    Returns
    -------
    object
        A row for each series: its name in `series`, or its keys, or its place along each other
        axis, as `axis_0` and so on; then n, d, stderr, low, high,
        hurst, reliable and warnings; `reason`, where there is no answer; and verdict. It is a
        pandas frame for pandas input, and a polars frame otherwise.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> table = estimate_many({"load": simulate(4000, 0.3, seed=1), "stuck": [1.0] * 4000})
    >>> round(table["d"][0], 1), table["reason"][1]
    (0.3, 'the series is constant, or a straight line')
    """
    as_pandas = is_pandas(data)
    if by is None:
        if column is not None:
            raise ValueError("column goes with by; otherwise pass a frame of the columns you want")
        named, series = panel_of(data, axis)
        labels, keys = list(named), list(named.values())
    elif is_frame(data) and not axis:
        data = as_frame(data)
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
