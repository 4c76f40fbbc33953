"""The table of warnings. A new one is a line here, and a function of the diagnosis."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import compress, repeat
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamlrd.inference.diagnostics import tuning

if TYPE_CHECKING:
    from streamlrd.inference.diagnostics.diagnosis import Diagnosis


class Check(NamedTuple):
    """`raised` says which samples have the fault. Without it, the method decides."""

    advice: str
    raised: Callable[["Diagnosis"], Any] | None = None


WARNINGS = {
    "short_sample": Check(
        "Under 500 values cannot separate long memory from short; collect more, "
        "or raise the window or memory.",
        lambda found: np.full(len(found), found.n < tuning.SHORT_SAMPLE),
    ),
    "nonstationary": Check(
        "The series wanders like a path. If these are prices or totals, analyse "
        "their changes (--transform log-return or diff)."
    ),
    "trend": Check(
        "The level drifts, which can pass for long memory. The auto and wavelet methods "
        "ignore a straight line; remove any curved trend first.",
        lambda found: found.levels.has_trend,
    ),
    "seasonal": Check(
        "There is a cycle of about {period} samples. The auto method takes it out; "
        "for the others, remove it (period=, --period).",
        lambda found: found.spectrum.periods > 0,
    ),
    "outliers": Check(
        "A few spikes carry much of the variance and can drag d towards 0. Clip them "
        "(clip=5, --clip 5), or take logarithms of positive data.",
        lambda found: (
            found.roughness.outlying > tuning.MOST_OUTLIER_ENERGY * found.roughness.energy
        ),
    ),
    "level_shift": Check(
        "Jumps in the mean explain the data better than memory does. Estimate "
        "between the jumps, or subtract each stretch's mean.",
        lambda found: found.levels.has_shift,
    ),
    "scaling_break": Check(
        "Fine and coarse time scales follow different slopes, so no one d describes "
        "them all. Look at the diagram (--plot), and aggregate to the scale that matters.",
        lambda found: found.bands.bends,
    ),
    "gaps": Check(
        "Over 10% of values are missing and the rest were joined up, which distorts fine "
        "scales. Use a coarser regular grid (--resample) or a complete stretch.",
        lambda found: found.skipped > tuning.MOST_GAPS * (found.n + found.skipped),
    ),
    "ties": Check(
        "Many values repeat: the data is flat in places or coarsely rounded. Cut out stuck "
        "stretches, or aggregate to a coarser step.",
        lambda found: found.roughness.ties > tuning.MOST_TIES * found.n,
    ),
    "at_bound": Check(
        "The estimate is at the edge of what this method can measure, and the truth may "
        "lie beyond. Difference the series if d is high; undo a differencing if it is low."
    ),
}


@cache
def _in_order(names: tuple[str, ...], *raised: bool) -> tuple[str, ...]:
    found = set(compress((*names, "nonstationary", "at_bound"), raised))
    return tuple(code for code in WARNINGS if code in found)


def codes_from(
    names: tuple[str, ...],
    raised: Iterable[Iterable[Any]],
    d: Sequence[float],
    served: tuple[float, float],
) -> list[tuple[str, ...]]:
    """For each estimate, its sample's faults and its own. `raised` is by name, then by sample."""
    paths, at_bound = [each >= 0.5 for each in d], [not served[0] < each < served[1] for each in d]
    return list(map(_in_order, repeat(names), *raised, paths, at_bound))


def advice_for(code: str, period: float | None) -> str:
    advice = WARNINGS[code].advice
    if period is None:
        return advice.replace(" of about {period} samples", "")
    whole = abs(period - round(period)) < 0.005 * period
    return advice.replace("{period}", f"{period:.0f}" if whole else f"{period:.1f}")
