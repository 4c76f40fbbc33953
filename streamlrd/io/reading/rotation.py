"""The files that a log has been rotated into."""

import re
import shutil
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import IO

from streamlrd.io.reading.decoding import packing_of

_HEAD = 4096  # bytes that tell one file from another
UNREADABLE = (OSError, EOFError, zlib.error, ValueError)


def rotations_of(path: Path) -> list[Path]:
    """Oldest first. Of feed.log these are feed.log.1, feed.log-20240102 or feed.2.log.gz."""
    mark, packed = r"[._-](\d[\d_.T-]*?|old)", r"(\.(?:gz|bz2|xz|zst|lz4))?"
    name, stem, suffix = map(re.escape, (path.name, path.stem, path.suffix))
    found: dict[tuple[int, int], Path] = {}
    with suppress(FileNotFoundError):
        # In reverse, so that a file being compressed comes last and stands for both.
        for other in sorted(path.parent.iterdir(), reverse=True):
            named = re.fullmatch(name + mark + packed, other.name)
            if named := named or re.fullmatch(stem + mark + suffix + packed, other.name):
                digits = re.sub(r"\D", "", named[1]) or "1"
                # A small number counts back from the newest. A long one is a date.
                found[(1, -int(digits)) if len(digits) < 6 else (0, int(digits))] = other
    return [found[age] for age in sorted(found)]


def identity(file: IO[bytes]) -> int:
    """A checksum of its first bytes, which neither renaming nor compressing changes."""
    file.seek(0)
    packing = packing_of(file.read(8))
    file.seek(0)
    return zlib.crc32((packing.open(file) if packing else file).read(_HEAD))


def unpacked(file: IO[bytes]) -> IO[bytes]:
    """The file itself, or an unpacked copy that takes its place."""
    file.seek(0)
    head = file.read(8)
    if head.startswith((b"\x28\xb5\x2f\xfd", b"\x04\x22\x4d\x18")):
        raise ValueError("only gzip, bzip2 and xz can be unpacked")
    if not (packing := packing_of(head)):
        return file
    file.seek(0)
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        with file:
            shutil.copyfileobj(packing.open(file), copy)
    except BaseException:
        copy.close()
        raise
    return copy
