"""A report as one flat row, for tables."""

from typing import Any

from streamlrd.monitoring.report import ESTIMATE_NAMES

_FIGURES = ("d", "stderr", "low", "high", "statistic", "dof", "p_value", "warnings")
FIGURE_COLUMNS = [f"{name}_{figure}" for name in ESTIMATE_NAMES for figure in _FIGURES]
# These go after all others, so that released columns keep their places.
TRUST_COLUMNS = ["reliable", *(f"{name}_reliable" for name in ESTIMATE_NAMES)]


def flattened(plain: dict[str, Any]) -> dict[str, Any]:
    """From `Report.to_dict()`. The columns of an absent estimate are left out."""
    row = {name: value for name, value in plain.items() if name not in ESTIMATE_NAMES}
    for name in ESTIMATE_NAMES:
        if found := plain.get(name):
            low, high = found["conf_int"]
            found = found | {"low": low, "high": high, "warnings": " ".join(found["warnings"])}
            row |= {f"{name}_{figure}": found[figure] for figure in (*_FIGURES, "reliable")}
    return row


def column_type(column: str) -> type:
    if column in ("event", "key", "reason", "direction", "kind") or column.endswith("warnings"):
        return str
    if column in TRUST_COLUMNS:
        return bool
    counts = ("sequence", "n", "n_missing", "n_late", "change_at")
    return int if column in counts or column.endswith("dof") else float
