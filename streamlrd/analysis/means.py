"""The mean and the trend of a whole series, with intervals that allow for long memory."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from streamlrd.analysis.block_means import Blocks, Law, law_of_mean, law_of_slope
from streamlrd.analysis.whole import Problem, posed
from streamlrd.core.arrays import Z95, Floats
from streamlrd.core.container import picklable
from streamlrd.core.inputs import confidence
from streamlrd.core.result import InWords, NoEstimateError
from streamlrd.core.transforms import Steps
from streamlrd.core.wording import UNITS
from streamlrd.regression.findings import warnings_of

# Two values to a block leave the t law ten degrees of freedom. Under 100, d's error is over 0.08.
FEWEST, FEWEST_BLOCKS, _SHORT = 24, 12, 100
_VAGUE = 2.0  # Independent values. With fewer, the interval spans about all that was seen.
_SURELY, _LIKELY = 0.95, 0.5  # Chances that d is above 1/2.
_UNITS = {unit: seconds for unit, seconds in UNITS.items() if unit != "week"} | {"second": 1}
ADVICE = {
    "nonstationary": "The series may wander (d of 0.5 or more), and then it has no mean.",
    "trend": "The series has a trend, so its mean depends on the stretch that was observed.",
    "level_shift": "The level shifts, so one mean or one line describes the series badly.",
    "short_sample": f"With fewer than {_SHORT} values, the memory itself is barely known.",
}


def figures(value: float, spread: float, *others: float) -> list[str]:
    """With enough digits to show the spread."""
    size = max(map(abs, (value, *others)))
    digits = 3 if not 0 < spread < size else 3 + int(math.log10(size / spread))
    return [f"{float(f'{each:.{min(digits, 15)}g}'):.15g}" for each in (value, *others)]


@dataclass(frozen=True, kw_only=True)
class Result(InWords):
    """What a mean and a trend share.

    `d` is the memory of the means of long blocks, which is what decides their error. It differs
    from `estimate`'s d where the series has another slope at those longest scales.
    """

    value: float
    d: float
    n: int
    warnings: tuple[str, ...]
    _law: Law | None = field(repr=False, compare=False)  # None if there is no such quantity.

    @property
    def reliable(self) -> bool:
        return not self.warnings

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The central interval. It holds for one look, not for looking until it excludes 0."""
        tail, law = (1 - confidence(level)) / 2, self._law
        if law is None:
            return -math.inf, math.inf
        return law.quantile(tail), law.quantile(1 - tail)

    @property
    def stderr(self) -> float:
        """That of a normal law with the same 95% interval."""
        low, high = self.conf_int()
        return (high - low) / 2 / Z95

    @property
    def p_value(self) -> float:
        """Two-sided, for a true value of 0."""
        if (law := self._law) is None:
            return 1.0
        return min(2 * law.below(0.0), 2 * law._replace(centres=-law.centres).below(0.0), 1.0)

    def to_dict(self) -> dict[str, Any]:
        """For JSON: an infinite figure is None."""
        low, high = self.conf_int()
        own = {"value": self.value, "stderr": self.stderr, "ci_low": low, "ci_high": high}
        return {name: each if math.isfinite(each) else None for name, each in own.items()} | {
            "p_value": self.p_value,
            "d": self.d,
            "n": self.n,
            "reliable": self.reliable,
            "warnings": list(self.warnings),
        }

    def headline(self) -> str:
        raise NotImplementedError

    def summary(self) -> str:
        if self._law is None or "too vague" in self.headline():
            return self.headline()
        doubts = [ADVICE[code] for code in self.warnings]
        return "\n".join([self.headline(), *[f"Unreliable: {' '.join(doubts)}"] * bool(doubts)])


@picklable
@dataclass(frozen=True, kw_only=True)
class Mean(Result):
    """`value` is the average of the values, less any cycles. A series that wanders has no mean:
    its interval is then infinite, and `reliable` is false."""

    _variance: float = field(repr=False)

    @property
    def effective_n(self) -> float:
        """How many independent values would give as narrow an interval."""
        return self._variance / self.stderr**2

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"effective_n": self.effective_n}

    def headline(self) -> str:
        if self._law is None:
            return f"The series wanders, so it has no mean. Its average so far is {self.value:.4g}."
        if self.effective_n < _VAGUE or "nonstationary" in self.warnings:
            return f"The mean is too vague to say. The average so far is {self.value:.4g}."
        value, low, high = figures(self.value, self.stderr, *self.conf_int())
        worth = float(f"{self.effective_n:.2g}")
        return (
            f"The mean is {value} (95% interval {low} to {high}). "
            f"The {self.n:,} values are worth about {worth:,.12g} independent ones."
        )


@picklable
@dataclass(frozen=True, kw_only=True)
class Trend(Result):
    """`value` is the slope per step. `seconds_per_step` is None unless there were dates."""

    seconds_per_step: float | None = None
    _span: int = field(repr=False)

    def per(self, unit: str) -> tuple[float, float, float]:
        """The slope and its 95% interval per "second", "minute", "hour", "day" or "year"."""
        if self.seconds_per_step is None:
            raise ValueError("the series had no regular dates, so its slope is per step only")
        if unit not in _UNITS:
            raise ValueError(f"unit must be one of {', '.join(_UNITS)}, not {unit!r}")
        steps, (low, high) = _UNITS[unit] / self.seconds_per_step, self.conf_int()
        return self.value * steps, low * steps, high * steps

    @property
    def time_unit(self) -> str | None:
        """The longest that the series spans."""
        if self.seconds_per_step is None:
            return None
        span = self.seconds_per_step * self._span
        return next((unit for unit, seconds in _UNITS.items() if seconds <= span), "second")

    def to_dict(self) -> dict[str, Any]:
        per_time = self.per(self.time_unit) if self.time_unit else (None,) * 3
        names = "value_per_time", "ci_low_per_time", "ci_high_per_time"
        timed = {"time_unit": self.time_unit, **dict(zip(names, per_time, strict=True))}
        return super().to_dict() | timed

    def headline(self) -> str:
        own = self.per(self.time_unit) if self.time_unit else (self.value, *self.conf_int())
        value, low, high = figures(own[0], (own[2] - own[1]) / 4, *own[1:])
        verdict = "more than" if self.p_value < 0.05 else "within what"
        return (
            f"The trend is {value} per {self.time_unit or 'step'} (95% interval {low} to {high}). "
            f"That is {verdict} the series' slowest swings would give by chance "
            f"(p = {self.p_value:.2g})."
        )


def _warnings(raised: set[str], n: int) -> tuple[str, ...]:
    return tuple(
        code for code in ADVICE if code in raised or (code == "short_sample" and n < _SHORT)
    )


def mean_from(law: Law, blocks: Blocks, found: set[str]) -> Mean:
    """`found` has the codes of what the regression set aside."""
    raised = found & {"trend", "level_shift"}
    raised |= {"nonstationary"} if law.chance_of_wandering > _LIKELY else set()
    return Mean(
        value=blocks.average,
        d=float(law.d),
        n=blocks.n,
        warnings=_warnings(raised, blocks.n),
        _law=None if law.chance_of_wandering > _SURELY else law,
        _variance=blocks.variance,
    )


def trend_from(law: Law, blocks: Blocks, found: set[str], seconds: float = 0.0) -> Trend:
    return Trend(
        value=float(np.dot(law.weights, law.centres)),
        d=float(law.d),
        n=blocks.n,
        warnings=_warnings(found & {"level_shift"}, blocks.n),
        seconds_per_step=seconds or None,
        _law=law,
        _span=blocks.clock,
    )


class Adjusted(NamedTuple):
    blocks: Blocks
    guide: Floats | None
    codes: set[str]


def _adjusted(problem: Problem, without: tuple[str, ...], misleading: set[str]) -> Adjusted:
    """Block means `without` some of the regression's terms.

    The regression's d is no guide if it leaves out `misleading` terms that the blocks keep.
    """
    fit, steps = problem.fit, np.arange(len(problem.values))
    findings, removed = warnings_of(fit, problem.values), fit.removed()
    terms = (np.interp(steps, fit.places, removed[name]) for name in without if name in removed)
    values = (
        fit.glitches.without_spikes(problem.values) if "outliers" in without else problem.values
    )
    blocks = Blocks().add(values - sum(terms))
    if len(blocks.numbers) < FEWEST_BLOCKS + len(problem.exog):
        raise NoEstimateError("the values lie in too few stretches of the time that they span")
    is_guide = not findings.doubts and not misleading & {*findings.codes}
    return Adjusted(blocks, fit.mixture if is_guide else None, {*findings.codes})


def mean(
    x: Iterable[Any],
    *,
    exog: Any = None,
    on_missing: str = "skip",
    clip: float | None = None,
    period: float | None = None,
    transform: Steps = None,
) -> Mean:
    """The mean of a series, with an interval that allows for its memory.

    Cycles are taken out, so that an unfinished turn does not tilt it. Spikes stay in.

    Parameters
    ----------
    x
        The series, in any form that `estimate` takes.
    exog
        Regressors, as for `estimate`. The result is then the mean at their averages.
    on_missing, clip, period, transform
        As for `estimate`.

    Returns
    -------
    Mean
        A `Mean`, with `value`, `conf_int()`, `effective_n` and `reliable`.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> mean(simulate(2000, 0.3, seed=1)).effective_n < 100
    True
    """
    problem = posed(x, exog, on_missing=on_missing, clip=clip, period=period, transform=transform)
    return mean_of(problem)


def mean_of(problem: Problem) -> Mean:
    blocks, guide, codes = _adjusted(problem, ("seasonal", "exog"), {"trend", "level_shift"})
    return mean_from(law_of_mean(blocks, guide), blocks, codes)


def trend(
    x: Iterable[Any],
    *,
    exog: Any = None,
    on_missing: str = "skip",
    clip: float | None = None,
    period: float | None = None,
    transform: Steps = None,
) -> Trend:
    """The slope of a straight line through a series, with an interval that allows for its memory.

    Cycles and spikes are taken out first.

    Parameters
    ----------
    x
        The series, in any form that `estimate` takes.
    exog
        Regressors, as for `estimate`. The slope is then what they leave unexplained.
    on_missing, clip, period, transform
        As for `estimate`.

    Returns
    -------
    Trend
        A `Trend`, with the slope per step as its `value`, `conf_int()`, `p_value` and `per(unit)`.

    Examples
    --------
    >>> import numpy as np
    >>> from streamlrd import simulate
    >>> round(trend(simulate(2000, 0.3, seed=1) + 0.01 * np.arange(2000)).value, 2)
    0.01
    """
    problem = posed(x, exog, on_missing=on_missing, clip=clip, period=period, transform=transform)
    blocks, guide, codes = _adjusted(problem, ("seasonal", "exog", "outliers"), {"level_shift"})
    # A regressor that itself rises makes the slope less sure, so it is fitted again to the blocks.
    others = [Blocks().add(row + 0 * problem.values).means()[2] for row in problem.exog]
    slow = np.array([(row - row.mean()) / row.std() for row in others if row.std() > 0])
    law = law_of_slope(blocks, guide, slow)
    return trend_from(law, blocks, codes, problem.clocked.step)
