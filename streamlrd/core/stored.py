"""How each accumulator is stored. docs/checkpoints.md#the-format describes the same.

Stored order is spelled out here by name, so the layout in memory is free to change.
"""

from typing import Any

import numpy as np

from streamlrd.core import cleaning
from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.container import stored_array
from streamlrd.core.inputs import whole_number
from streamlrd.core.window import Window

# Then the last five values, the profile and the cycle being filled.
_CLEANING = (
    "position",
    "cycles",
    "last_plain",
    "cycle_end",
    "seen",
    "deviations",
    "log_scale",
    "cycle_mean",
)


def places(fields: Any, names: tuple[str, ...], start: int, stop: int) -> Ints:
    """Where memory holds these fields of a record at `start`, then what follows it up to `stop`."""
    named = [start + fields.names.index(name) for name in names]
    return np.array([*named, *range(start + len(fields), stop)])


def check_counts(counts: Floats) -> None:
    """Kernels index by counts, and do not check bounds."""
    if not np.all((counts >= 0) & (counts < 2.0**53)):
        raise ValueError("a count is out of range")


def encode_cleaning(state: Floats) -> Floats:
    return state[places(cleaning.HEAD, _CLEANING, 0, len(state))] if len(state) else state


def decode_cleaning(stored: object, state: Floats) -> None:
    values = stored_array(stored, len(state))
    if len(state):
        state[places(cleaning.HEAD, _CLEANING, 0, len(state))] = values


def encode_window(window: Window) -> dict[str, Any]:
    """Rolling sums are left out: they are rebuilt from the values, to the last bit."""
    return {
        "used": window.used,
        "missing": window.missing,
        "values": window.values,
        "gap_starts": window.gap_starts,
        "gap_lengths": window.gap_lengths,
    }


def decode_window(stored: dict[str, Any], window: Window) -> None:
    window.used = whole_number("used", stored["used"], 0, 2**62)
    window.missing = whole_number("missing", stored["missing"], 0, 2**62)
    held = min(window.used, window.length + window.used % window.every)
    window.values = stored_array(stored["values"], held)
    window.gap_starts = stored_array(stored["gap_starts"])
    window.gap_lengths = stored_array(stored["gap_lengths"], len(window.gap_starts))


def encode_records(records: np.ndarray) -> dict[str, Floats]:
    """Each field under its own name, in row order."""
    return {name: records[name].ravel() for name in records.dtype.names or ()}


def decode_records(stored: dict[str, Any], records: np.ndarray) -> None:
    for name in records.dtype.names or ():
        records[name] = stored_array(stored[name], records[name].size).reshape(records[name].shape)
