"""Zip and tar files that hold a table, and unpacking within a limit."""

import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO

from streamlrd.io.reading.decoding import BLOCK
from streamlrd.io.reading.options import MOST_UNPACKED, ReadError, quoted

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
    kind = (
        "workbook"
        if is_workbook
        else "npz"
        if sizes and all(n.endswith(".npy") for n in sizes)
        else "zip"
    )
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
