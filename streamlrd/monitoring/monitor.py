"""`Monitor`: the running estimate and the periodic tests, on one stream."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from river.base import Base

from streamlrd._checks import flag
from streamlrd._types import Floats
from streamlrd.accumulators.intake import span_holding
from streamlrd.accumulators.window import Sample
from streamlrd.estimators.local import LocalWavelet
from streamlrd.estimators.methods import Method, RatioMethod, WaveletMethod, WhittleMethod
from streamlrd.estimators.stream import BUFFER, Stream
from streamlrd.estimators.windowed import dump_window, load_window, new_window
from streamlrd.inference.diagnostics import diagnose, require_length
from streamlrd.inference.result import Estimate, NoEstimateError

ESTIMATE_NAMES = ("local", "wavelet", "ir", "whittle")
_VALUES_IN_A_BATCH = 2**17


@dataclass(frozen=True, slots=True, kw_only=True)
class Report:
    """A Monitor's estimates after `n` observations. Each is None while there is none.

    `n + n_missing` values had been fed. `reason` says why an estimate is absent.
    """

    n: int
    n_missing: int = 0
    local: Estimate | None = None
    wavelet: Estimate | None = None
    ir: Estimate | None = None
    whittle: Estimate | None = None
    reason: str | None = None

    def estimates(self) -> dict[str, Estimate]:
        """The estimates that are present, by name."""
        return {name: found for name in ESTIMATE_NAMES if (found := getattr(self, name))}

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for strict JSON."""
        plain: dict[str, Any] = {"n": self.n, "n_missing": self.n_missing}
        for name in ESTIMATE_NAMES:
            found = getattr(self, name)
            plain[name] = found and found.to_dict()
        plain["reason"] = self.reason
        return plain


class Monitor(Stream, Base):
    """`LocalWavelet`, `AdaptiveWavelet` and `IncrementRatio` together, sharing one window.

    Parameters
    ----------
    memory
        For the running estimate.
    window, every
        A `Report` is due whenever n is a multiple of `every`, on the last `window` observations.
    whittle
        Add the `AveragedWhittle` estimate to the reports.
    on_missing, clip, period
        As for `LocalWavelet`.

    >>> from streamlrd import simulate
    >>> reports = Monitor(every=512).update_many(simulate(2000, 0.3, seed=1))
    >>> [report.n for report in reports]
    [512, 1024, 1536]
    """

    def __init__(
        self,
        memory: int = 1024,
        window: int = 4096,
        every: int = 512,
        *,
        whittle: bool = False,
        on_missing: str = "skip",
        clip: float | None = None,
        period: int | None = None,
    ) -> None:
        super().__init__(on_missing, clip, period)
        self._local = LocalWavelet(memory)
        self._window = new_window(window, every, WaveletMethod.shortest)
        self.memory, self.whittle = self._local.memory, flag("whittle", whittle)
        self.window, self.every = self._window.length, self._window.every
        self._methods: dict[str, Method] = {
            "wavelet": WaveletMethod(self.window, self.every),
            "ir": RatioMethod(self.window, self.every),
        }
        if whittle:
            self._methods["whittle"] = WhittleMethod()
        self._plan_flush()

    def update(self, x: float | None) -> Report | None:
        """Feed one number, and return a report if one is due."""
        if self._buffer(x) < self._flush_at:
            return None
        reports = self._flush()
        return reports[0] if reports else None

    def update_many(self, xs: Iterable[Any]) -> list[Report]:
        """Feed a 1-D array, Series or iterable, and return the reports that fell due."""
        return list(self._feed(xs))

    def get(self) -> float | None:
        """The running d(u), or None while there is none."""
        self._flush()
        return self._local.get()

    def result(self) -> Estimate | None:
        """The running d(u) as an `Estimate`, or None while there is none."""
        self._flush()
        return self._local.result()

    def _plan_flush(self) -> None:
        # The buffer is emptied no later than the value that could complete a report.
        self._flush_at = min(self.every - self._window.used % self.every, BUFFER)

    def _consume(self, values: Floats) -> list[Report]:
        window, start = self._window, 0
        reports: list[Report] = []
        drafts: list[tuple[Sample, dict[str, Any]]] = []
        while start < len(values):
            due = window.refit_at + self.every
            stop = span_holding(values, start, due - window.used)
            block, start = values[start:stop], stop
            self._local._consume(block)
            window.push(block)
            if window.used == due:
                local = self._local.result()
                reason = None if local else self._local.reason
                fields = {"n": due, "n_missing": window.missing, "local": local, "reason": reason}
                drafts.append((window.sample(), fields))
            if len(drafts) * self.window >= _VALUES_IN_A_BATCH or start == len(values):
                reports += self._complete(drafts)
                drafts = []
        self._plan_flush()
        return reports

    def _complete(self, drafts: list[tuple[Sample, dict[str, Any]]]) -> list[Report]:
        """Add the window estimates, stage by stage, so that each stage's code stays in cache."""
        diagnosed = []
        for sample, fields in drafts:
            try:
                require_length(sample, min(method.shortest for method in self._methods.values()))
                diagnosed.append((sample, fields, diagnose(sample)))
            except NoEstimateError as error:
                fields["reason"] = str(error)
        for name, method in self._methods.items():
            for sample, fields, diagnosis in diagnosed:
                try:
                    require_length(sample, method.shortest)
                    fields[name] = method.fit(sample, diagnosis)
                except NoEstimateError as error:
                    fields["reason"] = str(error)
        return [Report(**fields) for _, fields in drafts]

    def _counts(self) -> tuple[int, int]:
        return self._window.used, self._window.missing

    def _dump(self) -> dict[str, Any]:
        return self._local._dump() | dump_window(self._window)

    def _load(self, state: dict[str, Any]) -> None:
        self._local._load(state)
        load_window(self._window, state)
        self._plan_flush()
