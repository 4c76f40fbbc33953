"""The mean and the trend of a whole series."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.result import NoEstimateError
from streamlrd.core.transforms import Steps
from streamlrd.regression.findings import warnings_of
from streamlrd.regression.whole import Problem, posed
from streamlrd.uses.blocks import Blocks
from streamlrd.uses.posterior import law_of_mean, law_of_slope
from streamlrd.uses.results import FEWEST_BLOCKS, Mean, Trend, mean_from, trend_from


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
    blocks = Blocks().add(problem.values - sum(terms))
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
