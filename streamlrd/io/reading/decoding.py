"""From stored bytes, perhaps packed or archived, to blocks of whole UTF-8 lines."""

import bz2
import codecs
import gzip
import json
import lzma
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO, Any

from streamlrd.io.reading.options import LONGEST_LINE, MOST_UNPACKED, ReadError, quoted

BLOCK = 1 << 20
_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}


def packing_of(head: bytes) -> Any:
    """The module that unpacks a file with this beginning, or None."""
    head = re.sub(rb"^BZh\d", b"BZh9", head)
    return next((module for magic, module in _PACKINGS.items() if head.startswith(magic)), None)


def stored_blocks(path: Path) -> Iterator[tuple[bytes, float]]:
    """The unpacked bytes, each block with the share of the file read so far."""
    size = max(path.stat().st_size, 1)
    with path.open("rb") as raw:
        packing = packing_of(raw.peek(8))
        file: IO[bytes] = packing.open(raw) if packing else raw
        try:
            while block := file.read(BLOCK):
                yield block, min(raw.tell() / size, 1.0)
        except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
            raise ReadError(f"the file is damaged or cut short: {error}") from None


def detect_encoding(head: bytes, declared: str | None) -> str:
    if declared:
        try:
            b"\n".decode(declared, "ignore")
        except LookupError:
            raise ReadError(f"--encoding {declared!r} is not a known text encoding") from None
        return codecs.lookup(declared).name
    encoding = json.detect_encoding(head).removesuffix("-sig")  # UTF-8, UTF-16 or UTF-32.
    text = codecs.getincrementaldecoder(encoding)("replace").decode(head)
    controls = text.count("\0", 0, 4096) + len(re.findall(rb"[\x01-\x08\x0e-\x19]", head[:4096]))
    if controls > max(len(head[:4096]) / 25, 3):
        raise ReadError(
            "the file is not text, nor one of the binary formats that can be read: bare numbers "
            "load with numpy.fromfile, and a WFDB record with wfdb.rdsamp"
        )
    # Excel's default. A file of digits gives a detector too little to tell code pages apart.
    is_invalid = text.count("\ufffd") > head.count("\ufffd".encode())  # Valid text may hold one.
    return "cp1252" if encoding == "utf-8" and is_invalid else encoding


def unix_newlines(block: bytes) -> bytes:
    return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def text_blocks(path: Path, encoding: str) -> Iterator[tuple[bytes, float]]:
    """Blocks that end with a newline, and not inside a quoted cell if that can be helped."""
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    rest, first = b"", True
    for block, progress in stored_blocks(path):
        if encoding != "utf-8":
            block = decoder.decode(block).encode("utf-8", "replace")
        if first:
            block, first = block.removeprefix(codecs.BOM_UTF8), False
        block = rest + unix_newlines(block)
        if len(block) >= BLOCK // 2 and block.isspace():
            raise ReadError(f"the file has a blank stretch over the limit of {BLOCK // 2:,} bytes")
        end = block.rfind(b"\n") + 1
        if max(block.find(b"\n"), len(block) - end) > LONGEST_LINE:
            raise ReadError(f"a line is longer than the limit of {LONGEST_LINE:,} bytes")
        if b'"' in block and block.count(b'"', 0, end) % 2:
            opening = block.rfind(b'"', 0, end)
            if end - opening < 65536:
                end = block.rfind(b"\n", 0, opening) + 1
        rest = block[end:]
        if end:
            yield block[:end], progress
    if rest.strip(b"\x1a"):
        yield rest.rstrip(b"\x1a\n") + b"\n", 1.0


# Zip and tar files that hold a table, and unpacking within a limit.

_PAPERS = re.compile(
    r"(?i)(^|/)(\.[^./]|__MACOSX|readme|licen[cs]e|metadata|manifest)|\.(md|pdf|html?|xml|png|jpe?g)$"
)
TOO_LARGE = f"the file unpacks to over the limit of {MOST_UNPACKED:,} bytes: unpack it yourself"


def spool(blocks: Iterable[bytes], cleanup: ExitStack) -> Path:
    """Copy what cannot be read twice, such as a pipe, to a temporary file."""
    folder = Path(tempfile.mkdtemp(prefix="streamlrd-"))
    cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
    with (folder / "input").open("wb") as file:
        file.writelines(blocks)
    return folder / "input"


def blocks_of(file: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: file.read(BLOCK), b"")


def within_limit(blocks: Iterable[tuple[bytes, float]]) -> Iterator[bytes]:
    """Refuses as soon as the share done shows that the whole would be too large."""
    size = 0
    for block, progress in blocks:
        size += len(block)
        if size > MOST_UNPACKED or (
            size > MOST_UNPACKED / 10 and size > 2 * MOST_UNPACKED * progress
        ):
            raise ReadError(TOO_LARGE)
        yield block


def _chosen(sizes: dict[str, int], wanted: str | None) -> str:
    tables = [name for name, size in sizes.items() if size and not _PAPERS.search(name)]
    named = [name for name in sizes if wanted in (name, PurePosixPath(name).name)]
    if len(tables) > 1 and wanted and wanted.isdigit():
        named = named or tables[int(wanted) - 1 : int(wanted)]
    if len(found := named or tables) != 1:
        listed = ", ".join(map(quoted, tables[:12]))
        raise ReadError(
            f"the archive holds several files: give --table, from {listed}"
            if tables
            else "the archive holds no table"
        )
    if sizes[found[0]] > MOST_UNPACKED:
        raise ReadError(TOO_LARGE)
    return found[0]


def zip_kind(path: Path) -> str:
    """ "workbook", "npz" or "zip"."""
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {member.filename: member.file_size for member in archive.infolist()}
    except (zipfile.BadZipFile, NotImplementedError, UnicodeDecodeError):
        raise ReadError("this is a damaged workbook or zip archive") from None
    is_workbook = "[Content_Types].xml" in sizes or "mimetype" in sizes
    is_npz = sizes and all(name.endswith(".npy") for name in sizes)
    kind = "workbook" if is_workbook else "npz" if is_npz else "zip"
    if kind != "zip" and sum(sizes.values()) > MOST_UNPACKED:
        raise ReadError(TOO_LARGE)
    return kind


def member(path: Path, is_zip: bool, wanted: str | None, cleanup: ExitStack) -> tuple[Path, str]:
    """A copy of the archive's one table, and its name. Nothing is written under that name."""
    try:
        if is_zip:
            with zipfile.ZipFile(path) as archive:
                name = _chosen({m.filename: m.file_size for m in archive.infolist()}, wanted)
                with archive.open(name) as file:
                    return spool(blocks_of(file), cleanup), name
        with tarfile.open(path, "r:") as tar:
            name = _chosen({m.name: m.size for m in tar if m.isfile()}, wanted)
            stored = tar.extractfile(name)
            assert stored
            return spool(blocks_of(stored), cleanup), name
    except (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, RuntimeError) as error:
        raise ReadError(f"the archive is damaged or locked: {error}") from None
