"""The warnings: what each one means, and what to do about it."""

from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

SHORT_SAMPLE = 500  # Below it, X4's short memory cannot be told from long memory.
# The shares of missing values, of ties and of energy in spikes at which the bias of a method that
# ignores them reaches its error at N = 5000.
# `python -m replay.accuracy.faults` measures what they give.
MOST_GAPS, MOST_TIES, MOST_OUTLIER_ENERGY = 0.1, 0.12, 0.1
PATH_ABOVE = 0.25  # A d of 0.5 or more is called a path if its interval lies above this.
PRICE_LIKE = 0.8  # Volatility often reaches 0.6. Differencing is advised only from this d.


class Check(NamedTuple):
    """A finding; what to do about it; and what to say in its place when it was allowed for."""

    finding: str
    remedy: str
    note: str = "The estimate allows for that."


WARNINGS = {
    "short_sample": Check(
        "Under 500 values can hardly separate long memory from short.",
        "Collect more, or raise the window or memory.",
        "The interval is wide to match.",
    ),
    "nonstationary": Check(
        "The series wanders, with d at or above 0.5.",
        "",
        "For prices or totals, you may want their changes (--transform log-return or diff).",
    ),
    "trend": Check(
        "The level drifts, which can pass for long memory.",
        "The auto method sets a trend aside.",
        "The estimate is for the series without its trend.",
    ),
    "seasonal": Check(
        "There is a cycle of about {period} samples.",
        "Remove it (period=, --period), or use the auto method, which takes it out.",
        "It was taken out.",
    ),
    "outliers": Check(
        "There are spikes, which can drag d towards 0.",
        "Use the auto method, clip them (clip=5, --clip 5), or take logarithms of positive data.",
        "They were set aside, or are too few to matter.",
    ),
    "level_shift": Check(
        "The mean jumps, which can pass for long memory.",
        "Use the auto method, which finds the jumps and takes them out.",
    ),
    "scaling_break": Check(
        "Fine and coarse time scales follow different slopes.",
        "See d at each scale (scaling), and choose the scales that matter (scales=, --scales).",
        "The estimate allows for that, or is for the scales that you chose.",
    ),
    "gaps": Check(
        "Over 10% of the values are missing.",
        "Use the auto method, a coarser regular grid (--resample) or a complete stretch.",
    ),
    "ties": Check(
        "Many values repeat: the data is flat in places or coarsely rounded.",
        "Cut out stuck stretches, or aggregate to a coarser step.",
    ),
    "mixed_records": Check(
        "The records do not share one d.",
        "Estimate each one (estimate_many), or compare groups of them (compare).",
    ),
    "stale": Check(
        "Nothing in the latest values has informed this: they are missing, stuck, or unlike those "
        "that were last fitted.",
        "Check the feed, or wait for more values.",
    ),
    "at_bound": Check(
        "The estimate is at the edge of this method's range, and the truth may lie beyond.",
        "Difference the series if d is high; undo a differencing if it is low.",
    ),
}
DESCRIPTIONS = ("nonstationary",)  # Never a reason to distrust a result.
# Where a remedy has been applied already, or does not suit the series, another takes its place.
_INSTEAD = {
    ("seasonal", "fixed memory"): 'Use memory="auto" (--memory auto), which takes it out.',
    ("scaling_break", "fixed memory"): 'A cycle or a trend does that too. Use memory="auto" '
    "(--memory auto), which takes them out.",
    ("outliers", "auto"): "No line divides them from the rest. Try logarithms (--transform log).",
    ("seasonal", "auto"): "It leaves too few scales to go on. Collect more of its turns.",
    ("level_shift", "auto"): "The jumps are too close together to take out. Try its changes "
    "(--transform diff).",
    ("gaps", "auto"): "Use a coarser regular grid (--resample), or a complete stretch.",
    ("outliers", "clip"): "They outlast the clipping: use the auto method, or take logarithms.",
    (
        "seasonal",
        "period",
    ): "The period given has not removed it: check it, or use the auto method.",
    ("nonstationary", "transform"): "Its average settles slowly, if at all.",
    ("nonstationary", "no path"): "Its average settles slowly, if at all.",
}


@cache
def _codes(bits: int) -> tuple[str, ...]:
    return tuple(code for place, code in enumerate(WARNINGS) if bits >> place & 1)


_BITS = {code: 1 << place for place, code in enumerate(WARNINGS)}


def codes_from(
    raised: dict[str, np.ndarray], allowed: dict[str, Any]
) -> tuple[list[tuple[str, ...]], list[tuple[str, ...]]]:
    """For each sample, the codes that it raised, and those of them that were allowed for."""
    bits = np.dot([_BITS[code] for code in raised], np.array(list(raised.values()), np.int64))
    harmless = bits & sum(_BITS[code] * flags for code, flags in allowed.items())
    return list(map(_codes, bits.tolist())), list(map(_codes, harmless.tolist()))


def advice_for(
    code: str, period: float | None, is_note: bool = False, context: Iterable[str] = ()
) -> str:
    """`context` names the cleaning that was applied, and may hold "no path"."""
    check = WARNINGS[code]
    action = check.note if is_note or code in DESCRIPTIONS else check.remedy
    if not is_note or code in DESCRIPTIONS:
        action = next(
            (_INSTEAD[code, name] for name in context if (code, name) in _INSTEAD), action
        )
    if period is None:
        return f"{check.finding.replace(' of about {period} samples', '')} {action}"
    whole = abs(period - round(period)) < 0.005 * period
    return f"{check.finding.format(period=f'{period:.{0 if whole else 1}f}')} {action}"
