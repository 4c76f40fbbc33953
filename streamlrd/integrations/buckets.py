"""The work on one bucket of keys in a Spark job. It needs pandas, but not Spark."""

import io
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from streamlrd._limits import LARGEST
from streamlrd.io.flat import FIGURE_COLUMNS, LATER_COLUMNS, column_type, flattened
from streamlrd.monitoring.checkpoint import from_bytes
from streamlrd.monitoring.monitor import Monitor

COLUMNS = ["key", "sequence", "n", "n_missing", "n_late", *FIGURE_COLUMNS, "reason", *LATER_COLUMNS]
# `keys` is JSON: rows of key, last sequence, late count, and length in `monitors`, which holds
# each key's `to_bytes()` end to end. PySpark cannot pass array types in a state schema.
STATE_SCHEMA = "settings string, keys string, monitors binary"
NO_SEQUENCE = -(2**63)  # Stands for null, and so is always late.
_PANDAS_TYPES = {str: "object", int: "Int64", float: "Float64", bool: "boolean"}


@dataclass
class KeyState:
    last: int = NO_SEQUENCE
    late: int = 0
    monitor: bytes = b""


def refuse_a_change(saved: str, settings: str) -> None:
    before, now = json.loads(saved), json.loads(settings)
    changes = [
        f"{name} was {before[name]!r}, and is now {now.get(name)!r}"
        for name in before
        if before[name] != now.get(name)
    ]
    if changes:
        raise ValueError(f"the checkpoint has different settings: {'; '.join(changes)}")


def process(rows: pd.DataFrame, states: dict[str | None, KeyState], settings: str) -> pd.DataFrame:
    """Feed each key its rows in order of sequence, updating `states`, and return the reports."""
    options = {name: value for name, value in json.loads(settings).items() if name != "buckets"}
    codes, keys = pd.factorize(rows["key"], use_na_sentinel=False)
    sequences, values = (
        rows["sequence"].to_numpy("int64"),
        rows["value"].to_numpy("float64", na_value=np.nan),
    )
    values = np.where(np.abs(values) <= LARGEST, values, np.nan)  # One bad row must not stop a job.
    # Among repeats the least value wins, so that the result does not depend on arrival order.
    order = np.lexsort((values, sequences, codes))
    reports = []
    for own in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(order) else ():
        key = None if pd.isna(keys[codes[own[0]]]) else keys[codes[own[0]]]
        state, sequence = states.setdefault(key, KeyState()), sequences[own]
        is_new = sequence > np.maximum(np.concatenate([[state.last], sequence[:-1]]), state.last)
        fresh, late = np.flatnonzero(is_new), state.late + np.cumsum(~is_new)
        state.late = int(late[-1])
        if not len(fresh):
            continue
        monitor = from_bytes(state.monitor) if state.monitor else Monitor(**options)
        fed = monitor.n + monitor.n_missing
        for report in monitor.update_many(values[own[fresh]]):
            row = fresh[report.n + report.n_missing - fed - 1]
            reports.append(
                {"key": key, "sequence": int(sequence[row]), "n_late": int(late[row])}
                | flattened(report.to_dict())
            )
        state.last, state.monitor = int(sequence[-1]), monitor.to_bytes()
    return pd.DataFrame(
        {
            name: pd.Series(
                [report.get(name) for report in reports], dtype=_PANDAS_TYPES[column_type(name)]
            )
            for name in COLUMNS
        }
    )


def process_with_state(
    settings: str, chunks: Iterable[pd.DataFrame], group: Any
) -> Iterator[pd.DataFrame]:
    """`group` is Spark's GroupState. Only the keys that have rows are unpacked."""
    states = {}
    if group.exists:
        saved, keys, monitors = group.get
        refuse_a_change(saved, settings)
        stored = io.BytesIO(monitors)
        states = {
            key: KeyState(last, late, stored.read(size))
            for key, last, late, size in json.loads(keys)
        }
    # Rows arrive in any order, and in several chunks, so all are sorted together.
    reports = process(pd.concat(chunks, ignore_index=True), states, settings)
    index = [(key, state.last, state.late, len(state.monitor)) for key, state in states.items()]
    group.update(
        (settings, json.dumps(index), b"".join(state.monitor for state in states.values()))
    )
    if len(reports):
        yield reports
