"""Reading checkpoints, and writing files so that a crash leaves the last good one."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from streamlrd.core.container import CheckpointError, unpack
from streamlrd.core.stream import stored_class


@contextmanager
def checked_contents() -> Iterator[None]:
    """A checksum cannot vouch for what was written, so contents that do not fit are damage too."""
    try:
        yield
    except CheckpointError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, IndexError) as error:
        raise CheckpointError(
            f"the checkpoint is damaged: its contents do not fit ({error})"
        ) from None


def from_bytes(data: bytes) -> Any:
    """The object that `to_bytes` saved. Raises ValueError if it is damaged or from a newer format.

    Parameters
    ----------
    data
        What `to_bytes` gave, or the contents of a `--checkpoint` file. Loading runs no code.

    Returns
    -------
    object
        An object of the class that was saved, which goes on exactly where that one stopped.

    Examples
    --------
    >>> from streamlrd import LocalWavelet
    >>> from_bytes(LocalWavelet(memory=256).to_bytes()).memory
    256
    """
    snapshot = unpack(data)
    with checked_contents():
        return stored_class(snapshot.kind).restore(snapshot)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Refuse a second process. The lock is a file beside the checkpoint, which each save replaces.

    The system releases it when its holder dies, so one that a crash leaves behind does no harm.
    """
    if os.name != "posix":
        yield
        return
    import fcntl

    lock = Path(f"{path.resolve()}.lock")
    while True:
        with lock.open("ab") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise CheckpointError(f"{path} is locked: another process is using it") from None
            if not (lock.exists() and os.path.samestat(lock.stat(), os.fstat(file.fileno()))):
                continue  # Its last holder removed it just now.
            try:
                yield
            finally:
                lock.unlink(missing_ok=True)
            return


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
