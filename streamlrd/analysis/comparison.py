"""`compare`: whether two series, or two groups of records, differ in d."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from streamlrd.analysis.methods import METHODS
from streamlrd.analysis.whole import estimate, posed, prepare, split_options
from streamlrd.core.arrays import Floats
from streamlrd.core.container import picklable
from streamlrd.core.inputs import confidence, flag
from streamlrd.core.panels import blamed_on, records_of
from streamlrd.core.progress import run_all
from streamlrd.core.result import Estimate, InWords
from streamlrd.core.screening import Batch
from streamlrd.core.wording import common_span_in_words, doubts_of, p_in_words, unit_of
from streamlrd.regression.summaries import sampling_error

_KNOWN = 1e6  # The degrees of freedom of a variance that is taken as known.
_MOST_STEPS = 100


class _Side(NamedTuple):
    """A side's d and its variance; and for a group, the variance of one more member about it."""

    d: float
    variance: float
    dof: float = _KNOWN
    of_a_member: float = 0.0
    weights: Any = None

    def interval(self) -> tuple[float, float]:
        reach = float(stdtrit(self.dof, 0.975)) * self.variance**0.5
        return self.d - reach, self.d + reach


@picklable
@dataclass(frozen=True, kw_only=True)
class Comparison(InWords):
    """What `compare` finds.

    Parameters
    ----------
    difference, stderr, dof
        The first side's d less the second's; its standard error; and Student's degrees of freedom.
    d_a, d_b
        Each side's d. For a group, it is the mean over its members.
    a, b
        The `Estimate` of each member of each side, in the order given.
    intervals, names
        For each side: the 95% interval of its d, and its members' names or numbers.
    paired
        Whether the members were compared in pairs.
    """

    difference: float
    stderr: float
    dof: float
    d_a: float
    d_b: float
    a: tuple[Estimate, ...] = field(repr=False)
    b: tuple[Estimate, ...] = field(repr=False)
    intervals: tuple[tuple[float, float], ...] = field(default=(), repr=False)
    names: tuple[tuple[Any, ...], ...] = field(default=(), repr=False)
    paired: bool = False

    @property
    def p_value(self) -> float:
        """Two-sided, for no difference."""
        return float(2 * stdtr(self.dof, -abs(self.difference) / self.stderr))

    @property
    def reliable(self) -> bool:
        """False if any member's estimate is unreliable."""
        return all(own.reliable for own in (*self.a, *self.b))

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The interval for the difference."""
        reach = float(stdtrit(self.dof, (1 + confidence(level)) / 2)) * self.stderr
        return self.difference - reach, self.difference + reach

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for strict JSON."""
        names = "difference", "stderr", "dof", "p_value", "reliable", "d_a", "d_b", "paired"
        return {name: getattr(self, name) for name in names} | {
            "conf_int": list(self.conf_int()),
            "intervals": [list(own) for own in self.intervals],
            "a": [own.to_dict() for own in self.a],
            "b": [own.to_dict() for own in self.b],
        }

    def summary(self) -> str:
        """The answer in a sentence, and the reason for any doubt."""
        everyone, (low, high) = (*self.a, *self.b), self.conf_int()
        first = "the first group" if len(self.a) > 1 else "the first series"
        unit = unit_of(everyone[0].method, everyone[0].fs)
        verdict = f"{unit.name} is {'higher' if self.difference > 0 else 'lower'} in {first}"
        verdict = verdict if self.p_value < 0.05 else f"No clear difference in {unit.name}"
        scales = common_span_in_words(everyone)
        lines = [
            "{}{}: {:.3f} against {:.3f}. ".format(verdict, scales, *unit.of(self.d_a, self.d_b))
            + f"The {'paired ' * self.paired}difference is {unit.factor * self.difference:.3f} "
            f"(95% interval {unit.factor * low:.3f} to {unit.factor * high:.3f}, "
            f"{p_in_words(self.p_value)})."
        ]
        if doubts := [own for member in everyone for own in [*doubts_of(member).values()][:1]]:
            lines.append(
                f"Unreliable, for {len(doubts)} of the {len(everyone)} series: {doubts[0]}"
            )
        return "\n".join(lines)


def _with_variance(
    x: Any, method: str, options: dict[str, Any], is_alone: bool
) -> tuple[Estimate, float]:
    """Its estimate, and the variance of that over samples of the same process."""
    cleaner, own = split_options(method, {k: v for k, v in options.items() if k != "exog"})
    if method == "auto" and is_alone:
        names = options.keys() & {"exog", "on_missing", "clip", "period", "transform"}
        problem = posed(x, **{name: options[name] for name in names})
        found = problem.estimate(own.get("scales"), options.get("fs"))
        return found, sampling_error(problem.fit, problem.values, own.get("scales")) ** 2
    found = estimate(x, method, **options)
    factor = Batch(prepare(x, cleaner)).clustering[0] if METHODS[method].ignores_volatility else 1
    return found, found.stderr**2 * float(factor)


def _measured(name: str, *arguments: Any) -> tuple[Estimate, float]:
    with blamed_on(name):
        return _with_variance(*arguments)


def _in_pairs(sides: list[dict[Any, Any]]) -> list[dict[Any, Any]]:
    """By name if both have the same names, and otherwise in order."""
    if (counts := [len(own) for own in sides])[0] != counts[1] or counts[0] < 2:
        raise ValueError(
            f"paired needs as many records on each side, and two or more; not {counts}"
        )
    if sides[0].keys() & sides[1].keys() and sides[0].keys() != sides[1].keys():
        alone = ", ".join(sorted(map(repr, sides[0].keys() ^ sides[1].keys())))
        raise ValueError(f"paired records go by name, but these are on one side only: {alone}")
    return [
        sides[0],
        {name: sides[1][name] for name in sides[0 if sides[0].keys() == sides[1].keys() else 1]},
    ]


def _random_effects(d: Floats, variances: Floats) -> _Side:
    """Members have d_i ~ N(d, v_i + tau^2). tau^2 is that of Paule and Mandel (1982)."""
    if len(d) == 1:
        return _Side(float(d[0]), float(variances[0]))
    between = 0.0
    for _ in range(_MOST_STEPS):
        weights = 1 / (variances + between)
        squares = (d - np.average(d, weights=weights)) ** 2
        step = float((weights @ squares - len(d) + 1) / (weights**2 @ squares + 1e-300))
        if step < 1e-12:
            break
        between += step
    return _weighted(d, weights)


def _weighted(d: Floats, weights: Floats) -> _Side:
    """The variance of the mean comes from the members' own scatter (Hartung and Knapp 2001)."""
    mean = float(np.average(d, weights=weights))
    variance = float(np.average((d - mean) ** 2, weights=weights)) / (len(d) - 1)
    return _Side(mean, variance, len(d) - 1, variance * len(d), weights)


def compare(
    a: Any,
    b: Any,
    *,
    method: str = "auto",
    scales: tuple[float, float] | None = None,
    paired: bool = False,
    **options: Any,
) -> Comparison:
    """Whether two series, or two groups of records, differ in d.

    Members of a group may differ among themselves. Against a group, one series is tested as a
    possible member of it.

    Parameters
    ----------
    a, b
        Each is a series; or a list, dict, 2-D array or frame of records, such as patients.
    method, scales, options
        As for `estimate`. Give `scales` if you can: the slope over them is known far better.
    paired
        The sides hold the same subjects, as before and after. Records are matched by name if both
        sides have the same names, and otherwise in order. Each one's own level then drops out.

    Returns
    -------
    Comparison
        A `Comparison`, with `difference`, `conf_int()`, `p_value` and each member's estimate.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> found = compare(simulate(4000, 0.4, seed=1), simulate(4000, 0.1, seed=2))
    >>> round(found.difference, 1), found.p_value < 0.05
    (0.3, True)
    """
    sides, options = [records_of(a), records_of(b)], options | {"scales": scales}
    for name, side in zip("ab", sides, strict=True):
        if not side:
            raise ValueError(f"{name} holds no series")
    sides = _in_pairs(sides) if flag("paired", paired) else sides
    tasks = [
        partial(
            _measured,
            name + f", record {key!r}" * (len(side) > 1),
            own,
            method,
            options,
            len(side) == 1,
        )
        for name, side in zip("ab", sides, strict=True)
        for key, own in side.items()
    ]
    found, variances = zip(*run_all(tasks, "Estimating"), strict=True)
    one, other = np.split(np.array([[own.d for own in found], variances]), [len(sides[0])], axis=1)
    first, second = _random_effects(*one), _random_effects(*other)
    variance = first.variance + second.variance + 1e-12
    dof = variance**2 / (first.variance**2 / first.dof + second.variance**2 / second.dof + 1e-300)
    if paired:  # Both means are weighted as the differences are, so that all three agree.
        _, variance, dof, _, weights = _random_effects(one[0] - other[0], one[1] + other[1])
        first, second = _weighted(one[0], weights), _weighted(other[0], weights)
    elif (len(sides[0]) > 1) != (len(sides[1]) > 1):
        group, alone = (first, second) if len(sides[0]) > 1 else (second, first)
        variance, dof = group.variance + max(group.of_a_member, alone.variance), group.dof
    return Comparison(
        difference=first.d - second.d,
        stderr=(variance + 1e-24) ** 0.5,
        dof=min(dof, _KNOWN),  # Welch (1947)
        d_a=first.d,
        d_b=second.d,
        a=found[: len(sides[0])],
        b=found[len(sides[0]) :],
        paired=paired,
        intervals=(first.interval(), second.interval()),
        names=(tuple(sides[0]), tuple(sides[1])),
    )
