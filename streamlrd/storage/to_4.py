"""From version 3, of release 0.3.0."""

from typing import Any

import numpy as np

from streamlrd.core.container import Snapshot, stored_array
from streamlrd.core.inputs import whole_number

_RENAMED = {
    "habits": "rates",
    "recent": "scalogram",
    "surprises": "outliers",
    "distrust": "contamination",
    "rival_bias": "shape_error",
}
_MISSING, _COUNT, _STEP = 1, 2, 32  # Two places in the pyramid's state; and the values in a block.


def _renamed(fields: dict[str, Any]) -> dict[str, Any]:
    return {_RENAMED.get(name, name): value for name, value in fields.items()}


def _side_by_side(filters: dict[str, Any]) -> dict[str, Any]:
    """From one filter after another, each with the log of its weight."""
    count = len(filters["since"])
    own = {name: stored_array(each).reshape(count, -1).T.ravel() for name, each in filters.items()}
    return {"weight": np.exp(np.minimum(own.pop("log_weight"), 0))} | own


def migrate(snapshot: Snapshot) -> None:
    state = snapshot.state
    if isinstance(findings := state.get("survey", {}).get("findings"), dict):
        state["survey"]["findings"] = {"d": None} | _renamed(findings)
    if "tracker" not in state:
        return
    state["tracker"] = parts = {
        name: _renamed(own) for name, own in _renamed(state["tracker"]).items()
    }
    parts["filters"] = _side_by_side(parts["filters"])
    parts["latest"]["missing"] = state["pyramid"][[_MISSING]]
    # Blocks were counted afresh whenever the filters ran again.
    dropped = whole_number("a count", state["adjustment"]["dropped"], 0, 2**56)
    state["pyramid"][_COUNT] += dropped * _STEP
    parts["filters"]["since"] += dropped
