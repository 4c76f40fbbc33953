"""The checkpoint byte format, which docs/checkpoints.md specifies. Loading runs no code."""

import copyreg
import json
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

import streamlrd

T = TypeVar("T", bound=type)
MAGIC = b"SLRD\r\n\x1a\n"
VERSION = 5
_HEADER = struct.Struct("<8sIQQ")  # magic, version, length of the JSON, length of the arrays
_CHECKSUM = struct.Struct("<I")
_FEWEST_ZEROS, _MOST_ZEROS = 8, 4096  # A young stream is mostly arrays of zeros.


class CheckpointError(ValueError):
    """The bytes are not a checkpoint that this release can open."""


@dataclass(frozen=True)
class Snapshot:
    """What to build, its constructor's arguments, and its state: JSON values and float arrays."""

    kind: str
    settings: dict[str, Any]
    state: dict[str, Any]
    version: int = VERSION


def pack(snapshot: Snapshot) -> bytes:
    arrays: list[Any] = []
    stored = 0

    def encode(value: object) -> object:
        nonlocal stored
        if isinstance(value, Snapshot):
            return {"$object": value.kind, "settings": value.settings, "state": value.state}
        if not isinstance(value, np.ndarray):
            raise TypeError(f"cannot store {type(value).__name__} in a checkpoint")
        own = np.ascontiguousarray(value, "<f8").ravel()
        if _FEWEST_ZEROS <= own.size <= _MOST_ZEROS and not own.view("i8").any():
            return {"$zeros": own.size}
        arrays.append(own)
        stored += own.size
        return {"$array": [stored - own.size, own.size]}

    text = json.dumps(snapshot, default=encode, allow_nan=False, separators=(",", ":")).encode()
    parts, checksum = [_HEADER.pack(MAGIC, VERSION, len(text), 8 * stored), text, *arrays], 0
    for part in parts:  # A fleet's arrays are large, so they are copied once only.
        checksum = zlib.crc32(part, checksum)
    return b"".join([*parts, _CHECKSUM.pack(checksum)])


def unpack(data: bytes) -> Snapshot:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"a checkpoint is bytes, not {type(data).__name__}")
    view = memoryview(data)
    if view[: len(MAGIC)] != MAGIC[: len(view)] or not view:
        raise CheckpointError("not a streamlrd checkpoint, or damaged: its signature is missing")
    if len(view) < _HEADER.size + _CHECKSUM.size:
        raise CheckpointError("the checkpoint is damaged: it is cut short")
    _, version, text_size, array_size = _HEADER.unpack_from(view)
    if version > VERSION:
        raise CheckpointError(
            f"the checkpoint has format version {version}, newer than this release's "
            f"version {VERSION}: upgrade streamlrd"
        )
    text_end = _HEADER.size + text_size
    if len(view) != text_end + array_size + _CHECKSUM.size:
        raise CheckpointError("the checkpoint is damaged: it is cut short, or has the wrong length")
    if _CHECKSUM.unpack(view[-4:])[0] != zlib.crc32(view[:-4]) or version < 1:
        raise CheckpointError("the checkpoint is damaged: its checksum does not match")

    def decode(own: dict[str, Any]) -> object:
        if "$object" in own:
            return Snapshot(own["$object"], own["settings"], own["state"], version)
        if "$array" in own:
            start, size = own["$array"]
            return np.frombuffer(view[text_end:-4], "<f8", size, 8 * start).astype(np.float64)
        if "$zeros" in own:
            return np.zeros(min(own["$zeros"], _MOST_ZEROS))
        return own

    try:
        snapshot = json.loads(bytes(view[_HEADER.size : text_end]), object_hook=decode)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise CheckpointError(f"the checkpoint is damaged: {error}") from None
    if not isinstance(snapshot, Snapshot):
        raise CheckpointError("the checkpoint is damaged: it holds no object")
    return snapshot


def stored_array(value: object, size: int | None = None) -> np.ndarray:
    """Kernels do not check bounds, so every stored array is checked before they see it."""
    if not isinstance(value, np.ndarray) or size not in (None, len(value)):
        raise ValueError("an array has the wrong size")
    if not np.isfinite(value).all():
        raise ValueError("an array holds values that are not finite")
    return value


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


def _by_name(value: Any) -> tuple[Any, ...]:
    if is_dataclass(value):
        state = {own.name: getattr(value, own.name) for own in fields(value)}
    else:
        state = value._asdict() if hasattr(value, "_asdict") else value.__getstate__()
    return streamlrd._unpickle, (type(value).__name__, state)


def _by_place(value: Any, state: list[Any]) -> None:
    for place, own in enumerate(fields(value)):
        object.__setattr__(value, own.name, state[place] if place < len(state) else own.default)


def picklable(kind: T) -> T:
    """Its pickles hold its name and its fields' names, and no module. A new field goes last."""
    copyreg.pickle(kind, _by_name)
    if is_dataclass(kind) and "__slots__" in vars(kind):  # Earlier pickles hold a list.
        setattr(kind, "__setstate__", _by_place)  # noqa: B010
    return kind
