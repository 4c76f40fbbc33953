"""From stored bytes to blocks of whole UTF-8 lines."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from streamlrd.io.reading.options import LONGEST_LINE, ReadError

BLOCK = 1 << 20
_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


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
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    start = head[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > max(len(start) / 25, 3):
        raise ReadError(
            "the file is not text, nor one of the binary formats that can be read: bare numbers "
            "load with numpy.fromfile, and a WFDB record with wfdb.rdsamp"
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    # A file of digits gives a detector little to go on. Lone accented letters are Western.
    if not re.search(rb"[\x80-\xff]{3}", head):
        return "cp1252"
    from charset_normalizer import from_bytes

    wordy = b"\n".join(line for line in head.splitlines() if not line.isascii())
    guess = from_bytes(wordy[:65536]).best()
    return guess.encoding if guess else "cp1252"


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
