"""For methods that fit one series at a time: their numbers, and the making of a method of them."""

import math
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, NamedTuple

import numpy as np

from streamlrd._types import Floats
from streamlrd.inference.diagnostics import tuning
from streamlrd.inference.diagnostics.diagnosis import FLAT_SCALE, Diagnosis, Fits, Points, gathered
from streamlrd.inference.result import NoEstimateError, Outcome


class Fit(NamedTuple):
    """A simple method's numbers for one series."""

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
        return bool(np.abs(gaps).max() > tuning.LARGEST_GAP)


_NO_FIT = Fit(math.nan, math.nan, ((), (), ()))


def _fit_each(fit: Callable[[Floats], Fit], diagnosis: Diagnosis) -> tuple[list[Fit], str]:
    """Also returns why a sample has no fit."""
    found, failure = [], FLAT_SCALE
    for values, reason in zip(diagnosis.windows, diagnosis.reasons, strict=True):
        try:
            found.append(_NO_FIT if reason else fit(values))
        except NoEstimateError as error:
            found.append(_NO_FIT)
            failure = str(error)
    return found, failure


def _as_columns(method: str, found: list[Fit], failure: str) -> Fits:
    d, stderr = np.array([each[:2] for each in found]).T
    fits = Fits(method, d, stderr, gathered(each.points for each in found), failure)
    if any(each.test for each in found):
        statistic, dof = zip(*(each.test or (0.0, 1) for each in found), strict=True)
        fits = fits._replace(test=(np.array(statistic), np.array(dof)))
    if names := next((each.details for each in found if each.details), None):
        details = {name: [(each.details or {}).get(name) for each in found] for name in names}
        fits = fits._replace(details=details)
    return fits


def one_at_a_time(
    method: str, ranged: bool = False, widen: bool = False, **traits: Any
) -> Callable[[Callable[..., Fit]], Callable[..., list[Outcome]]]:
    """Make a method of a function that fits one series, or raises NoEstimateError.

    If it is `ranged`, its answer is the exponent over a given range of scales. With `widen`, its
    error allows for volatility and slowly fading biases.
    """

    def decorate(fit: Callable[..., Fit]) -> Callable[..., list[Outcome]]:
        @wraps(fit)
        @np.errstate(all="ignore")
        def infer(diagnosis: Diagnosis, **options: Any) -> list[Outcome]:
            found, failure = _fit_each(partial(fit, **options), diagnosis)
            fits = _as_columns(method, found, failure)._replace(**traits)
            if ranged:
                fits = diagnosis.over_a_range(fits)
            elif widen:
                fits = diagnosis.widened(fits)
            if any(misfits := [each.misfits() for each in found]):
                fits = fits._replace(broken=diagnosis.contradicts(fits.d, fits.stderr) | misfits)
            return diagnosis.estimates(fits)

        return infer

    return decorate
