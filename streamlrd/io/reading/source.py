"""What every kind of file becomes: a structure, and its columns in chunks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import polars as pl

from streamlrd.io.reading.options import SAMPLE_ROWS, NoDataError
from streamlrd.io.reading.structure import Structure, named_structure

_CHUNK_ROWS = 1 << 17
Frames = Iterator[tuple[pl.DataFrame, float]]


@dataclass
class Source:
    """`frames` takes column indices, and that of the values if it is known. It yields their cells
    with the share of the file done.
    """

    format: str
    table: Structure
    frames: Callable[[list[int], int | None], Frames]
    separator: str | None = None
    encoding: str | None = None
    skipped_lines: int = 0
    notices: list[str] = field(default_factory=list)


def typed_source(name: str, rows: int, read: Callable[[int, int], pl.LazyFrame]) -> Source:
    """`read(start, length)` gives those rows."""
    sample = read(0, SAMPLE_ROWS).collect()
    names = sample.columns
    if not rows:
        raise NoDataError("the table has no rows")

    def usable(column: str) -> pl.Expr:
        kind = sample.schema[column]
        if kind.is_numeric() or kind in (pl.Date, pl.Datetime):
            return pl.col(column)
        if kind == pl.Duration:
            return pl.col(column).dt.total_nanoseconds() / 1e9
        if kind.is_nested() or kind in (pl.Binary, pl.Object):
            return pl.col(column).is_null().replace_strict({True: "", False: "(nested)"})
        return pl.col(column).cast(pl.UInt8 if kind == pl.Boolean else pl.String)

    def frames(wanted: list[int], _value: int | None) -> Frames:
        for start in range(0, rows, _CHUNK_ROWS):
            chosen = read(start, _CHUNK_ROWS).select(usable(names[i]).alias(str(i)) for i in wanted)
            yield chosen.collect(), min((start + _CHUNK_ROWS) / rows, 1.0)

    text = sample.head(1 + 10**5 // len(names)).select(
        usable(c).cast(pl.String).fill_null("") for c in names
    )
    return Source(name, named_structure(names, [list(row) for row in text.rows()]), frames)


def source_of(name: str, columns: dict[str, list[str]]) -> Source:
    """From columns of cells."""
    frame = pl.DataFrame(columns, dict.fromkeys(columns, pl.String)).lazy()
    return typed_source(name, len(next(iter(columns.values()))), frame.slice)


def unnamed(source: Source) -> Source:
    width = len(source.table.names)
    source.table = replace(source.table, names=[""] * width, aliases=[set()] * width)
    return source
