"""`Monitor`: the running estimate and the periodic tests, on one stream."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from river.base import Base

from streamlrd.analysis.diagnosis import Finding
from streamlrd.analysis.methods import METHODS
from streamlrd.analysis.survey import SharedFindings
from streamlrd.core.arrays import Floats
from streamlrd.core.incremental import BUFFER, Stream
from streamlrd.core.inputs import flag, span_holding
from streamlrd.core.result import Estimate
from streamlrd.core.stored import decode_window, encode_window
from streamlrd.core.transforms import Steps
from streamlrd.core.window import Samples, whole_sample
from streamlrd.core.wording import nothing_usable
from streamlrd.monitoring.adaptive import RatioRefit, WaveletRefit
from streamlrd.monitoring.report import VALUES_IN_A_BATCH, Due, Report, make_reports
from streamlrd.monitoring.windowed import PlainRefit, Refit, new_window
from streamlrd.regression.findings import Findings
from streamlrd.tracking.auto_memory import new_engine
from streamlrd.tracking.readings import longest_period
from streamlrd.tracking.slope import USUAL_SCALES, reached


class Monitor(Stream, Base):
    """`LocalWavelet`, `AdaptiveWavelet` and `IncrementRatio` together, sharing one window.

    Parameters
    ----------
    memory
        For the running estimate: "auto", or a number of observations.
    window, every
        A `Report` is due whenever n is a multiple of `every`, on the last `window` observations.
    whittle
        Add the `AveragedWhittle` estimate to the reports.
    dfa
        Add the DFA estimate.
    scales
        (low, high), as in `estimate`: for the wavelet, Whittle and DFA estimates, and for the
        running slope, which is otherwise over 4 to 64 values.
    fs, frequencies
        The sampling rate in Hz, and a range (low, high) in Hz that stands for `scales`.
    on_missing, clip, period, transform, adjust
        As for `LocalWavelet`. With "auto", the periodic methods see the stream less its cycles,
        and keep to the scales that the running estimate trusts. With `adjust=False` no regression
        is run, so their estimates have few warnings.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> reports = Monitor(every=512).update_many(simulate(2000, 0.3, seed=1))
    >>> [report.n for report in reports]
    [512, 1024, 1536]
    """

    def __init__(
        self,
        memory: int | str = "auto",
        window: int = 4096,
        every: int = 512,
        *,
        whittle: bool = False,
        dfa: bool = False,
        scales: tuple[float, float] | None = None,
        on_missing: str = "skip",
        clip: float | None = None,
        period: float | None = None,
        transform: Steps = None,
        adjust: bool = True,
        fs: float | None = None,
        frequencies: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(on_missing, clip, period, transform)
        self.scales = self._range(scales, fs, frequencies)
        self._engine = new_engine(
            memory, adjust=adjust, scales=reached(self.scales or USUAL_SCALES)
        )
        self.adjust, self._cleaner = adjust, self._engine.cleaner_like(self._cleaner)
        self._window = new_window(window, every, WaveletRefit.shortest)
        self.memory, self.whittle = self._engine.memory, flag("whittle", whittle)
        self.window, self.every = self._window.length, self._window.every
        self.refits: dict[str, Refit] = {
            "wavelet": WaveletRefit(self.window, self.every),
            "ir": RatioRefit(self.window, self.every),
        }
        self.dfa = flag("dfa", dfa)
        for name, wanted in (("wavelet", self.scales), ("whittle", whittle), ("dfa", dfa)):
            if wanted:
                self.refits[name] = self._plain_refit(name)
        self._findings = SharedFindings()
        self._adopt(self._engine.new_state())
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

    def measure_many(self, values: Floats) -> list[Due]:
        """Feed checked values, and leave the reports to `make_reports`, to batch with others."""
        self._flush()
        return list(self._measure(self._cleaner.apply(values)))

    def latest_report(self) -> Report:
        """Made afresh, with the current d(u): on the last window, or on all if none was due yet."""
        self._flush()
        window, states = self._window, self._engine.current(self.state)
        sample = (
            window.samples() if window.refit_at else whole_sample(window.values[-self.window :])
        )
        if not window.refit_at:
            sample.skipped[0] = int(window.gap_lengths[window.gap_starts > 0].sum())
        refits: dict[str, Refit] = {name: self._plain_refit(name) for name in self.refits}
        measured = {name: refit.measure(sample) for name, refit in refits.items()}
        longest = longest_period(self.state) if self.memory == "auto" else math.inf
        due = self._due(refits, states, sample, measured, SharedFindings(), longest)
        return make_reports([due])[0]

    def get(self) -> float | None:
        """The running d(u), or None while there is none."""
        self._flush()
        d = self._engine.push(self.state, self._pending, 0)[0]
        return d if d == d else None

    def result(self) -> Estimate | None:
        """The running d(u) as an `Estimate`, or None while there is none."""
        self._flush()
        return self._marked(self._engine.read(self._engine.current(self.state)))

    def slope(self) -> Estimate | None:
        """The running d over `scales`, or None while there is none."""
        self._flush()
        return self._marked(self._engine.read_slopes(self._engine.current(self.state)))

    @property
    def reason(self) -> str | None:
        """Why there is no running estimate, or None when there is one."""
        if not self.n:
            return nothing_usable(self.n_missing)
        (found,) = self._engine.read(self._engine.current(self.state))
        return found if isinstance(found, str) else None

    def _adopt(self, state: Any) -> None:
        self.state, self.tracker = state, state if self.memory == "auto" else None

    def _plain_refit(self, name: str) -> Refit:
        scales = None if name == "ir" else self.scales
        return PlainRefit(name.replace("whittle", "auto"), self.window, scales=scales)

    def _due(
        self,
        refits: dict[str, Refit],
        states: Floats,
        samples: Samples,
        measured: dict[str, Floats],
        shared: SharedFindings,
        longest: float,
    ) -> Due:
        counts, applied = self._engine.counts(states), self._cleaner.applied
        is_examined = self.adjust and samples.n >= METHODS["auto"].shortest
        findings: list[Finding] = shared.of(samples) if is_examined else [Findings()] * len(samples)
        return Due(
            self._engine,
            refits,
            counts,
            states,
            samples,
            measured,
            applied,
            findings,
            longest,
            self.fs,
        )

    def _plan_flush(self) -> None:
        # The buffer is emptied no later than the value that could complete a report.
        self._flush_at = min(self.every - self._window.used % self.every, BUFFER)

    def _consume(self, values: Floats) -> list[Report]:
        return [report for due in self._measure(values) for report in make_reports([due])]

    def _measure(self, values: Floats) -> Iterator[Due]:
        window, start = self._window, 0
        at_once = max(VALUES_IN_A_BATCH // max(self.window, self.every), 1)
        while start < len(values):
            refits = at_once if window.refit_at + self.every >= self.window else 1
            wanted = window.refit_at + refits * self.every - window.used
            stop = (
                span_holding(values, start, wanted) if start + wanted < len(values) else len(values)
            )
            block, start = values[start:stop], stop
            for stretch in self._engine.push_through(self.state, block, self.every):
                if samples := window.push_through(stretch.values):
                    measured = {
                        name: refit.measure(samples)
                        for name, refit in self.refits.items()
                        if samples.n >= refit.shortest
                    }
                    yield self._due(
                        self.refits,
                        stretch.readings,
                        samples,
                        measured,
                        self._findings,
                        stretch.longest,
                    )
                if stretch.window is not None:
                    window.rewrite(stretch.window)
                    self._findings = SharedFindings()
                    for refit in self.refits.values():
                        refit.forget()
        self._plan_flush()

    def _counts(self) -> tuple[int, int]:
        return self._window.used, self._window.missing

    def _dump(self) -> dict[str, Any]:
        return (
            self._engine.encode(self.state)
            | encode_window(self._window)
            | {"survey": self._findings.dump()}
        )

    def _load(self, state: dict[str, Any]) -> None:
        self._adopt(self._engine.decode(state))
        decode_window(state, self._window)
        self._findings.load(state["survey"])
        self._plan_flush()
