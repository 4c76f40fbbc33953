"""`Monitor`: the running estimate and the periodic tests, on one stream."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from river.base import Base

from streamlrd._checks import flag
from streamlrd._types import Floats
from streamlrd.accumulators.intake import span_holding
from streamlrd.accumulators.window import Samples
from streamlrd.estimators.local import LocalWavelet
from streamlrd.estimators.methods import Method, RatioMethod, WaveletMethod, WhittleMethod
from streamlrd.estimators.stream import BUFFER, Stream
from streamlrd.estimators.windowed import dump_window, load_window, new_window
from streamlrd.inference.diagnostics.diagnosis import diagnose_each, require_length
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
        self._helper: Executor | None = None  # May be lent, to diagnose on another core.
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
        at_once = max(_VALUES_IN_A_BATCH // max(self.window, self.every), 1)
        while start < len(values):
            refits = at_once if window.refit_at + self.every >= self.window else 1
            stop = span_holding(values, start, window.refit_at + refits * self.every - window.used)
            block, start = values[start:stop], stop
            states = self._local._consume_through(block, self.every)
            if samples := window.push_through(block):
                reports += self._reports(states, samples)
        self._plan_flush()
        return reports

    def _reports(self, states: Floats, samples: Samples) -> list[Report]:
        """`states` are the running estimator's, at the end of each sample."""
        helper = self._helper if len(samples) > 1 else None
        coming = helper and helper.submit(diagnose_each, samples)
        rows: list[dict[str, Any]] = []
        for state, local in zip(states, self._local._read(states), strict=True):
            n, missing = LocalWavelet._counts_in(state)
            name = "reason" if isinstance(local, str) else "local"
            rows.append({"n": n, "n_missing": missing, name: local})
        drafts = {}
        for name, method in self._methods.items():
            try:
                require_length(samples.n, method.shortest)
                drafts[name] = method.fit(samples)
            except NoEstimateError as error:
                rows = [row | {"reason": str(error)} for row in rows]
        diagnoses = coming.result() if coming else diagnose_each(samples) if drafts else []
        for k, diagnosis in enumerate(diagnoses):
            if isinstance(diagnosis, str):
                rows[k]["reason"] = diagnosis
                continue
            for name in drafts:
                try:
                    rows[k][name] = drafts[name][k](diagnosis)
                except NoEstimateError as error:
                    rows[k]["reason"] = str(error)
        return [Report(**row) for row in rows]

    def _counts(self) -> tuple[int, int]:
        return self._window.used, self._window.missing

    def _dump(self) -> dict[str, Any]:
        return self._local._dump() | dump_window(self._window)

    def _load(self, state: dict[str, Any]) -> None:
        self._local._load(state)
        load_window(self._window, state)
        self._plan_flush()
