"""From stored bytes or pickles, of any version, to today's objects."""

from collections.abc import Iterator
from dataclasses import MISSING, fields, is_dataclass, replace
from importlib import import_module
from typing import Any

import streamlrd
from streamlrd.core.container import VERSION, Snapshot, checked_contents, unpack
from streamlrd.core.incremental import stored_class

# Classes that pickles hold inside public ones.
_INNER = {
    "Bands": "spectral.bands",
    "Findings": "regression.findings",
    "Law": "analysis.block_means",
    "Ranges": "regression.summaries",
}


def _parts(snapshot: Snapshot) -> Iterator[Snapshot]:
    """It, and every stream within it. They share its dicts, so a step can change them in place."""
    yield snapshot
    if snapshot.kind == "Fleet":
        yield from _parts(template := snapshot.settings["template"])
        states = snapshot.state["streams"]
        for state in states if isinstance(states, list) else ():
            yield from _parts(replace(template, state=state))
    if isinstance(detector := snapshot.state.get("station", {}).get("drift"), Snapshot):
        yield detector


def opened(data: bytes) -> Snapshot:
    """In today's format. The module `to_N` has the step from version N - 1."""
    snapshot = unpack(data)
    with checked_contents():
        for version in range(snapshot.version + 1, VERSION + 1):
            step = import_module(f"streamlrd.storage.to_{version}").migrate
            for part in list(_parts(snapshot)):
                step(part)
    return snapshot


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
    snapshot = opened(data)
    with checked_contents():
        return stored_class(snapshot.kind).restore(snapshot)


def unpickled(kind: Any, stored: bytes | dict[str, Any]) -> Any:
    """From a class or its name; and its bytes, or its fields by name. A new field has a default."""
    if isinstance(kind, str):
        home = import_module(f"streamlrd.{_INNER[kind]}") if kind in _INNER else streamlrd
        kind = getattr(home, kind)
    if isinstance(stored, bytes):
        return kind.restore(opened(stored))
    if issubclass(kind, tuple):
        return kind(**stored)
    found, named = object.__new__(kind), fields(kind) if is_dataclass(kind) else ()
    defaults = {own.name: own.default for own in named if own.default is not MISSING}
    for name, value in (defaults | stored).items():
        object.__setattr__(found, name, value)
    return found
