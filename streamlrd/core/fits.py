"""A method's bare numbers, before they are judged; and fits that fail."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.result import NoEstimateError
from streamlrd.core.wording import FLAT_SCALE

Points = Sequence[Any]  # scales, observed and fitted
_LARGEST_GAP = 1.3  # Kolmogorov's 1% point is 1.63, and fitting a slope lowers it to about this.


class Fit(NamedTuple):
    d: float
    stderr: float
    points: Points
    test: tuple[float, int] | None = None
    ratios: Floats | None = None  # Of the periodogram to a model of all of it.
    details: dict[str, Any] | None = None  # Further fields of the estimate.

    def misfits(self) -> bool:
        """By the largest gap between the ratios' cumulative share and a line (Bartlett 1954)."""
        if self.ratios is None:
            return False
        gaps = np.cumsum(self.ratios / self.ratios.mean() - 1) / math.sqrt(len(self.ratios))
        return bool(np.abs(gaps).max() > _LARGEST_GAP)


class Fits(NamedTuple):
    """With an entry for each sample. A d of NaN means `failure`."""

    method: str
    d: Floats
    stderr: Floats
    # Few callers look at these, so they wait: all the scales, all observed, and all fitted.
    points: Callable[[], Sequence[Sequence[tuple[float, ...]]]]
    failure: str = FLAT_SCALE
    test: tuple[Floats, np.ndarray] | None = None  # A chi-square statistic and its dof.
    served: tuple[float, float] = (-0.46, 1.48)
    broken: np.ndarray | bool = False  # Its own check of the power law has failed.
    # The highest frequency that it uses is this over its finest scale.
    reach: float = 2 * np.pi
    sees_trend: bool = True
    allows_for_shape: bool = False  # It fits short memory itself.
    is_ranged: bool = False  # It is asked only for the slope over given scales.
    is_published_error: bool = True  # That takes volatility as constant, and short memory as none.
    details: Callable[[], dict[str, list[Any]]] = dict  # Further fields of the estimates.
    ends: Any = None  # The finest and the coarsest scale, where that is quicker than `points`.
    # Until it is called, `stderr` is only a stand-in.
    with_errors: Callable[["Fits"], "Fits"] | None = None
    refit: Callable[[Any], "Fits"] | None = None  # For a sample less the values that were stuck.


def gathered(each: Iterable[Points]) -> list[list[tuple[float, ...]]]:
    """Points by sample, as `Fits` holds them."""
    return [[tuple(np.asarray(row).tolist()) for row in part] for part in zip(*each, strict=True)]


@np.errstate(all="ignore")
def fit_each(
    method: str,
    fit: Callable[[Floats], Fit],
    windows: Floats,
    reasons: Sequence[str | None],
    **traits: Any,
) -> Fits:
    """Run a method that fits one series, or raises NoEstimateError, on each that can be read."""
    found, failure, none = [], FLAT_SCALE, Fit(math.nan, math.nan, ((), (), ()))
    for values, reason in zip(windows, reasons, strict=True):
        try:
            found.append(none if reason else fit(values))
        except NoEstimateError as error:
            found.append(none)
            failure = str(error)
    d, stderr = np.array([each[:2] for each in found]).T
    broken = np.array([each.misfits() for each in found])
    fits = Fits(
        method,
        d,
        stderr,
        lambda: gathered(each.points for each in found),
        failure,
        broken=broken,
        **traits,
    )
    if any(each.test for each in found):
        statistic, dof = zip(*(each.test or (0.0, 1) for each in found), strict=True)
        fits = fits._replace(test=(np.array(statistic), np.array(dof)))
    if names := next((each.details for each in found if each.details), None):
        details = {name: [(each.details or {}).get(name) for each in found] for name in names}
        fits = fits._replace(details=lambda: details)
    return fits


P = ParamSpec("P")
T = TypeVar("T")
_FAILED = "the fit failed"


def attempt(fit: Callable[P, T], *arguments: P.args, **keywords: P.kwargs) -> T | str:
    """The fit's result, or the reason that there is none."""
    try:
        return fit(*arguments, **keywords)
    except NoEstimateError as error:
        return str(error)
    except Exception as error:
        return failure(error)


def failure(error: Exception) -> str:
    return f"{_FAILED} with {error!r:.200}"


def is_failure(outcome: object) -> bool:
    """As against a result, or data that have no d."""
    return isinstance(outcome, str) and outcome.startswith(_FAILED)
