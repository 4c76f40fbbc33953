"""`Estimate`: a value of d with all that is needed to judge it."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from html import escape
from itertools import repeat
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamlrd.core.arrays import Z95, Floats
from streamlrd.core.container import picklable
from streamlrd.core.inputs import confidence
from streamlrd.core.mixtures import central_interval
from streamlrd.core.warnings import DESCRIPTIONS, PATH_ABOVE, PRICE_LIKE, advice_for
from streamlrd.core.wording import REJECTED, WIDEST_VERDICT, in_time, is_vague, printable, sentences


class InWords:
    """A result that prints, and shows in a notebook, as its `summary`."""

    __slots__ = ()
    summary: Callable[[], str]

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self: Any) -> str:
        answer, *lines = map(escape, self.summary().splitlines())
        return f"<div><p><strong>{answer}</strong></p><p>{'<br>'.join(lines)}</p></div>"


_STANDARD_NORMAL = NormalDist()


class NoEstimateError(ValueError):
    """The data cannot give an estimate. The message says why."""


def require_length(n: int, shortest: int) -> None:
    if n < shortest:
        raise NoEstimateError(f"the series is too short: {n} usable values, of {shortest} needed")


def own_faults(
    d: Floats | float, stderr: Floats | float, served: tuple[float, float]
) -> dict[str, Any]:
    """Those that follow from the estimate alone."""
    return {
        "nonstationary": (d >= 0.5) & (d - Z95 * stderr > PATH_ABOVE),
        "at_bound": (d <= served[0]) | (d >= served[1]),
    }


@picklable
class Crossover(NamedTuple):
    """Where a spectrum's slope changes, as a period in samples, and the d on each side."""

    scale: float
    d_fine: float
    d_coarse: float


@picklable
class Coefficient(NamedTuple):
    """A regressor's coefficient, and its standard error under the fitted long memory."""

    name: str
    value: float
    stderr: float

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        reach = _STANDARD_NORMAL.inv_cdf((1 + confidence(level)) / 2) * self.stderr
        return self.value - reach, self.value + reach


@picklable
class Peak(NamedTuple):
    """A broad peak: a bump of this `height` in log10 power, about `width` across.

    `frequency` and `width` are in Hz if `fs` was given, and otherwise in cycles a sample.
    """

    frequency: float
    width: float
    height: float
    chance: float  # That it is there.

    def in_hertz(self, fs: float) -> "Peak":
        return self._replace(frequency=self.frequency * fs, width=self.width * fs)


@picklable
class Event(NamedTuple):
    """A step or a spike: its index in the series, its size, and its time if there are times."""

    at: int
    size: float
    time: str | None = None

    def words(self) -> str:
        return f"{self.size:+.3g} at {printable(self.time) if self.time else f'index {self.at}'}"


@picklable
@dataclass(frozen=True, slots=True, kw_only=True)
class Estimate:
    """An estimate of the memory parameter d, with all that is needed to judge it.

    Parameters
    ----------
    d, stderr
        The estimate and its standard error.
    n, method
        The number of observations behind it, and the name of the method that gave it.
    statistic, dof, p_value
        The chi-square test of the power law. They are None for a method that has no test.
    warnings
        The code of every finding. Those that do no harm are also in `notes`; with any other,
        `reliable` is false.
    period
        With the warning "seasonal": the length of the cycle, in samples.
    scales, observed, fitted
        The time scales that were used, in samples, with the method's statistic and its fit at each.
    set_aside, d_as_memory
        What the default method left out, in words, and the d that comes of counting it as memory.
    crossover
        With the warning "scaling_break": the `scale` of the break, `d_fine` and `d_coarse`.
    ar, ma
        The coefficients that the method "arfima" fitted, with the signs of `simulate`.
    coefficients
        For each regressor in `exog`: its `name`, `value`, `stderr` and `conf_int()`.
    steps, spikes
        For the default method: the level shifts and the 20 largest spikes, in order of time. Each
        has its index `at`, its `size`, and its `time` as text if the series has times.
    peaks
        For the default method over a range: the broad peaks that d lies under. Each has its
        `frequency`, `width`, `height` in log10 power, and `chance`.
    fs
        The sampling rate in Hz, if one was given.

    Examples
    --------
    >>> result = Estimate(d=0.3, stderr=0.05, n=1000, method="wavelet")
    >>> result.hurst, result.regime
    (0.8, 'long_memory')
    >>> [round(end, 2) for end in result.conf_int()]
    [0.2, 0.4]
    """

    d: float
    stderr: float
    n: int
    method: str
    statistic: float | None = None
    dof: int | None = None
    p_value: float | None = None
    warnings: tuple[str, ...] = ()
    period: float | None = None
    scales: tuple[float, ...] = field(default=(), repr=False)
    observed: tuple[float, ...] = field(default=(), repr=False)
    fitted: tuple[float, ...] = field(default=(), repr=False)
    # Weight, mean and standard deviation of each model, where d is an average over models.
    _mixture: tuple[tuple[float, float, float], ...] = field(default=(), repr=False)
    set_aside: tuple[str, ...] = field(default=(), repr=False)
    d_as_memory: float | None = field(default=None, repr=False)
    _allowed: tuple[str, ...] = field(default=(), repr=False)
    _applied: tuple[str, ...] = field(default=(), repr=False, compare=False)  # The cleaning.
    crossover: Crossover | None = field(default=None, repr=False)
    ar: tuple[float, ...] | None = field(default=None, repr=False)
    ma: tuple[float, ...] | None = field(default=None, repr=False)
    coefficients: tuple[Coefficient, ...] = field(default=(), repr=False)
    _step: float = field(default=0.0, repr=False, compare=False)  # In seconds; 0 if unknown.
    steps: tuple[Event, ...] = field(default=(), repr=False)
    spikes: tuple[Event, ...] = field(default=(), repr=False)
    _errors: tuple[float, ...] = field(default=(), repr=False, compare=False)  # Of `observed`.
    _span: tuple[float, float] | None = field(default=None, repr=False)  # If d is over a range.
    # It gives the ranges over which a power law holds, and whether slow power was filtered away.
    _ranges: Callable[[], Any] | None = field(default=None, repr=False, compare=False)

    _rest: Callable[[], "Estimate"] | None = field(default=None, repr=False, compare=False)
    peaks: tuple[Peak, ...] = field(default=(), repr=False)
    fs: float | None = field(default=None, repr=False, compare=False)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Only a field that `deferred` left out gets here."""
            if name not in _SETTERS or name == "_rest" or not (rest := self._rest):
                raise AttributeError(f"'Estimate' object has no attribute {name!r}")
            whole = rest()
            for own in _SETTERS.keys() - _AT_ONCE:
                _SETTERS[own](self, getattr(whole, own))
            return getattr(self, name)

    @property
    def span(self) -> tuple[float, float]:
        """The shortest and the longest scale that d describes, in samples; NaN if unknown."""
        return self._span or (min(self.scales, default=np.nan), max(self.scales, default=np.nan))

    @property
    def notes(self) -> tuple[str, ...]:
        """The codes in `warnings` that are no reason to distrust the result."""
        return tuple(c for c in self.warnings if c in self._allowed or c in DESCRIPTIONS)

    @property
    def reliable(self) -> bool:
        """False when the interval cannot be trusted. It may still be too wide: see `verdict`."""
        return not self.warnings or self.warnings == self.notes

    @property
    def verdict(self) -> str:
        """Whether it is fit to act on: "reliable"; or else "vague", "unreliable" or "rejected".

        A vague interval is too wide to tell one kind of memory from another. "rejected" means that
        nothing else is amiss, but the method's own test rejects its power law at 5%.
        """
        return self._verdict(*self.conf_int())

    def _verdict(self, low: float, high: float) -> str:
        if is_vague(low, high):
            return "vague"
        if not self.reliable:
            return "unreliable"
        return "rejected" if self.p_value is not None and self.p_value < REJECTED else "reliable"

    @property
    def hurst(self) -> float:
        """Always d + 1/2, also for a path."""
        return self.d + 0.5

    @property
    def exponent(self) -> float:
        """Always 2d: the spectrum falls as 1 / f to this power."""
        return 2 * self.d

    @property
    def regime(self) -> str:
        """One of nonstationary, long_memory, anti_persistent, short_memory and undetermined.

        In the last two the 95% interval includes zero; in the last it is also over 0.3 wide.
        """
        return self._regime(*self.conf_int())

    def _regime(self, low: float, high: float) -> str:
        if self.d >= 0.5 and low > 0:
            return "nonstationary"
        if low <= 0 <= high:
            return "undetermined" if high - low > WIDEST_VERDICT else "short_memory"
        return "long_memory" if low > 0 else "anti_persistent"

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The confidence interval. For the averaged Whittle method it need not be symmetric."""
        level = confidence(level)
        if not self._mixture:
            z = -_STANDARD_NORMAL.inv_cdf((1 - level) / 2)
            return self.d - z * self.stderr, self.d + z * self.stderr
        low, high = central_interval(np.array(self._mixture), float(level))
        return min(low, self.d), max(high, self.d)

    def advice(self) -> dict[str, str]:
        """For each warning or note, what was found and what to do."""
        context, notes = self._applied + ("no path",) * (self.d < PRICE_LIKE), self.notes
        context += ("auto",) * (self.method == "auto")
        context += ("fixed memory",) * (self.method == "local_wavelet" and "auto" not in context)
        advice = {c: advice_for(c, self.period, c in notes, context) for c in self.warnings}
        if self.crossover and "scaling_break" in advice:
            advice["scaling_break"] += f" The break is near {self.crossover.scale:.0f} samples."
        return {code: in_time(text, self._step, self.fs) for code, text in advice.items()}

    def to_dict(self, *, points: bool = False) -> dict[str, Any]:
        """Plain values, ready for strict JSON. `points` adds scales, observed and fitted."""
        low, high = self.conf_int()
        plain = {
            "d": self.d,
            "stderr": self.stderr,
            "conf_int": [low, high],
            "hurst": self.d + 0.5,
            "regime": self._regime(low, high),
            "n": self.n,
            "method": self.method,
            "statistic": self.statistic,
            "dof": self.dof,
            "p_value": self.p_value,
            "warnings": list(self.warnings),
            "period": self.period,
            "reliable": self.reliable,
            "notes": list(self.notes) if self.warnings else [],
            "set_aside": list(self.set_aside),
            "d_as_memory": self.d_as_memory,
            "crossover": self.crossover and self.crossover._asdict(),
            "verdict": self._verdict(low, high),
        }
        if self._span:
            plain["span"] = list(self._span)
        if self.fs:
            plain |= {"fs": self.fs, "exponent": self.exponent}
            plain |= (
                {"frequencies": [self.fs / own for own in self._span[::-1]]} if self._span else {}
            )
        if self.ar is not None and self.ma is not None:
            plain |= {"ar": list(self.ar), "ma": list(self.ma)}
        if self.coefficients:
            plain["coefficients"] = [
                c._asdict() | {"conf_int": list(c.conf_int())} for c in self.coefficients
            ]
        for name, events in (("steps", self.steps), ("spikes", self.spikes), ("peaks", self.peaks)):
            if events:
                plain[name] = [own._asdict() for own in events]
        if points:
            plain |= {name: list(getattr(self, name)) for name in ("scales", "observed", "fitted")}
        return plain

    def least_difference(self, level: float = 0.95) -> float:
        """The least order of `fractional_difference` that takes all the interval down to 0.5."""
        return max(self.conf_int(level)[1] - 0.5, 0.0)

    _repr_html_ = InWords._repr_html_

    def summary(self, *, verbose: bool = True) -> str:
        """In words: the answer, the reason for any doubt, and one next step; then all the rest."""
        return "\n".join(sentences(self, verbose))


Outcome = Estimate | str  # An estimate, or why there is none.
_FIELDS = [(f.name, f.default, getattr(Estimate, f.name).__set__) for f in fields(Estimate)]
_SETTERS = {name: assign for name, _, assign in _FIELDS}
_AT_ONCE = "d", "n", "method", "_applied", "_step", "fs"


def deferred(rest: Callable[[], Estimate], *, d: float, n: int, method: str) -> Estimate:
    """Its other fields are those of `rest()`, which is called when one of them is first read."""
    found = object.__new__(Estimate)
    for name, value in zip((*_AT_ONCE, "_rest"), (d, n, method, (), 0.0, None, rest), strict=True):
        _SETTERS[name](found, value)
    return found


def estimates_from(columns: dict[str, Iterable[Any]], count: int) -> list[Estimate]:
    """Many estimates, filled a field at a time: a third of the cost of the constructor."""
    found = list(map(object.__new__, repeat(Estimate, count)))
    for name, default, assign in _FIELDS:
        deque(map(assign, found, columns.get(name, repeat(default))), 0)
    return found


def marked(
    outcomes: list[Outcome], applied: tuple[str, ...], step: float = 0.0, fs: float | None = None
) -> list[Outcome]:
    """Tell new estimates their cleaning, so that they do not advise it, and their step in time."""
    for outcome in outcomes if applied or step or fs else ():
        if isinstance(outcome, Estimate):
            _SETTERS["_applied"](outcome, (*outcome._applied, *applied))
            _SETTERS["_step"](outcome, 1 / fs if fs else step or outcome._step)
            if fs and not outcome.fs:
                _SETTERS["fs"](outcome, fs)
                if outcome.method == "auto":
                    _SETTERS["peaks"](outcome, tuple(own.in_hertz(fs) for own in outcome.peaks))
    return outcomes


def sole(outcomes: list[Outcome]) -> Estimate:
    (outcome,) = outcomes
    if isinstance(outcome, str):
        raise NoEstimateError(outcome)
    return outcome


def row_tuples(
    table: Floats, starts: Iterable[int], stops: Iterable[int]
) -> list[tuple[float, ...]]:
    """Part of each row, as the plain floats that an `Estimate` holds."""
    flat, rows = tuple(table.ravel().tolist()), range(0, table.size, table.shape[1])
    return [flat[row + a : row + b] for row, a, b in zip(rows, starts, stops, strict=False)]
