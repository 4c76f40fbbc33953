"""One answer for a series, with every other method beside it; and its stretches of constant d."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from streamlrd.analysis.diagnosis import Diagnosis
from streamlrd.analysis.means import Mean, mean_of
from streamlrd.analysis.methods import METHODS
from streamlrd.analysis.spurious import SpuriousMemoryTest, spurious_memory_test
from streamlrd.analysis.whole import Problem, estimate, method_options, posed, prepare
from streamlrd.core.arrays import PUBLISHED_D, Z95, Floats
from streamlrd.core.cleaning import Cleaner
from streamlrd.core.frames import as_seconds, is_daily
from streamlrd.core.result import Estimate, NoEstimateError, Outcome, marked, require_length, sole
from streamlrd.core.screening import Batch
from streamlrd.core.series import Timed
from streamlrd.display.tables import FINDINGS, INTERVAL, Table, table_of
from streamlrd.io.reading.times import format_time
from streamlrd.regression.findings import findings_of

if TYPE_CHECKING:
    from streamlrd.analysis.hindsight import Segment

_DISAGREEMENT = 0.08  # Smaller differences rarely matter, however significant.


@dataclass(frozen=True)
class Verdict:
    chosen: Estimate
    results: dict[str, Estimate]
    failures: dict[str, str]
    spurious: SpuriousMemoryTest | None
    mean: Mean | None = None
    is_ranged: bool = False

    def _others(self) -> dict[str, Estimate]:
        return {name: found for name, found in self.results.items() if found is not self.chosen}

    def disagreeing(self) -> list[Estimate]:
        """Those that say they are unreliable are left out."""
        d, stderr = self.chosen.d, self.chosen.stderr
        return [
            found
            for found in self._others().values()
            if (found.reliable or not self.chosen.reliable)
            and abs(found.d - d) > max(Z95 * math.hypot(found.stderr, stderr), _DISAGREEMENT)
        ]

    def comparison(self) -> str:
        """Whether the other methods agree."""
        if apart := ", ".join(f"{found.method} ({found.d:.2f})" for found in self.disagreeing()):
            return (
                f"The methods disagree: {apart} against {self.chosen.d:.2f}. They weigh "
                "time scales differently, so this points to strong short memory or to no single d. "
                "Allow more doubt than the interval shows."
            )
        trusted = [found.reliable or not self.chosen.reliable for found in self._others().values()]
        if not any(trusted):
            return "No other method is reliable on this series." if trusted else ""
        which = "" if all(trusted) else " that are reliable here"
        return f"The other methods{which} agree with this, within their errors."

    def lines(self, verbose: bool = True) -> list[str]:
        """The chosen estimate in words; and if `verbose`, the other methods and the mean."""
        lines = self.chosen.summary(verbose=verbose).splitlines()
        # Over given scales, each method has an exponent of its own.
        if self.disagreeing() and self.chosen.verdict == "reliable" and not self.is_ranged:
            lines[1] = f"In doubt: {self.comparison()}"
        elif self.disagreeing() and verbose:
            lines.append(self.comparison())
        has_mean = verbose and self.chosen.conf_int()[0] < 0.5
        return lines + ([self.mean.summary().replace("\n", " ")] if self.mean and has_mean else [])

    def checks(self) -> list[str]:
        """That the other methods agree, if they do; and Qu's test."""
        lines = [words] if (words := self.comparison()) and not self.disagreeing() else []
        if not (test := self.spurious):
            return lines
        meaning = (
            "Shifts, a trend, a cycle or strong short memory shape the low frequencies."
            if test.p_value < 0.05
            else "It finds no sign that shifts or a trend are passing for memory."
        )
        figures = f"W = {test.statistic:.2f}, p = {test.p_value:.3f}"
        return [*lines, f"Qu's test for spurious memory: {figures}. {meaning}"]

    def to_dict(self) -> dict[str, Any]:
        return self.chosen.to_dict() | {
            "methods": {name: found.to_dict() for name, found in self._others().items()},
            "no_estimate": self.failures,
            "methods_agree": not self.disagreeing(),
            "spurious_memory_test": self.spurious and self.spurious.to_dict(),
            "mean": self.mean and self.mean.to_dict(),
        }

    def rows(self) -> Table:
        outcomes: dict[str, Outcome] = {**self.results, **self.failures}
        columns = "method", "d", INTERVAL, "test p", "reliable", FINDINGS
        return table_of(columns, (({"method": name}, own) for name, own in outcomes.items()))


def _diagnosis(values: Iterable[Any], cleaner: Cleaner, problem: Problem | None) -> Diagnosis:
    """The regression's findings serve the other methods, unless they see a deseasonalised copy."""
    findings = None
    if problem and not cleaner.period:
        findings = [findings_of(problem.fit, problem.values)]
    return Diagnosis(Batch(prepare(values, cleaner)), findings, limits=PUBLISHED_D)


def judge(
    values: Iterable[Any],
    cleaning: dict[str, Any],
    method: str = "auto",
    *,
    exog: Any = None,
    every_method: bool = False,
    **options: Any,
) -> Verdict:
    """`options` are the method's own. With `scales`, only methods that keep to them are compared.

    Raises NoEstimateError if the method itself has no answer.
    """
    scales, problem, average = method_options(method, **options).get("scales"), None, None
    failures: dict[str, str] = {}
    try:
        problem = posed(values, **cleaning)
        default = problem.estimate(scales, options.get("fs"))
    except NoEstimateError as error:
        problem, failures["auto"] = None, str(error)
    if problem and method == "auto" and exog is None:
        chosen = default
    else:
        chosen = estimate(values, method, exog=exog, **options, **cleaning)
    results = {method: chosen} | ({"auto": default} if problem and method != "auto" else {})
    cleaner = Cleaner(**cleaning)
    diagnosis = cache(lambda: _diagnosis(values, cleaner, problem))
    for name, own in METHODS.items():
        is_shown = (own.is_listed or every_method) and not (scales and "scales" not in own.options)
        if not is_shown or name in (method, "auto"):
            continue
        try:
            require_length(diagnosis().batch.n, own.shortest)
            outcomes = own.infer(diagnosis(), **method_options(name, scales=scales))
            results[name] = sole(marked(outcomes, cleaner.applied, fs=chosen.fs))
        except NoEstimateError as error:
            failures[name] = str(error)
    spurious = None
    with suppress(NoEstimateError):
        spurious = spurious_memory_test(values, **cleaning)
    with suppress(NoEstimateError):
        average = mean_of(problem) if problem else None
    return Verdict(chosen, results, failures, spurious, average, bool(scales))


@dataclass(frozen=True)
class Stretches:
    segments: list["Segment"]
    times: Floats | None
    time_kind: str | None

    def _time(self, position: int) -> Any:
        if self.times is None or not self.time_kind:
            return None
        return format_time(self.times[min(position, len(self.times) - 1)], self.time_kind)

    def _place(self, position: int) -> str:
        time = self._time(position)
        return str(position + 1 if time is None else time)

    def to_dicts(self) -> list[dict[str, Any]]:
        found = [part.to_dict() for part in self.segments]
        for plain, part in zip(found, self.segments if self.time_kind else (), strict=False):
            plain["start_time"], plain["last_time"] = map(self._time, (part.start, part.stop - 1))
            plain["start_time_interval"] = list(map(self._time, part.start_interval))
        return found

    def _labels(self, part: "Segment") -> dict[str, str]:
        began = " and ".join(map(self._place, part.start_interval)) if part.start else ""
        ends = {"from": self._place(part.start), "to": self._place(part.stop - 1)}
        return ends | {"values": str(part.estimate.n), "began between": began}

    def rows(self) -> Table:
        """Without times, places are counts from 1."""
        columns = "from", "to", "values", "d", INTERVAL, "began between", FINDINGS
        return table_of(columns, ((self._labels(own), own.estimate) for own in self.segments))


def stretches_of(values: Timed, found: list["Segment"]) -> Stretches:
    if (times := values.times) is None:
        return Stretches(found, None, None)
    kind = "number" if times.dtype.kind != "M" else "date" if is_daily(times) else "datetime"
    return Stretches(found, as_seconds(times), kind)
