"""The settings that a Spark checkpoint recorded, in any release, against those of a new run."""

import json

from streamlrd.monitoring.monitor import Monitor


def refuse_a_change(saved: str, settings: str) -> None:
    # A setting that an earlier release lacked had its default.
    before, now = (
        json.loads(json.dumps(Monitor().settings())) | json.loads(saved),
        json.loads(settings),
    )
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
