"""From a path to a `Source`, going by the file's contents and never by its name."""

import codecs
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from streamlrd.io.reading import binary, decoding, documents
from streamlrd.io.reading.decoding import detect_encoding, packing_of, stored_blocks, text_blocks
from streamlrd.io.reading.delimited import Delimited
from streamlrd.io.reading.options import (
    LONGEST_DOCUMENT,
    SAMPLE_ROWS,
    ReadError,
    ReadOptions,
    quoted,
)
from streamlrd.io.reading.records import TextFormat, text_format
from streamlrd.io.reading.reshaping import reshaped
from streamlrd.io.reading.source import Frames, Source
from streamlrd.io.reading.structure import is_comment, lines_of

_WFDB = "a WFDB record", "wfdb.rdsamp"
_BY_FIRST_BYTES = {
    rb"(0 {7}|\xffBIOSEMI)[ -~]{160}\d\d\.\d\d\.\d\d": ("an EDF recording", "pyedflib or mne"),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", "xarray"),
    rb"\x89HDF\r\n": ("an HDF5 or NetCDF-4 file", "h5py or xarray"),
    rb"MATLAB 7\.3": ("a version 7.3 MAT file", "h5py or mat73"),
    rb"[A-Z0-9]{11}\d{6}[A-Z][A-Z0-9]{3}[-\d ]{4}\d": (
        "GHCN's fixed-width layout",
        "pandas.read_fwf",
    ),
    # A header: the record's name and its count of signals, then a line for each signal's file.
    rb"(#.*\n)*[\w-]+ \d+( .*)?\r?\n(#.*\n)*[\w-]+\.(dat|mat) \d": _WFDB,
}


def refuse_other_formats(path: Path, head: bytes) -> None:
    found = next((own for mark, own in _BY_FIRST_BYTES.items() if re.match(mark, head)), None)
    # WFDB's signals are bare integers, and are known only by the header beside them.
    if path.suffix.lower() in (".dat", ".atr") and path.with_suffix(".hea").is_file():
        found = _WFDB
    if found:
        raise ReadError(
            "this is {}, which streamlrd does not read: load it with {}, "
            "then pass the array to streamlrd or convert it to .npy".format(*found)
        )


_HEADING = re.compile(rb"^\[([A-Za-z][\w -]*)\][ \t,;]*\n", re.MULTILINE)


def _parts(path: Path, encoding: str) -> Iterator[tuple[str, bytes]]:
    """Blocks of lines, each with its section's name. Names may come again."""
    name = ""
    for block, _ in text_blocks(path, encoding):
        first, *rest = _HEADING.split(block)
        yield name, first
        for heading, lines in zip(rest[::2], rest[1::2], strict=True):
            yield (name := heading.decode()), lines


def has_sections(path: Path, encoding: str) -> bool:
    first = next(text_blocks(path, encoding), (b"", 1.0))[0]
    return b"[" in first and len(set(_HEADING.findall(first))) > 1


def section_of(path: Path, encoding: str, wanted: str | None) -> tuple[Iterator[bytes], str]:
    """Its lines in UTF-8, and a notice."""
    sizes: Counter[str] = Counter()
    for name, lines in _parts(path, encoding):
        sizes[name] += lines.count(b"\n") - lines.count(b"=")
    listed = ", ".join(quoted(name) for name, size in sizes.most_common(8) if name and size > 1)
    if wanted is None:
        chosen = sizes.most_common(1)[0][0]
    elif (chosen := wanted.strip("[]")) not in sizes:
        raise ReadError(f"--table {quoted(wanted)} is not a section; there are {listed}")
    notice = f"read the section {quoted(chosen)}; --table names one of {listed}"
    return (lines for name, lines in _parts(path, encoding) if name == chosen), notice


_LONGEST_PREAMBLE = 100_000  # lines
_ABOVE_JSON = re.compile(r"\A(?:[\ufeff\s]|(?:#|//|```).*)*+")  # Comments, or a fence.
_ZIP = b"PK\x03\x04"
# By first bytes. A new binary format is a function, and a line here.
_BINARY: dict[bytes, Callable[[Path, ReadOptions], Source]] = {
    b"PAR1": binary.parquet,
    b"ARROW1": binary.feather,
    b"\x93NUMPY": binary.npy,
    b"MATLAB ": binary.mat,
    b"\xd0\xcf\x11\xe0": binary.workbook,
}


def open_source(path: Path, options: ReadOptions, cleanup: ExitStack) -> Source:
    return reshaped(_opened(path, options, cleanup, may_be_archive=True), options)


def _opened(path: Path, options: ReadOptions, cleanup: ExitStack, may_be_archive: bool) -> Source:
    head = next(stored_blocks(path), (b"", 1.0))[0]
    refuse_other_formats(path, head)
    if binary.is_early_mat(head):
        return binary.mat(path, options)
    is_tar = head[257:262] == b"ustar"
    if not (is_tar or head.startswith((_ZIP, *_BINARY))):
        encoding = detect_encoding(head, options.encoding)
        if not (options.pattern or str(options.table).isdigit()) and has_sections(path, encoding):
            lines, notice = section_of(path, encoding, options.table)
            source = _text(decoding.spool(lines, cleanup), "utf-8", replace(options, table=None))
            source.notices.insert(0, notice)
            return source
        return _document(path, head, encoding, options) or _text(path, encoding, options)
    with path.open("rb") as file:
        if packing_of(file.read(8)):
            path = decoding.spool(decoding.within_limit(stored_blocks(path)), cleanup)
    kind = "tar" if is_tar else decoding.zip_kind(path) if head.startswith(_ZIP) else None
    if kind in ("zip", "tar"):
        if not may_be_archive:
            raise ReadError("the archive holds another archive: unpack it first")
        path, name = decoding.member(path, kind == "zip", options.table, cleanup)
        inner = replace(options, table=None) if options.table and options.table in name else options
        source = _opened(path, inner, cleanup, may_be_archive=False)
        source.notices.insert(0, f"read {quoted(name)} from the archive")
        return source
    if kind:
        return (binary.npz if kind == "npz" else binary.workbook)(path, options)
    return next(read for mark, read in _BINARY.items() if head.startswith(mark))(path, options)


def _document(path: Path, head: bytes, encoding: str, options: ReadOptions) -> Source | None:
    """None if it is not one JSON document. JSON Lines are not."""
    first, _, rest = _ABOVE_JSON.sub("", head.decode(encoding, "ignore")).partition("\n")
    if options.pattern or not re.match(
        r'\{\s*("|$)|\[\s*($|[{\["]|(-?[\d.eE+-]+|null|NaN)\s*(,|$))', first
    ):
        return None
    if rest.strip() and documents.parsed(first) is not None:
        return None
    decoder, parts, size = codecs.getincrementaldecoder(encoding)("replace"), [], 0
    for block, _ in stored_blocks(path):
        size += len(block)
        if size > LONGEST_DOCUMENT:
            if rest.lstrip().startswith("{") and rest.partition("\n")[0].rstrip(", \r").endswith(
                "}"
            ):
                return None  # It has a record on each line, and can be read in chunks.
            raise ReadError(
                f"the JSON document is over the limit of {LONGEST_DOCUMENT:,} bytes: "
                "convert it to JSON Lines"
            )
        parts.append(decoder.decode(block))
    document = documents.parsed(_ABOVE_JSON.sub("", "".join(parts)).rstrip().removesuffix("```"))
    is_one_record = (
        isinstance(document, dict)
        and len(document) < 20
        and not any(isinstance(v, list | dict) for v in document.values())
    )
    if document is None or (
        is_one_record and "error" not in document and "message" not in document
    ):
        return None
    return replace(documents.document_source(document), encoding=encoding)


def _blocks_after(path: Path, encoding: str, skip: int) -> Iterator[tuple[bytes, float]]:
    for block, progress in text_blocks(path, encoding):
        if skip:
            *dropped, block = block.split(b"\n", skip)
            skip -= len(dropped)
        if block:
            yield block, progress


def _format_after(path: Path, encoding: str, skip: int, options: ReadOptions) -> TextFormat:
    lines: list[str] = []
    content = 0
    for block, _ in _blocks_after(path, encoding, skip):
        for line in lines_of(block):
            if content < SAMPLE_ROWS:
                lines.append(line)
                content += bool(line.strip()) and not is_comment(line)
        if content >= 20 or len(lines) > _LONGEST_PREAMBLE:
            break
    if not content and len(lines) > _LONGEST_PREAMBLE:
        raise ReadError(
            f"the first {_LONGEST_PREAMBLE:,} lines, which is the limit, are blank or comments"
        )
    reader = text_format(lines, options, is_file=True)
    if isinstance(reader, Delimited):  # Later tables in the sample must not shape the first.
        reader.frame("".join(line + "\n" for line in lines[reader.skipped_lines :]).encode(), [])
        if reader.has_ended:
            return text_format(lines[: reader.skipped_lines + reader.lines_in_table], options, True)
    return reader


def _table_number(options: ReadOptions) -> int:
    if options.table is not None and not (options.table.isdigit() and int(options.table) > 0):
        raise ReadError(
            f"--table counts the tables of a text file from 1; not {quoted(options.table)}"
        )
    return int(options.table or 1)


def _text(path: Path, encoding: str, options: ReadOptions) -> Source:
    skip, number = 0, _table_number(options)
    reader = _format_after(path, encoding, skip, options)

    def frames(wanted: list[int], value: int | None) -> Frames:
        reader.rewind()
        for block, progress in _blocks_after(path, encoding, skip + reader.skipped_lines):
            yield reader.frame(block, wanted, value), progress
            if reader.has_ended:
                more = f"the file has several tables; read number {number}, and --table "
                more += f"{number + 1} reads the next"
                reader.notices.extend([more] * (more not in reader.notices))
                return

    for passed in range(1, number):
        for _ in frames([], None):
            pass
        if not (isinstance(reader, Delimited) and reader.has_ended):
            raise ReadError(f"--table is {number}, but the file has {passed} table(s)")
        skip += reader.skipped_lines + reader.lines_in_table
        reader = _format_after(path, encoding, skip, options)
    if not options.encoding and not encoding.startswith("utf"):
        reader.notices.append(
            f"the file is not UTF-8; it was read as {encoding}, but see --encoding"
        )
    skipped = skip + reader.skipped_lines
    return Source(
        reader.name, reader.table, frames, reader.separator, encoding, skipped, reader.notices
    )
