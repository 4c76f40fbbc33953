"""Live sources of bytes: a pipe, and a file that grows, rotates and is truncated."""

import os
import re
import select
import shutil
import tempfile
import time
import zlib
from collections import deque
from contextlib import suppress
from lzma import LZMAError
from pathlib import Path
from typing import IO, Any

from streamlrd.io.reading.decoding import packing_of

# The files that a log has been rotated into.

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


# Bytes in one read. With many keys, a few rows of each may make them all refit, and a signal waits.
AT_ONCE, AT_ONCE_WITH_KEYS = 1 << 18, 1 << 14
WAIT = 0.1  # seconds between looks, and so the longest delay in noticing a signal
_FINGERPRINT = 256
_FAULTS = (*UNREADABLE, LZMAError)


class PipeFeed:
    """`read` gives what has arrived, b"" if nothing has yet, and None at the end."""

    restarts = 0

    def __init__(self, descriptor: int, at_once: int = AT_ONCE) -> None:
        self._descriptor, self._at_once = descriptor, at_once
        self.warnings: list[str] = []

    def read(self) -> bytes | None:
        if os.name == "posix" and not select.select([self._descriptor], [], [], WAIT)[0]:
            return b""
        return os.read(self._descriptor, self._at_once) or None

    def position(self, unused: int) -> None:
        """A pipe cannot be read again."""

    def close(self) -> None:
        if self._descriptor:
            os.close(self._descriptor)


def _before(file: IO[bytes], offset: int) -> bytes:
    start = file.seek(max(offset - _FINGERPRINT, 0))
    return file.read(offset - start)


def _fingerprint(file: IO[bytes], offset: int) -> int:
    return zlib.crc32(_before(file, min(offset, _FINGERPRINT)) + _before(file, offset))


class FileFeed:
    """Follows a file by name, from its start or from a saved position, through every rotation.

    Files are known by their contents. `restarts` goes up when a new one begins, in a call to `read`
    that returns nothing. `warnings` holds what the caller has yet to tell the user.
    """

    def __init__(
        self, path: Path, saved: dict[str, Any] | None = None, at_once: int = AT_ONCE
    ) -> None:
        self._path, self._at_once, self.restarts = path, at_once, 0
        self.warnings: list[str] = []
        self._file: IO[bytes] | None = None
        self._fifo: PipeFeed | None = None
        self._is_rotated = False  # Whether the file being read has been rotated already.
        # These are open, so that a further rotation cannot hide them.
        self._waiting: deque[IO[bytes]] = deque()
        self._offset = self._mark = 0
        if saved and saved["done"] is not None:
            self._done: list[int] = saved["done"]
        else:  # Older rotations are history.
            self._done = []
            for older in rotations_of(path):
                with suppress(*_FAULTS), older.open("rb") as file:
                    self._done.append(identity(file))
        if saved:
            self._offset, self._mark = saved["offset"], saved["fingerprint"]
            self._open_named()
            if self._offset and not self._is_in_place():
                self._find_place(knows_done=saved["done"] is not None)
            elif not self._offset:
                self._queue_rotations()
        if not path.exists():
            self.warnings.append(f"{path} does not exist; waiting for it")

    def _open_named(self) -> None:
        with suppress(FileNotFoundError):
            if self._path.is_fifo():  # Open for writing too, so that it outlives each writer.
                self._fifo = PipeFeed(os.open(self._path, os.O_RDWR), self._at_once)
                self._offset = 0
            else:
                self._file, self._is_rotated = self._path.open("rb", buffering=0), False

    def _is_in_place(self) -> bool:
        """Comparing contents also catches a file that was truncated and has already regrown."""
        return self._file is not None and _fingerprint(self._file, self._offset) == self._mark

    def _find_place(self, knows_done: bool = True) -> None:
        """The place has left the named file: look for it among the rotations, newest first."""
        rotations = rotations_of(self._path)
        related = (p for p in self._path.parent.glob("*") if p.name.startswith(self._path.stem))
        newer: list[int] = []
        for other in dict.fromkeys([*rotations[::-1], *sorted(related)]):
            with suppress(*_FAULTS):
                if other != self._path and other.is_file():
                    self._switch_to(unpacked(other.open("rb")), self._offset, self._mark)
                    if self._is_in_place():
                        self._done = [
                            each for each in self._done if knows_done or each not in newer
                        ]
                        return
                    newer.append(identity(self._file) if self._file else 0)
        self.warnings.append(
            f"the rest of the file that was being read as {self._path} is gone; rows may be lost"
        )
        self._switch_to(None)
        self._queue_rotations()

    def _switch_to(self, file: IO[bytes] | None, offset: int = 0, mark: int = 0) -> None:
        if self._file:
            self._file.close()
        self._file, self._offset, self._mark, self._is_rotated = file, offset, mark, True

    def _queue_rotations(self) -> None:
        """Line up those not yet read. A copy of the named file waits until that is truncated."""
        known = [*self._done, *map(identity, self._waiting)]
        if self._path.is_file():
            with suppress(*_FAULTS), self._path.open("rb") as named:
                known.append(identity(named))
        present = []
        for other in rotations_of(self._path):
            try:
                file = other.open("rb")
                present.append(identity(file))
                file.close() if present[-1] in known else self._waiting.append(file)
            except _FAULTS as error:
                self.warnings.append(f"cannot read {other} ({error}); rows may be lost")
        self._done = [each for each in self._done if each in present or each in self._done[-4:]]
        if self._waiting and not self._offset:
            self._switch_to(None)

    def _next_file(self) -> None:
        if self._file and self._offset:
            self._done.append(identity(self._file))
        self._switch_to(None)
        self._queue_rotations()
        if not self._waiting:
            self._open_named()
            return
        file = self._waiting.popleft()
        self._done.append(identity(file))  # In case it cannot be unpacked, or is empty.
        try:
            self._switch_to(unpacked(file))
        except _FAULTS as error:
            file.close()
            self.warnings.append(f"cannot read {file.name} ({error}); its rows are lost")

    def position(self, unused: int) -> dict[str, Any] | None:
        """Where to resume, if the last `unused` bytes have not been processed."""
        if self._fifo:
            return None
        offset, done = max(self._offset - unused, 0), self._done
        if self._file and self._is_rotated and not offset:
            done = [each for each in done if each != identity(self._file)]
        if not (self._file and self._is_in_place()):  # It has only just been truncated.
            return {"offset": self._offset, "fingerprint": self._mark, "done": done}
        return {"offset": offset, "fingerprint": _fingerprint(self._file, offset), "done": done}

    def _was_replaced(self, file: IO[bytes]) -> bool:
        """Only once the new file has content: until then the writer may still use the old one."""
        try:
            named = self._path.stat()
        except FileNotFoundError:
            return False
        return named.st_size > 0 and not os.path.samestat(named, os.fstat(file.fileno()))

    def read(self) -> bytes | None:
        if self._fifo:
            return self._fifo.read()
        if self._file and not self._is_rotated:
            if not self._offset:  # It may have been filled and rotated since the last look.
                self._queue_rotations()
            elif not self._is_in_place():
                self._find_place()
        if file := self._file:
            is_over = self._is_rotated or self._was_replaced(file)
            file.seek(self._offset)
            if data := file.read(self._at_once):
                mark = _fingerprint(file, self._offset + len(data))
                if (
                    not self._is_in_place()
                    or _before(file, self._offset + len(data))[-1:] != data[-1:]
                ):
                    # It was truncated just now. Its copy has these bytes.
                    return b""
                self._offset, self._mark = self._offset + len(data), mark
                return data
            if not is_over:
                time.sleep(WAIT)
                return b""
        self._next_file()
        self.restarts += 1
        if not self._file:
            time.sleep(WAIT)
        return b""

    def close(self) -> None:
        for source in (self._file, self._fifo, *self._waiting):
            if source:
                source.close()
