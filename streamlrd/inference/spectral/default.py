"""The default method: averaged Whittle, and a second look at samples that need a part left out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamlrd._types import Floats
from streamlrd.accumulators.window import whole_sample
from streamlrd.inference.diagnostics.diagnosis import Diagnosis
from streamlrd.inference.diagnostics.warnings import WARNINGS
from streamlrd.inference.disturbances.broken_cycles import without_cycles
from streamlrd.inference.disturbances.ends import transients
from streamlrd.inference.disturbances.stretches import held_values, straight_stretches
from streamlrd.inference.disturbances.tuning import MOST_MISSING
from streamlrd.inference.result import Estimate, Outcome
from streamlrd.inference.spectral.averaged import fit_all

_SHORTEST = 128  # Any fewer values, and a second look would say less than the first.
_OF_THE_WHOLE = ("short_sample", "gaps")


class Part(NamedTuple):
    """What is left of a sample; what was left out, in words; and the warning that this meets.

    One of its steps is `step` of the sample's. If it `is_thinned`, it has lost a little.
    """

    values: Floats
    words: str
    code: str
    step: float = 1.0
    is_thinned: bool = False
    period: float | None = None


def _without_repeats(values: Floats) -> Part | None:
    if (held := held_values(values)) is None:
        return None
    step = len(values) / len(held)
    return Part(held, f"the repeats of values held for {round(step, 1):g} samples", "ties", step)


def _without_broken_cycles(first: Estimate, diagnosis: Diagnosis, k: int) -> Part | None:
    if not 0 < diagnosis.skipped[k] < MOST_MISSING / (1 - MOST_MISSING) * diagnosis.n:
        return None
    if not {"seasonal", "scaling_break"} & {*first.warnings}:
        return None
    rest, period = without_cycles(diagnosis.windows[k], diagnosis.samples.times_of(k))
    words = "a cycle that runs through the gaps"
    return Part(rest, words, "seasonal", period=period) if period else None


def _part_to_use(first: Estimate, diagnosis: Diagnosis, k: int, top: float) -> Part | None:
    values, codes = diagnosis.windows[k], set(first.warnings)
    if part := _without_repeats(values) or _without_broken_cycles(first, diagnosis, k):
        return part
    if top:  # Slow disturbances are sought against a whole spectrum, which a thinned series has.
        step = round(np.pi / top)
        words = f"the smoothed periods under {2 * step} samples"
        return Part(values[::step], words, "scaling_break", step, True) if step > 1 else None
    if {"trend", "level_shift"} & codes and (ends := transients(values)).any():
        return Part(values[~ends], f"{ends.sum()} unsettled values at an end", "trend")
    # Joining up would break a cycle's phase.
    if diagnosis.is_patched[k] and "ties" not in first.notes and "seasonal" not in codes:
        runs = straight_stretches(values)
        return Part(values[~runs], f"{runs.sum()} values in straight stretches", "ties")
    return None


def _joined(first: Estimate, second: Estimate, part: Part) -> Estimate:
    """The second look's answer, in the terms of the whole sample."""
    codes = {*second.warnings, part.code} - {*_OF_THE_WHOLE} | {*first.warnings} & {*_OF_THE_WHOLE}
    distrusted = {*second.warnings} - {*second.notes} | {"gaps"}
    return replace(
        second,
        n=first.n,
        warnings=tuple(code for code in WARNINGS if code in codes),
        _allowed=tuple(code for code in WARNINGS if code in codes - distrusted),
        period=part.period or (second.period and second.period * part.step),
        scales=tuple(scale * part.step for scale in second.scales),
        crossover=second.crossover if part.step == 1 else None,
        set_aside=(part.words, *second.set_aside),
        d_as_memory=first.d if first.d_as_memory is None else first.d_as_memory,
    )


def _second_look(first: Outcome, diagnosis: Diagnosis, k: int, top: float) -> Outcome:
    if isinstance(first, str):
        return first
    part = _part_to_use(first, diagnosis, k, top)
    if part is None or len(part.values) < _SHORTEST:
        return first
    (second,), found = fit_all(Diagnosis(whole_sample(part.values)))
    if isinstance(second, str):
        return first
    is_slow = found.shifted[0] or found.curved[0]
    return _joined(first, second, part) if is_slow or not part.is_thinned else first


def infer(diagnosis: Diagnosis, scales: tuple[float, float] | None = None) -> list[Outcome]:
    outcomes, found = fit_all(diagnosis, scales)
    if scales:
        return outcomes
    return [_second_look(each, diagnosis, k, found.cliffs[k]) for k, each in enumerate(outcomes)]
