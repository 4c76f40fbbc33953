"""A run's checkpoint file, which one process holds, and which a crash leaves whole."""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from streamlrd.core.container import CheckpointError
from streamlrd.monitoring.pipeline import Pipeline
from streamlrd.storage.opening import opened


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Refuse a second process. The lock is a file beside the checkpoint, which each save replaces.

    The system releases it when its holder dies, so one that a crash leaves behind does no harm.
    """
    try:
        with FileLock(f"{path.resolve()}.lock", blocking=False):
            yield
    except Timeout:
        raise CheckpointError(f"{path} is locked: another process is using it") from None


def write_atomically(path: Path, data: bytes) -> None:
    """After a crash or a full disk, the file holds either all of the old data or all of the new."""
    path = path.resolve()
    draft = path.with_name(path.name + ".tmp")
    try:
        with draft.open("wb") as file:
            with suppress(FileNotFoundError, PermissionError):  # It keeps its mode and owner.
                shutil.copymode(path, draft)
                if hasattr(os, "chown"):
                    os.chown(draft, path.stat().st_uid, path.stat().st_gid)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    if os.name == "posix":  # The rename is durable only once its folder is.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


class CheckpointFile:
    """Saves every few seconds, but never for more than a tenth of the time."""

    def __init__(self, path: Path, seconds: float) -> None:
        self.path, self._seconds, self._due = path, seconds, 0.0
        self.failing, self.failures, self.saved_at = False, 0, 0.0

    def resume(self, run: Pipeline, as_saved: tuple[str, ...]) -> None:
        if not self.path.exists():
            return
        try:
            run.restore(opened(self.path.read_bytes()), as_saved)
        except CheckpointError as error:
            raise CheckpointError(
                f"cannot resume from {self.path}: {error}. The file is untouched"
            ) from None

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, run: Pipeline) -> None:
        started, self.failing = time.monotonic(), True
        try:
            write_atomically(self.path, run.to_bytes())
            self.failing, self.saved_at = False, time.time()
        finally:
            self.failures += self.failing
            now = time.monotonic()
            self._due = now + max(self._seconds, 9 * (now - started) * (self._seconds > 0))
