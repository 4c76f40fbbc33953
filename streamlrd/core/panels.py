"""Many series in one container: a frame, a dict, or an array with time along one axis."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from streamlrd.core.frames import as_frame, is_frame, is_pandas, is_xarray, times_in
from streamlrd.core.inputs import as_floats, whole_number
from streamlrd.core.series import Timed, members, split, times_of


class Panel(NamedTuple):
    """`keys` has a column for each thing that tells the series apart."""

    keys: dict[str, list[Any]]
    series: list[Any]


def kind_of(column: Any) -> str:
    """ "f", "i" or "b" for a pandas or polars column of floats, integers or flags."""
    if is_pandas(column):
        return str(column.dtype.kind).replace("u", "i")
    if column.dtype.is_numeric():
        return "f" if column.dtype.is_float() else "i"
    return "b" if column.dtype.to_python() is bool else "O"


def _named(pairs: Iterable[tuple[Any, Any]]) -> Panel:
    pairs = list(pairs)
    return Panel({"series": [name for name, _ in pairs]}, [own for _, own in pairs])


def _of_array(data: Any, axis: int) -> Panel:
    array, times = np.asanyarray(data), None
    if array.ndim < 2:
        raise ValueError(f"expected a frame, a dict or an array of series, not shape {array.shape}")
    axis = whole_number("axis", axis, -array.ndim, array.ndim - 1) % array.ndim
    labels: dict[str, Any] = {f"axis_{k}": range(size) for k, size in enumerate(array.shape)}
    if is_xarray(data):
        clocks = [times_in(data.get_index(name)) for name in data.dims]
        axis, times = next(
            ((k, own) for k, own in enumerate(clocks) if own is not None), (axis, None)
        )
        labels = {str(name): data.get_index(name).tolist() for name in data.dims}
    del labels[list(labels)[axis]]
    array = np.moveaxis(array, axis, -1)
    series = [
        array[at] if times is None else Timed(array[at], times)
        for at in np.ndindex(array.shape[:-1])
    ]
    rows = list(product(*labels.values()))
    names = ["series"] if len(labels) == 1 else labels
    return Panel({name: [row[k] for row in rows] for k, name in enumerate(names)}, series)


def panel_of(data: Any, axis: int) -> Panel:
    """A frame's columns of text are left out."""
    if isinstance(data, Mapping) and not is_xarray(data):
        return _named(data.items())
    if not is_frame(data):
        return _of_array(data, axis)
    frame, axis = as_frame(data), whole_number("axis", axis, -2, 1) % 2
    if axis and not (is_xarray(data) and times_of(frame.index) is not None):
        if not is_pandas(frame):
            return _of_array(frame.select(own for own in frame if kind_of(own) in "fi"), 1)
        frame = frame.select_dtypes(["number", "bool"]).T
    named = [(name, own) for name, own in members(frame) if kind_of(own.values) in "fib"]
    if is_xarray(data):
        named = [(name, own._replace(times=times_of(own.times))) for name, own in named]
    return _named(named)


def columns_of(x: Any, axis: int) -> dict[Any, Any] | None:
    """The series by name, or None if x is just one."""
    if not (is_frame(x) or isinstance(x, Mapping) or getattr(x, "ndim", 1) > 1):
        whole_number("axis", axis, -1, 0)
        return None
    if is_frame(x) and not axis and len(members(x)) == 1:
        return None
    keys, series = panel_of(x, axis)
    if len(keys) > 1 or not series:
        raise ValueError("expected one series, or a frame or 2-D array with numbers in it")
    if len(found := dict(zip(keys["series"], series, strict=True))) < len(series):
        raise ValueError("two of the columns have the same name")
    return found


def records_of(side: Any) -> dict[Any, Any]:
    """A series alone, or each record of a group, by name or by number."""
    if is_frame(side) or isinstance(side, Mapping):
        return dict(members(side) if is_frame(side) else side)
    is_array = hasattr(side, "__array__") and getattr(side, "ndim", 1) != 2
    if is_array or isinstance(side, Timed | str) or not isinstance(side, Iterable):
        return {1: side}
    items = list(side)
    return dict(enumerate(items if items and isinstance(items[0], Iterable) else [items], 1))


@contextmanager
def blamed_on(name: str | None) -> Iterator[None]:
    """Say which series a user's error is about."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise (error if name is None else type(error)(f"{name}: {error}")) from None


def block_of(block: Any) -> tuple[list[Any], np.ndarray]:
    """The names of the columns, and a row of their values for each time."""
    if is_pandas(block) and block.ndim == 2 and all(own.kind == "f" for own in {*block.dtypes}):
        return block.columns.tolist(), block.to_numpy(float, na_value=np.nan)  # Far the quickest.
    if is_frame(block) or isinstance(block, Mapping):
        keys, series = panel_of(block, 0)
        columns = [as_floats(split(own).values) for own in series]
        if len({*map(len, columns)}) != 1:
            raise ValueError("a block needs columns of numbers, all of one length")
        return keys["series"], np.column_stack(columns)
    if (table := np.asanyarray(block)).ndim != 2:
        raise ValueError(
            f"a block has a row for each time and a column for each stream, not shape {table.shape}"
        )
    return list(range(table.shape[1])), table
