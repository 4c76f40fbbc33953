"""Parquet, Feather, NumPy, MATLAB and workbook files."""

import os
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from streamlrd.io.reading.decoding import blocks_of
from streamlrd.io.reading.delimited import frame_of, is_totals_row
from streamlrd.io.reading.options import (
    MOST_CELLS,
    MOST_UNPACKED,
    SAMPLE_ROWS,
    ReadError,
    ReadOptions,
    quoted,
)
from streamlrd.io.reading.source import Source, typed_source, unnamed
from streamlrd.io.reading.structure import find_structure, is_comment

_PLAIN_TYPES = {"f": "float64", "M": "datetime64[us]"}


# pandas stores a period as a count of these since 1970. Weeks count from 10 days before.
_PERIODS = {"Y-DEC": "12mo", "A-DEC": "12mo", "Q-DEC": "3mo", "M": "1mo", "W-SUN": "7d", "D": "1d"}
_PERIODS |= {"h": "1h", "H": "1h", "min": "1m", "T": "1m", "s": "1s", "S": "1s", "ms": "1ms"}


def _plain_times(field: tuple[str, Any]) -> pl.Expr:
    """Zones become UTC, and periods their first moments. Other extensions lose their meaning."""
    name, kind = field
    column = pl.col(name).to_physical()
    if isinstance(kind, pl.Datetime) and kind.time_zone:
        return column.cast(pl.Datetime(kind.time_unit, "UTC"))
    if not isinstance(kind, pl.BaseExtension):
        return pl.col(name)
    frequency = re.search(r'"freq": "\d*([\w-]+)"', kind.ext_metadata() or "")
    if not (step := frequency and _PERIODS.get(frequency[1])):
        return column
    size, unit = re.split(r"(?<=\d)(?=\D)", step)
    since = pl.format("{}" + unit, column * int(size) - 10 * (step == "7d"))
    return pl.datetime(1970, 1, 1).dt.offset_by(since).alias(name)


def _scanned(
    name: str, scan: Callable[[Path], pl.LazyFrame]
) -> Callable[[Path, ReadOptions], Source]:
    def source(path: Path, _options: ReadOptions) -> Source:
        # polars knows zones by name only, and panics at an offset such as +05:30 without this.
        os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")
        try:
            frame = scan(path)
            frame = frame.with_columns(map(_plain_times, frame.collect_schema().items()))
            return typed_source(name, frame.select(pl.len()).collect().item(), frame.slice)
        except (pl.exceptions.PolarsError, OSError) as error:
            raise ReadError(f"the {name} file is damaged: {str(error).splitlines()[0]}") from None

    return source


parquet = _scanned("Parquet", lambda path: pl.scan_parquet(path, glob=False))
feather = _scanned("Feather", lambda path: pl.scan_ipc(path, glob=False))


def _columns_of(array: np.ndarray, name: str = "") -> dict[str, np.ndarray]:
    array = array[0] if array.ndim == 2 and len(array) == 1 else array
    array = array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array
    if array.ndim not in (1, 2):
        raise ReadError(f"the array has shape {array.shape}; it must have one or two dimensions")
    if array.dtype.names:
        columns = {field: array[field] for field in array.dtype.names}
    else:
        columns = (
            {name: array}
            if array.ndim == 1
            else {f"{name}.{k + 1}": c for k, c in enumerate(array.T)}
        )
    if not columns or any(c.dtype.kind not in "fiubMU" or c.ndim != 1 for c in columns.values()):
        raise ReadError(f"the array holds {array.dtype}, not real numbers")
    return columns


def _from_columns(name: str, columns: dict[str, np.ndarray]) -> Source:
    def read(start: int, length: int) -> pl.LazyFrame:
        return pl.LazyFrame(
            {
                label: c[start : start + length].astype(
                    _PLAIN_TYPES.get(c.dtype.kind, c.dtype.newbyteorder("="))
                )
                for label, c in columns.items()
            }
        )

    return typed_source(name, len(next(iter(columns.values()))), read)


def npy(path: Path, _options: ReadOptions) -> Source:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, SyntaxError) as error:
        raise ReadError(f"the .npy file is damaged, or holds Python objects: {error}") from None
    source = _from_columns(".npy", _columns_of(array, "array"))
    return source if array.dtype.names else unnamed(source)


def _from_variables(name: str, variables: dict[str, Any], wanted: str | None) -> Source:
    """The longest arrays side by side, or those as long as the one that --column names."""
    columns: dict[str, np.ndarray] = {}
    pending = list(variables.items())
    for label, value in pending:
        if isinstance(value, dict):
            pending += [(f"{label}.{field}", inner) for field, inner in value.items()]
        elif (
            np.ndim(value) in (1, 2)
            and np.size(value) > 1
            and np.asarray(value).dtype.kind in "fiubMU"
        ):
            array = np.asarray(value)  # Channels may run along the rows.
            columns |= _columns_of(
                array.T if array.ndim == 2 and len(array) < array.shape[1] else array, label
            )
    if not columns:
        raise ReadError(f"the {name} file holds no array of numbers")
    length = len(columns[wanted]) if wanted in columns else max(map(len, columns.values()))
    source = _from_columns(name, {label: c for label, c in columns.items() if len(c) == length})
    if others := [quoted(label) for label, c in columns.items() if len(c) != length]:
        source.notices.append(
            f"left out arrays of other lengths, which --column can name: {', '.join(others[:8])}"
        )
    return source


def npz(path: Path, options: ReadOptions) -> Source:
    try:
        with np.load(path, allow_pickle=False) as arrays:
            return _from_variables(".npz", dict(arrays), options.column)
    except ReadError:
        raise
    except Exception as error:  # NumPy lets the errors of zipfile, zlib and its parser through.
        raise ReadError(f"the .npz file is damaged, or holds Python objects: {error}") from None


def is_early_mat(head: bytes) -> bool:
    """Version 4 has no mark: it starts with a matrix's type, its sizes and the name's length."""
    return bool(re.match(rb"(?s)[\0\n\x14\x1e(2]\0{3}.{8}\0{4}[\x02-\x40]\0{3}[A-Za-z]\w*\0", head))


def mat(path: Path, options: ReadOptions) -> Source:
    from scipy.io import loadmat, whosmat

    try:
        size = sum(8 * np.prod(shape, dtype=float) for _, shape, _ in whosmat(path))
        variables = loadmat(path, simplify_cells=True) if size <= MOST_UNPACKED else None
    except Exception as error:  # SciPy raises many kinds for a damaged file.
        raise ReadError(f"the .mat file is damaged: {error}") from None
    if variables is None:
        raise ReadError(f"the file unpacks to over the limit of {MOST_UNPACKED:,} bytes")
    named = {name: value for name, value in variables.items() if not isinstance(value, list)}
    return _from_variables(".mat", named, options.column)


_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>')


def _refuse_vast_sheets(path: Path) -> None:
    """Its reader makes room for every cell up to the last, and aborts the process if it cannot."""
    with zipfile.ZipFile(path) as archive:
        for name in (own for own in archive.namelist() if "worksheets/" in own):
            letters, rows, rest = {b"A"}, 0, b""
            with archive.open(name) as sheet:
                for block in blocks_of(sheet):
                    cells, rest = _CELL.findall(rest + block), block[-200:]
                    letters.update(column for column, _ in cells)
                    rows = max(rows, *(int(row) for _, row in cells), 0)
            last = max(letters, key=lambda own: (len(own), own))
            if rows * sum(26**k * (c - 64) for k, c in enumerate(last[::-1])) > MOST_CELLS:
                raise ReadError(
                    f"a sheet reaches to {last.decode()}{rows}, which is over the limit of "
                    f"{MOST_CELLS:,} cells: delete any stray cell, or save the table as CSV"
                )


def workbook(path: Path, options: ReadOptions) -> Source:
    import fastexcel

    try:
        if zipfile.is_zipfile(path):
            _refuse_vast_sheets(path)
        book = fastexcel.read_excel(path.read_bytes())
        if options.sheet is not None and options.sheet not in book.sheet_names:
            sheets = ", ".join(map(quoted, book.sheet_names))
            raise ReadError(f"--sheet {quoted(options.sheet)} is not one of {sheets}")
        texts = {
            name: book.load_sheet(name, header_row=None, dtypes="string").to_polars()
            for name in ([options.sheet] if options.sheet else book.sheet_names)
        }
        sheet = max(texts, key=lambda name: len(texts[name]))
        numbers = book.load_sheet(sheet, header_row=None, dtypes="float").to_polars()
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, EOFError):
        raise ReadError("the workbook is damaged") from None
    # The text form rounds numbers, so they are taken from the numeric form.
    rows = [
        [
            repr(number).removesuffix(".0")
            if number is not None and _is_plain(text)
            else (text or "").strip()
            for text, number in zip(*pair, strict=True)
        ]
        for pair in zip(texts[sheet].rows(), numbers.rows(), strict=True)
    ]
    rows = [[] if row and is_comment(row[0]) and row[0] != "#" else row for row in rows]
    table = find_structure(rows[:SAMPLE_ROWS], options.column)
    last = max(k for k, row in enumerate(rows) if any(row))
    gaps = len(table.names) == 1  # In one column, an empty row is a missing value.
    data = [
        row
        for row in rows[table.start : last + 1]
        if (any(row) or (gaps and row)) and not is_totals_row(row, table)
    ]
    notices = [f"read sheet {quoted(sheet)}, the longest; --sheet names another"] * (len(texts) > 1)
    return Source(
        "workbook",
        table,
        lambda wanted, _: iter([(frame_of(data, wanted), 1.0)]),
        skipped_lines=table.start,
        notices=notices,
    )


def _is_plain(text: str | None) -> bool:
    return bool(text) and (text or "").lstrip("-").replace(".", "", 1).isdigit()
