"""A report as one flat row, for tables."""

from typing import Any

from streamlrd.monitoring.report import ESTIMATE_NAMES

_FIGURES = ("d", "stderr", "low", "high", "statistic", "dof", "p_value", "warnings")
FIGURE_COLUMNS = [f"{name}_{figure}" for name in ESTIMATE_NAMES[:4] for figure in _FIGURES]
# These go after all others, so that released columns keep their places.
LATER_COLUMNS = [
    *("reliable", *(f"{name}_reliable" for name in ESTIMATE_NAMES)),
    *(f"dfa_{figure}" for figure in ("hurst", "d", "stderr", "low", "high", "warnings")),
]


def flattened(plain: dict[str, Any]) -> dict[str, Any]:
    """From `Report.to_dict()`. The columns of an absent estimate are left out."""
    row = {name: value for name, value in plain.items() if name not in ESTIMATE_NAMES}
    for name in ESTIMATE_NAMES:
        if found := plain.get(name):
            low, high = found["conf_int"]
            found = found | {"low": low, "high": high, "warnings": " ".join(found["warnings"])}
            row |= {
                f"{name}_{figure}": found[figure] for figure in (*_FIGURES, "reliable", "hurst")
            }
    return row


def column_type(column: str) -> type:
    if column in ("event", "key", "reason", "direction", "kind") or column.endswith("warnings"):
        return str
    if column.endswith("reliable"):
        return bool
    counts = ("sequence", "n", "n_missing", "n_late", "change_at")
    return int if column in counts or column.endswith("dof") else float
