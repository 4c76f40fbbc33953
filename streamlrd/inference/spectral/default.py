"""The default method: averaged Whittle, and a second look at samples that need a part left out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamlrd._types import Floats
from streamlrd.accumulators.window import whole_sample
from streamlrd.inference.diagnostics.diagnosis import Diagnosis
from streamlrd.inference.diagnostics.warnings import WARNINGS
from streamlrd.inference.disturbances.ends import transients
from streamlrd.inference.disturbances.stretches import straight_stretches
from streamlrd.inference.result import Estimate, Outcome
from streamlrd.inference.spectral.averaged import fit_all

_SHORTEST = 128  # Any fewer values, and a second look would say less than the first.
_OF_THE_WHOLE = ("short_sample", "gaps")


class Part(NamedTuple):
    """Every `step`th value of some; what was left out, in words; and the warning that it meets."""

    values: Floats
    words: str
    code: str
    step: int = 1


def _part_to_use(first: Estimate, values: Floats, is_patched: bool, top: float) -> Part | None:
    codes = set(first.warnings)
    if top:  # Slow disturbances are sought against a whole spectrum, which a thinned series has.
        step = round(np.pi / top)
        words = f"the smoothed periods under {2 * step} samples"
        return Part(values[::step], words, "scaling_break", step) if step > 1 else None
    if {"trend", "level_shift"} & codes and (ends := transients(values)).any():
        return Part(values[~ends], f"{ends.sum()} unsettled values at an end", "trend")
    # Joining up would break a cycle's phase.
    if is_patched and "ties" not in first.notes and "seasonal" not in codes:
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
        period=second.period and second.period * part.step,
        scales=tuple(scale * part.step for scale in second.scales),
        crossover=second.crossover if part.step == 1 else None,
        set_aside=(part.words, *second.set_aside),
        d_as_memory=first.d if first.d_as_memory is None else first.d_as_memory,
    )


def _second_look(first: Outcome, diagnosis: Diagnosis, k: int, top: float) -> Outcome:
    if isinstance(first, str):
        return first
    part = _part_to_use(first, diagnosis.windows[k], diagnosis.is_patched[k], top)
    if part is None or len(part.values) < _SHORTEST:
        return first
    (second,), found = fit_all(Diagnosis(whole_sample(part.values)))
    if isinstance(second, str):
        return first
    # Thinning loses a little, so it must have found something.
    is_slow = found.shifted[0] or found.curved[0]
    return _joined(first, second, part) if part.step == 1 or is_slow else first


def infer(diagnosis: Diagnosis, scales: tuple[float, float] | None = None) -> list[Outcome]:
    outcomes, found = fit_all(diagnosis, scales)
    if scales:
        return outcomes
    return [_second_look(each, diagnosis, k, found.cliffs[k]) for k, each in enumerate(outcomes)]
