"""One answer for a series, with every other method beside it."""

import math
from dataclasses import dataclass
from typing import Any

from streamlrd._types import Floats
from streamlrd.estimators.batch import estimate
from streamlrd.estimators.methods import METHODS
from streamlrd.inference.result import Estimate, NoEstimateError

COLUMNS = ("method", "d", "95% interval", "test p", "warnings")
_DISAGREEMENT = 0.08  # Smaller differences rarely matter, however significant.


@dataclass(frozen=True)
class Verdict:
    chosen: Estimate
    results: dict[str, Estimate]
    failures: dict[str, str]

    def comparison(self) -> str:
        chosen = self.chosen
        others = [result for result in self.results.values() if result is not chosen]
        apart = [
            f"{result.method} ({result.d:.2f})"
            for result in others
            if abs(result.d - chosen.d)
            > max(1.96 * math.hypot(result.stderr, chosen.stderr), _DISAGREEMENT)
        ]
        if not apart:
            return "The other methods agree with this, within their errors." if others else ""
        return (
            f"The methods disagree: {', '.join(apart)} against {chosen.d:.2f}. They weigh "
            "time scales differently, so this points to strong short memory or to no single d. "
            "Allow more doubt than the interval shows."
        )

    def rows(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = []
        for name, result in self.results.items():
            low, high = result.conf_int()
            test = "" if result.p_value is None else f"{result.p_value:.3f}"
            rows.append(
                (
                    name,
                    f"{result.d:.3f}",
                    f"{low:.3f} to {high:.3f}",
                    test,
                    " ".join(result.warnings),
                )
            )
        return rows + [(name, "", "", "", reason) for name, reason in self.failures.items()]


def judge(values: Floats, chosen: Estimate, cleaning: dict[str, Any]) -> Verdict:
    results, failures = {chosen.method: chosen}, {}
    for name in METHODS:
        try:
            results[name] = results.get(name) or estimate(values, name, **cleaning)
        except NoEstimateError as error:
            failures[name] = str(error)
    return Verdict(chosen, results, failures)
