"""Live sources of bytes: a pipe, and a file that grows, rotates and is truncated."""

import os
import select
import time
import zlib
from pathlib import Path
from typing import Any

_READ = 1 << 18
_WAIT = 0.1  # seconds between looks, and so the longest delay in noticing a signal
_FINGERPRINT = 256


class PipeFeed:
    """`read` gives what has arrived, b"" if nothing has yet, and None at the end."""

    restarts = 0

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def read(self) -> bytes | None:
        if os.name == "posix" and not select.select([self._descriptor], [], [], _WAIT)[0]:
            return b""
        return os.read(self._descriptor, _READ) or None

    def position(self, unused: int) -> None:
        """A pipe cannot be read again."""

    def close(self) -> None:
        """The descriptor belongs to the caller."""


class FileFeed:
    """Follows a file by name, from its start or from a saved position.

    `restarts` goes up when a new file begins, in a call to `read` that returns nothing.
    """

    def __init__(self, path: Path, saved: dict[str, Any] | None = None) -> None:
        self._path, self.restarts, self.lost_place = path, 0, False
        self._offset, self._tail = 0, b""
        if saved and saved["offset"]:
            # The file may have been rotated meanwhile; its contents identify it.
            relatives = (
                other for other in path.parent.iterdir() if other.name.startswith(path.stem)
            )
            for candidate in (path, *sorted(relatives)):
                if candidate.is_file():
                    self._file = candidate.open("rb", buffering=0)
                    if self._fingerprint(saved["offset"]) == saved["fingerprint"]:
                        self._offset = saved["offset"]
                        self._tail = self._before(self._offset)
                        return
                    self._file.close()
            self.lost_place = True
        self._file = path.open("rb", buffering=0)

    def _before(self, offset: int) -> bytes:
        start = self._file.seek(max(offset - _FINGERPRINT, 0))
        return self._file.read(offset - start)

    def _fingerprint(self, offset: int) -> int:
        return zlib.crc32(self._before(min(offset, _FINGERPRINT)) + self._before(offset))

    def position(self, unused: int) -> dict[str, Any]:
        """Where to resume, if the last `unused` bytes have not been processed."""
        offset = max(self._offset - unused, 0)
        return {"offset": offset, "fingerprint": self._fingerprint(offset)}

    def _was_replaced(self) -> bool:
        """Only once the new file has content: until then the writer may still use the old one."""
        try:
            named = self._path.stat()
        except FileNotFoundError:
            return False
        return named.st_size > 0 and not os.path.samestat(named, os.fstat(self._file.fileno()))

    def read(self) -> bytes | None:
        # Comparing contents also catches a file that was truncated and has already regrown.
        if self._before(self._offset) == self._tail:
            replaced = self._was_replaced()
            if data := self._file.read(_READ):
                self._offset += len(data)
                self._tail = (self._tail + data)[-_FINGERPRINT:]
                return data
            if not replaced:
                time.sleep(_WAIT)
                return b""
            try:
                fresh = self._path.open("rb", buffering=0)
            except FileNotFoundError:
                return b""
            self._file.close()
            self._file = fresh
        self._offset, self._tail = 0, b""
        self.restarts += 1
        return b""

    def close(self) -> None:
        self._file.close()
