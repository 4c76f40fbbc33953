"""`Report`, and the making of many at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamlrd.analysis.diagnosis import Diagnosis, Finding
from streamlrd.core.arrays import Floats
from streamlrd.core.container import picklable
from streamlrd.core.fits import attempt, is_failure
from streamlrd.core.result import Estimate, NoEstimateError, marked, require_length
from streamlrd.core.screening import Batch
from streamlrd.core.window import Samples, joined
from streamlrd.core.wording import VERDICTS
from streamlrd.monitoring.settings import ESTIMATE_NAMES
from streamlrd.monitoring.windowed import Refit
from streamlrd.tracking.auto_memory import Engine

# Enough to hide NumPy's cost for each call, and few enough to stay cached.
VALUES_IN_A_BATCH = 2**19


@picklable
@dataclass(frozen=True, slots=True, kw_only=True)
class Report:
    """A `Monitor`'s estimates at one point in its stream.

    Parameters
    ----------
    n, n_missing
        How many values had been used, and skipped.
    local
        The running d(u), as an `Estimate`. Like each of the next, it is None while there is none.
    slope
        The running d over 4 to 64 values, or over the Monitor's `scales`.
    wavelet, ir, whittle, dfa
        The estimates on the latest window.
    reason
        Why an estimate is absent.

    Examples
    --------
    >>> from streamlrd import Monitor, simulate
    >>> report = Monitor().update_many(simulate(600, 0.3, seed=1))[0]
    >>> report.n, list(report.estimates())
    (512, ['local', 'wavelet', 'ir', 'slope'])
    """

    n: int
    n_missing: int = 0
    local: Estimate | None = None
    wavelet: Estimate | None = None
    ir: Estimate | None = None
    whittle: Estimate | None = None
    reason: str | None = None
    dfa: Estimate | None = None
    slope: Estimate | None = None

    @property
    def reliable(self) -> bool:
        """True if there are estimates, and all of them are reliable."""
        found = self.estimates().values()
        return bool(found) and all(each.reliable for each in found)

    @property
    def verdict(self) -> str:
        """The worst of its estimates' verdicts; "unreliable" if there are none."""
        verdicts = (each.verdict for each in self.estimates().values())
        return max(verdicts, key=VERDICTS.index, default="unreliable")

    def estimates(self) -> dict[str, Estimate]:
        """The estimates that are present, by name."""
        return {name: found for name in ESTIMATE_NAMES if (found := getattr(self, name))}

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for strict JSON."""
        plain: dict[str, Any] = {"n": self.n, "n_missing": self.n_missing}
        for name in ESTIMATE_NAMES:
            found = getattr(self, name)
            plain[name] = found and found.to_dict()
        plain["reason"], plain["reliable"] = self.reason, self.reliable
        plain["verdict"] = self.verdict
        return plain


@dataclass(slots=True)
class Due:
    """All that some reports of one stream need. The stream is then free to move on."""

    engine: Engine
    refits: dict[str, Refit]
    counts: list[list[int]]  # For each report, n and n_missing.
    states: Floats
    samples: Samples
    measured: dict[str, Floats]
    applied: tuple[str, ...]  # The cleaning.
    findings: list[Finding]
    longest: float  # The longest period that can be trusted.
    fs: float | None


def _reports(dues: list[Due]) -> list[Report]:
    first, samples = dues[0], joined([due.samples for due in dues])
    states = np.concatenate([due.states for due in dues])
    outcomes = {"local": first.engine.read(states), "slope": first.engine.read_slopes(states)}
    diagnosis = None
    for name, refit in first.refits.items():
        try:
            require_length(samples.n, refit.shortest)
        except NoEstimateError as error:
            outcomes[name] = [str(error)] * len(samples)
        else:
            diagnosis = diagnosis or Diagnosis(
                Batch(samples, first.longest), [each for due in dues for each in due.findings]
            )
            measured = np.concatenate([due.measured[name] for due in dues])
            inferred = attempt(refit.infer, measured, diagnosis)
            if isinstance(inferred, str) and len(dues) > 1:  # Only one stream may be at fault.
                return [report for due in dues for report in _reports([due])]
            outcomes[name] = [inferred] * len(samples) if isinstance(inferred, str) else inferred
    reports = []
    counts = (pair for due in dues for pair in due.counts)
    for (n, missing), *row in zip(
        counts,
        *(marked(each, first.applied, fs=first.fs) for each in outcomes.values()),
        strict=True,
    ):
        fields: dict[str, Any] = {}
        for name, found in zip(outcomes, row, strict=True):
            if type(found) is not str:
                fields[name] = found
            elif not is_failure(fields.get("reason")):
                fields["reason"] = found
        reports.append(Report(n=n, n_missing=missing, **fields))
    return reports


def _batches(dues: list[Due]) -> Iterator[list[int]]:
    """Indices of those that can be inferred together."""
    waiting: dict[tuple[int, float], tuple[list[int], int]] = {}
    for index, due in enumerate(dues):
        n = due.samples.n
        batch, size = waiting.pop((n, due.longest), ([], 0))
        if batch and size + n * len(due.counts) > VALUES_IN_A_BATCH:
            yield batch
            batch, size = [], 0
        batch.append(index)
        waiting[n, due.longest] = batch, size + n * len(due.counts)
    yield from (batch for batch, _ in waiting.values())


def make_reports(dues: list[Due]) -> list[Report]:
    """In order. They may come from many streams, if all have the same settings."""
    made: list[list[Report]] = [[] for _ in dues]
    for batch in _batches(dues):
        reports = iter(_reports([dues[index] for index in batch]))
        for index in batch:
            made[index] = [next(reports) for _ in dues[index].counts]
    return [report for reports in made for report in reports]
