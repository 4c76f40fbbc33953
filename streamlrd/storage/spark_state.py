"""What a Spark checkpoint of any release holds: its keys, and its settings."""

import io
import json
import time
from collections.abc import Iterator
from typing import Any

from streamlrd.monitoring.monitor import Monitor


def stored_keys(index: str, data: bytes) -> Iterator[tuple[Any, dict[str, Any], dict[str, Any]]]:
    """Each key, with the fields of its progress and of the rest of its state."""
    stored = io.BytesIO(data)
    for key, last, late, size, *more in json.loads(index):
        own = {"last": last, "late": late, "monitor": size} | dict(*more)  # Version 1 has no more.
        rest = {name: stored.read(own.pop(name, 0)) for name in ("monitor", "drift", "clock")}
        yield key, own, rest | {"seen_at": own.pop("seen_at", time.time())}


def refuse_a_change(saved: str, settings: str) -> None:
    # A setting that an earlier release lacked had its default.
    before = json.loads(json.dumps(Monitor().settings())) | json.loads(saved)
    now = json.loads(settings)
    before["transform"] = json.loads(
        json.dumps(before["transform"]).replace("fracdiff", "fractional-difference")
    )
    if (before["memory"], now["memory"]) == (1024, "auto"):  # The default, then and now.
        now["memory"] = 1024  # Stored keys keep it, and new ones get "auto".
    changes = [
        f"{name} was {before[name]!r}, and is now {now.get(name)!r}"
        for name in before
        if before[name] != now.get(name)
    ]
    if changes:
        raise ValueError(f"the checkpoint has different settings: {'; '.join(changes)}")
