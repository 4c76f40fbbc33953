"""Every kind of file as one thing: a structure, and its columns in chunks."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import polars as pl

from streamlrd.io.reading.decoding import detect_encoding, packing_of, stored_blocks, text_blocks
from streamlrd.io.reading.options import SAMPLE_ROWS, NoDataError, ReadError, ReadOptions, quoted
from streamlrd.io.reading.structure import Structure, find_structure, is_comment, named_structure
from streamlrd.io.reading.text import frame_of, is_totals_row, lines_of, text_format

_CHUNK_ROWS = 1 << 17
_LONGEST_PREAMBLE = 100_000  # lines
_BINARY = (b"PAR1", b"\x93NUMPY", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
Frames = Iterator[tuple[pl.DataFrame, float]]


@dataclass
class Source:
    """`frames` takes column indices, and yields their cells with the share of the file done."""

    format: str
    table: Structure
    frames: Callable[[list[int]], Frames]
    separator: str | None = None
    encoding: str | None = None
    skipped_lines: int = 0
    notices: list[str] = field(default_factory=list)


def spool(blocks: Iterator[bytes], cleanup: ExitStack) -> Path:
    """Copy what cannot be read twice, such as a pipe, to a temporary file."""
    folder = Path(tempfile.mkdtemp(prefix="streamlrd-"))
    cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
    with (folder / "input").open("wb") as file:
        file.writelines(blocks)
    return folder / "input"


def open_source(path: Path, options: ReadOptions, cleanup: ExitStack) -> Source:
    head = next(stored_blocks(path), (b"", 1.0))[0]
    if not head.startswith(_BINARY):
        return _text(path, head, options)
    with path.open("rb") as file:
        if packing_of(file.read(8)):
            path = spool((block for block, _ in stored_blocks(path)), cleanup)
    if head.startswith(b"PAR1"):
        return _parquet(path)
    return _npy(path) if head.startswith(b"\x93NUMPY") else _workbook(path, options)


def _text(path: Path, head: bytes, options: ReadOptions) -> Source:
    encoding = detect_encoding(head, options.encoding)
    lines: list[str] = []
    content = 0
    for block, _ in text_blocks(path, encoding):
        for line in lines_of(block):
            if content < SAMPLE_ROWS:
                lines.append(line)
                content += bool(line.strip()) and not is_comment(line)
        if content >= 20 or len(lines) > _LONGEST_PREAMBLE:
            break
    reader = text_format(lines, options, multiline=True)

    def frames(wanted: list[int]) -> Frames:
        skip = reader.skipped_lines
        for block, progress in text_blocks(path, encoding):
            if skip:
                *dropped, block = block.split(b"\n", skip)
                skip -= len(dropped)
            if block:
                yield reader.frame(block, wanted), progress

    if not options.encoding and not encoding.startswith("utf"):
        reader.notices.append(
            f"the file is not UTF-8; it was read as {encoding}, but see --encoding"
        )
    return Source(
        reader.name,
        reader.table,
        frames,
        reader.separator,
        encoding,
        reader.skipped_lines,
        reader.notices,
    )


def _typed(name: str, rows: int, read: Callable[[int, int], pl.LazyFrame]) -> Source:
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

    def frames(wanted: list[int]) -> Frames:
        for start in range(0, rows, _CHUNK_ROWS):
            chosen = read(start, _CHUNK_ROWS).select(usable(names[i]).alias(str(i)) for i in wanted)
            yield chosen.collect(), min((start + _CHUNK_ROWS) / rows, 1.0)

    text = sample.head(1 + 10**5 // len(names)).select(
        usable(c).cast(pl.String).fill_null("") for c in names
    )
    return Source(name, named_structure(names, [list(row) for row in text.rows()]), frames)


def _parquet(path: Path) -> Source:
    try:
        scan = pl.scan_parquet(path, glob=False)
        return _typed("Parquet", scan.select(pl.len()).collect().item(), scan.slice)
    except pl.exceptions.PolarsError as error:
        raise ReadError(f"the Parquet file is damaged: {str(error).splitlines()[0]}") from None


def _npy(path: Path) -> Source:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, SyntaxError) as error:
        raise ReadError(f"the .npy file is damaged, or holds Python objects: {error}") from None
    array = array[0] if array.ndim == 2 and len(array) == 1 else array
    if array.ndim not in (1, 2):
        raise ReadError(f"the array has shape {array.shape}; it must have one or two dimensions")
    named = array.dtype.names
    matrix = array if named or array.ndim == 2 else array[:, None]
    columns = {name: array[name] for name in named} if named else dict(enumerate(matrix.T))
    if not columns or any(c.dtype.kind not in "fiubMU" or c.ndim != 1 for c in columns.values()):
        raise ReadError(f"the array holds {array.dtype}, not real numbers")
    plain = {"f": "float64", "M": "datetime64[us]"}

    def read(start: int, length: int) -> pl.LazyFrame:
        return pl.LazyFrame(
            {
                str(name): c[start : start + length].astype(
                    plain.get(c.dtype.kind, c.dtype.newbyteorder("="))
                )
                for name, c in columns.items()
            }
        )

    source = _typed(".npy", len(array), read)
    if not named:
        source.table = replace(
            source.table, names=[""] * len(columns), aliases=[set() for _ in columns]
        )
    return source


def _workbook(path: Path, options: ReadOptions) -> Source:
    import fastexcel

    try:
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
    except fastexcel.FastExcelError:
        raise ReadError(
            "this is a damaged workbook, or a zip archive that must be unpacked first"
        ) from None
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
    data = [row for row in rows[table.start :] if any(row) and not is_totals_row(row, table)]
    notices = [f"read sheet {quoted(sheet)}, the longest; --sheet names another"] * (len(texts) > 1)
    return Source(
        "workbook",
        table,
        lambda wanted: iter([(frame_of(data, wanted), 1.0)]),
        skipped_lines=table.start,
        notices=notices,
    )


def _is_plain(text: str | None) -> bool:
    return bool(text) and (text or "").lstrip("-").replace(".", "", 1).isdigit()
