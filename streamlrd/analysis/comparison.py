"""`compare`: whether two series, or two groups of records, differ in d."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from streamlrd.analysis.diagnosis import Diagnosis
from streamlrd.analysis.methods import METHODS
from streamlrd.analysis.pooling import each_record
from streamlrd.analysis.whole import estimate, method_options, posed, prepare, split_options
from streamlrd.core.arrays import Floats
from streamlrd.core.frames import is_frame
from streamlrd.core.inputs import confidence
from streamlrd.core.result import Estimate
from streamlrd.core.series import Timed
from streamlrd.core.wording import doubts_of, span_in_words
from streamlrd.regression.estimates import sampling_error

_KNOWN = 1e6  # The degrees of freedom of a variance that is taken as known.
_MOST_STEPS = 100


class _Side(NamedTuple):
    """A side's d and its variance; and for a group, the variance of one more member about it."""

    d: float
    variance: float
    dof: float = _KNOWN
    of_a_member: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """What `compare` finds.

    Parameters
    ----------
    difference, stderr, dof
        The first side's d less the second's; its standard error; and Student's degrees of freedom.
    d_a, d_b
        Each side's d. For a group, it is the mean over its members.
    a, b
        The `Estimate` of each member of each side, in the order given.
    """

    difference: float
    stderr: float
    dof: float
    d_a: float
    d_b: float
    a: tuple[Estimate, ...] = field(repr=False)
    b: tuple[Estimate, ...] = field(repr=False)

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
        names = "difference", "stderr", "dof", "p_value", "reliable", "d_a", "d_b"
        return {name: getattr(self, name) for name in names} | {
            "conf_int": list(self.conf_int()),
            "a": [own.to_dict() for own in self.a],
            "b": [own.to_dict() for own in self.b],
        }

    def summary(self) -> str:
        """The answer in a sentence, and the reason for any doubt."""
        members, (low, high) = (*self.a, *self.b), self.conf_int()
        first = "the first group" if len(self.a) > 1 else "the first series"
        verdict = f"d is {'higher' if self.difference > 0 else 'lower'} in {first}"
        spans = {own.span for own in members if own._span or own.method == "dfa"}
        scales = f" over {span_in_words(*spans.pop())}" if len(spans) == 1 else ""
        lines = [
            f"{verdict if self.p_value < 0.05 else 'No clear difference in d'}{scales}: "
            f"{self.d_a:.3f} against {self.d_b:.3f}. The difference is {self.difference:.3f} "
            f"(95% interval {low:.3f} to {high:.3f}, p = {self.p_value:.2g})."
        ]
        if doubts := [own for member in members for own in [*doubts_of(member).values()][:1]]:
            lines.append(f"Unreliable, for {len(doubts)} of the {len(members)} series: {doubts[0]}")
        return "\n".join(lines)

    def __str__(self) -> str:
        return self.summary()


def _members(side: Any) -> list[Any]:
    """A series alone, or each record of a group."""
    if is_frame(side) or isinstance(side, Mapping) or getattr(side, "ndim", 1) == 2:
        return list(each_record(side))
    if (
        isinstance(side, Timed | str)
        or hasattr(side, "__array__")
        or not isinstance(side, Iterable)
    ):
        return [side]
    items = list(side)
    return items if items and isinstance(items[0], Iterable) else [items]


def _with_variance(
    x: Any, method: str, options: dict[str, Any], is_alone: bool
) -> tuple[Estimate, float]:
    """Its estimate, and the variance of that over samples of the same process."""
    if method == "auto" and is_alone:
        own = dict(options)
        scales = method_options(method, scales=own.pop("scales")).get("scales")
        problem = posed(x, **own)
        return problem.estimate(scales), sampling_error(problem.fit, problem.values, scales) ** 2
    found = estimate(x, method, **options)
    if not METHODS[method].is_plain_fit:
        return found, found.stderr**2
    sample = prepare(x, split_options(method, options)[0])
    return found, found.stderr**2 * float(Diagnosis(sample).clustering[0])


def _measured(
    name: str, side: Any, method: str, options: dict[str, Any]
) -> list[tuple[Estimate, float]]:
    found, members = [], _members(side)
    if not members:
        raise ValueError(f"{name} holds no series")
    for number, member in enumerate(members, 1):
        try:
            found.append(_with_variance(member, method, options, len(members) == 1))
        except (TypeError, ValueError) as error:
            where = name + f", record {number}" * (len(members) > 1)
            raise type(error)(f"{where}: {error}") from None
    return found


def _random_effects(d: Floats, variances: Floats) -> _Side:
    """Members have d_i ~ N(d, v_i + tau^2). tau^2 is that of Paule and Mandel (1982).

    The variance of the mean comes from the members' own scatter (Hartung and Knapp 2001).
    """
    if len(d) == 1:
        return _Side(float(d[0]), float(variances[0]))
    between = 0.0
    for _ in range(_MOST_STEPS):
        weights = 1 / (variances + between)
        squares = (d - (mean := np.average(d, weights=weights))) ** 2
        step = float((weights @ squares - len(d) + 1) / (weights**2 @ squares + 1e-300))
        if step < 1e-12:
            break
        between += step
    variance = weights @ squares / (len(d) - 1) / weights.sum()
    return _Side(float(mean), float(variance), len(d) - 1, float(variance * len(d)))


def compare(
    a: Any,
    b: Any,
    *,
    method: str = "auto",
    scales: tuple[float, float] | None = None,
    **options: Any,
) -> Comparison:
    """Whether two independent series, or two groups of records, differ in d.

    Members of a group may differ among themselves. Against a group, one series is tested as a
    possible member of it.

    Parameters
    ----------
    a, b
        Each is a series; or a list, dict, 2-D array or frame of records, such as patients.
    method, scales, options
        As for `estimate`. Give `scales` if you can: the slope over them is known far better.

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
    found = [
        _measured(*pair, method, options | {"scales": scales}) for pair in (("a", a), ("b", b))
    ]
    first, second = (
        _random_effects(*np.transpose([(own.d, variance) for own, variance in side]))
        for side in found
    )
    variance = first.variance + second.variance + 1e-12
    dof = variance**2 / (first.variance**2 / first.dof + second.variance**2 / second.dof + 1e-300)
    if (len(found[0]) > 1) != (len(found[1]) > 1):
        group, alone = (first, second) if len(found[0]) > 1 else (second, first)
        variance, dof = group.variance + max(group.of_a_member, alone.variance), group.dof
    return Comparison(
        difference=first.d - second.d,
        stderr=variance**0.5,
        dof=min(dof, _KNOWN),  # Welch (1947)
        d_a=first.d,
        d_b=second.d,
        a=tuple(own for own, _ in found[0]),
        b=tuple(own for own, _ in found[1]),
    )
