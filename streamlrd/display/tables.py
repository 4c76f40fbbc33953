"""Estimates as rows of text, for a terminal or a page."""

from collections.abc import Iterable, Sequence

from streamlrd.core.result import Outcome
from streamlrd.core.wording import Unit, printable
from streamlrd.display.console import findings

INTERVAL, FINDINGS = "95% interval", "warnings (notes)"
Table = list[tuple[str, ...]]
_AS_D = Unit("d")


def _cells(found: Outcome, unit: Unit) -> dict[str, str]:
    if isinstance(found, str):
        return {"reliable": "no", FINDINGS: found}
    figure, low, high = unit.of(found.d, *found.conf_int())
    return {
        "n": str(found.n),
        "d": f"{found.d:.3f}",
        "H": f"{found.hurst:.3f}",
        unit.name: f"{figure:.3f}",
        INTERVAL: f"{low:.3f} to {high:.3f}",
        "test p": "" if found.p_value is None else f"{found.p_value:.3f}",
        "reliable": "yes" if found.reliable else "no",
        FINDINGS: " ".join(findings([found])),
    }


def table_of(
    columns: Sequence[str], rows: Iterable[tuple[dict[str, str], Outcome]], unit: Unit = _AS_D
) -> Table:
    """The header first. Each row has its own labels, and an estimate or why there is none."""
    filled = (_cells(found, unit) | labels for labels, found in rows)
    return [(*columns,), *(tuple(printable(own.get(c, "")) for c in columns) for own in filled)]
