"""The columns and times of any kind of frame: pandas, polars, Arrow, xarray and their like."""

from importlib import import_module
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats

_DAILY = 0.9  # With this share of its times at midnight, a series keeps the days of its own zone.


def is_pandas(x: object) -> bool:
    return type(x).__module__.partition(".")[0] == "pandas" and hasattr(x, "iloc")


def is_xarray(x: object) -> bool:
    return type(x).__module__.startswith("xarray.")


def is_frame(x: Any) -> bool:
    return hasattr(type(x), "columns") or (is_xarray(x) and getattr(x, "ndim", 2) == 2)


def is_daily(times: np.ndarray) -> bool:
    return bool(np.sum(times == times.astype("M8[D]")) > _DAILY * len(times))


def times_in(column: Any) -> np.ndarray | None:
    """A column or an index as datetime64, in UTC if it has a zone, or as seconds if it holds
    durations. None if it holds neither.
    """
    import narwhals as nw

    if type(column).__module__.startswith("pandas"):
        import pandas as pd

        column = pd.Series(column).reset_index(drop=True)
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.to_timestamp()
        elif column.dtype == object and pd.api.types.infer_dtype(column) in ("date", "datetime"):
            column = pd.to_datetime(column, utc=True)
    own: Any = nw.from_native(column, series_only=True)
    if own.dtype == nw.Duration:
        return np.asarray(own.to_numpy(), "m8[us]") / np.timedelta64(1, "s")
    if own.dtype == nw.Date:
        own = own.cast(nw.Datetime("us"))
    if own.dtype != nw.Datetime:
        return None
    local = np.asarray(own.dt.replace_time_zone(None).to_numpy(), "M8[us]")
    if not own.dtype.time_zone or is_daily(local):
        return local
    return np.asarray(
        own.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy(), "M8[us]"
    )


def as_seconds(times: np.ndarray) -> Floats:
    """Since 1970, for dates. Numbers stay as they are."""
    if times.dtype.kind != "M":
        return times.astype(float)
    return np.where(np.isnat(times), np.nan, times.astype("M8[us]").astype("int64") / 1e6)


def as_datetimes(seconds: Floats) -> np.ndarray:
    times = np.round(np.nan_to_num(seconds) * 1e6).astype("int64").astype("M8[us]")
    return np.where(np.isnan(seconds), np.datetime64("NaT", "us"), times)


def _from_xarray(x: Any) -> Any:
    """As pandas, with time down the rows."""
    x = x.to_pandas()
    is_across = x.ndim == 2 and times_in(x.columns) is not None
    return x.T if is_across else x


def _polars_column(own: Any) -> Any:
    import polars as pl

    times = times_in(own.to_native()) if getattr(own.dtype, "time_zone", None) else None
    return own.to_polars().alias(own.name) if times is None else pl.Series(own.name, times)


def as_frame(x: Any) -> Any:
    """pandas for pandas and xarray, and polars for any other kind."""
    if is_pandas(x) or is_xarray(x):
        return x if is_pandas(x) else _from_xarray(x)
    import narwhals as nw
    import polars as pl

    frame: Any = nw.from_native(x)
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    return pl.DataFrame(list(map(_polars_column, frame.iter_columns())))


def index_with_times(index: Any) -> Any:
    """A pandas index, or the level of it, that holds times; otherwise None."""
    levels = map(index.get_level_values, range(index.nlevels))
    return next(
        (level for level in levels if level.dtype.kind in "MmO" and times_in(level) is not None),
        None,
    )


def columns_and_labels(frame: Any) -> tuple[list[tuple[Any, Any]], Any]:
    """Of a pandas or polars frame: each column that holds no times, by name; and the first that
    does, as a pandas index or an array. Failing that, a pandas frame gives its own index.
    """
    named = frame.items() if is_pandas(frame) else ((own.name, own) for own in frame)
    columns, labels = [], []
    for name, column in named:
        is_number = getattr(column.dtype, "kind", "O") in "fiub"  # Asking narwhals takes longer.
        if is_number or (times := times_in(column)) is None:
            columns.append((name, column))
        else:
            labels.append(column.set_axis(column).index if is_pandas(frame) else times)
    return columns, labels[0] if labels else frame.index if is_pandas(frame) else None


def frame_of(columns: dict[str, Any], as_pandas: bool) -> Any:
    return import_module("pandas" if as_pandas else "polars").DataFrame(columns)
