"""Model-averaged Whittle estimation: many short-memory models, weighted by their evidence.

Bad values, level shifts, curved trends, echoes, smoothing and volatility are dealt with first.
"""

from typing import Any, NamedTuple

import numpy as np

from streamlrd._types import Floats, Ints
from streamlrd.inference.diagnostics import tuning as checks
from streamlrd.inference.diagnostics.diagnosis import NO_POINTS, Diagnosis, Fits, Points, gathered
from streamlrd.inference.diagnostics.echoes import averaged_over, has_negative_echo
from streamlrd.inference.mixture import quantiles
from streamlrd.inference.normal import Z95
from streamlrd.inference.result import Outcome
from streamlrd.inference.spectral import setting_aside, slow_parts, tuning
from streamlrd.inference.spectral.cliffs import cliff_tops
from streamlrd.inference.spectral.model_set import point_estimates
from streamlrd.inference.spectral.workings import Workings


def _cut_until_it_fits(work: Workings) -> tuple[np.ndarray, Floats]:
    """If no model fits, leave out the high frequencies: only the low ones define d.

    Returns which samples were cut, and the misfits that are left.
    """
    cut = np.zeros(len(work.tops), bool)
    while True:
        enough = work.bands.counts.sum(axis=1) * tuning.KEPT_SHARE >= tuning.FEWEST_FREQUENCIES
        misfits = work.misfit_z()
        (rows,) = ((misfits > tuning.MISFIT_Z) & enough).nonzero()
        if not len(rows):
            return cut, misfits
        for k in rows.tolist():
            work.cut(k, (work.tops[k] or np.pi) * tuning.KEPT_SHARE)
        work.fit(rows)
        cut[rows] = True


def _points(work: Workings, k: int) -> Points:
    used, logs = work.bands.counts[k] > 0, np.log(work.bands.power[k])
    rows = 2 * np.pi / work.grid.centres, logs, logs - np.log(work.ratios[k])
    return [row[used][::-1] for row in rows]


def _as_memory(
    diagnosis: Diagnosis, rows: np.ndarray, scales: tuple[float, float] | None
) -> list[float | None]:
    """For these samples, the d that comes of setting nothing aside."""
    found: list[float | None] = [None] * len(diagnosis)
    if len(rows):
        plain = Workings(diagnosis.spectrum, diagnosis.bands, diagnosis.n)
        plain.keep_periods(rows, *scales) if scales else plain.fit(rows)
        for k, d in zip(rows, point_estimates(plain.mixtures[rows]).tolist(), strict=True):
            found[k] = d if d == d else None
    return found


def _details(
    work: Workings, diagnosis: Diagnosis, aside: list[list[str]], scales: tuple[float, float] | None
) -> dict[str, list[Any]]:
    return {
        "set_aside": list(map(tuple, aside)),
        "d_as_memory": _as_memory(diagnosis, np.flatnonzero(list(map(len, aside))), scales),
        "_mixture": [tuple(map(tuple, m[m[:, 0] > 0].tolist())) for m in work.mixtures],
    }


class Findings(NamedTuple):
    """By sample: what was set aside, in words, and flags for each kind."""

    aside: list[list[str]]
    cliffs: Floats  # The highest frequency that smoothing has left, or 0.
    spiked: np.ndarray
    smoothed: np.ndarray
    shifted: np.ndarray
    curved: np.ndarray
    riddled: np.ndarray  # With more shifts than can be set aside, or than can be told from a walk.
    unmoved: np.ndarray  # No slow disturbance could change its d.


def _cut_off_smoothing(work: Workings, diagnosis: Diagnosis, rows: Ints, found: Findings) -> None:
    tops = cliff_tops(work.bands)
    # Noise fills in a moving average's cliff, but its echo still shows. Two jumps mimic that.
    is_smooth = (work.bands.rough_d > tuning.SMOOTHED_FROM) & ~diagnosis.faults["outliers"]
    for k in rows[((tops == 0) & is_smooth)[rows]].tolist():
        if length := averaged_over(work.transforms[k], work.masked[k], diagnosis.n):
            tops[k] = tuning.MAIN_LOBE * 2 * np.pi / length
    for k in rows[tops[rows] > 0].tolist():
        work.cut(k, tops[k])
        found.smoothed[k], found.cliffs[k] = True, work.tops[k]
        found.aside[k].append(f"the smoothed periods under {2 * np.pi / work.tops[k]:.0f} samples")


def _remove_slow_parts(
    work: Workings, diagnosis: Diagnosis, rows: Ints, values: list[Floats], found: Findings
) -> None:
    suspect, unmoved = slow_parts.worth_searching(work, rows, diagnosis)
    found.unmoved[unmoved] = True
    for k in suspect.tolist():
        slow, found.riddled[k] = slow_parts.remove_slow(work, k, values[k])
        if slow:
            found.shifted[k], found.curved[k] = slow.shifts, slow.degree
            found.aside[k] += slow.describe()


def _fit_without_disturbances(work: Workings, diagnosis: Diagnosis) -> Findings:
    roughness, values, count = diagnosis.roughness, list(diagnosis.windows), len(diagnosis)
    rows = np.flatnonzero([reason is None for reason in diagnosis.reasons])
    found = Findings([[] for _ in values], np.zeros(count), *np.zeros((6, count), bool))
    for k in rows[setting_aside.has_spikes(work, diagnosis)[rows]].tolist():
        values[k], bad = setting_aside.replace_spikes(work, k, values[k], roughness.is_volatile[k])
        found.spiked[k] = bad
        found.aside[k] += [f"{bad} isolated value{'s' * (bad > 1)}"] * (bad > 0)
    _cut_off_smoothing(work, diagnosis, rows, found)
    whole, uneven = rows[~found.smoothed[rows]], roughness.is_volatile | (roughness.outlying > 0)
    setting_aside.remove_echoes(work, whole[~uneven[whole]])
    work.fit(rows)
    _remove_slow_parts(work, diagnosis, whole, values, found)
    for k in whole[(diagnosis.faults["outliers"] & ~found.shifted)[whole]].tolist():
        if setting_aside.taper_if_shocked(work, k, values[k], diagnosis):
            found.aside[k], found.curved[k], found.unmoved[k], uneven[k] = [], False, True, False
    setting_aside.even_out(work, whole[uneven[whole]], values)
    # Until now, two large shocks would have passed for an echo.
    work.fit(setting_aside.remove_echoes(work, whole[uneven[whole]]))
    return found


def _keep_range(work: Workings, found: Findings, scales: tuple[float, float]) -> None:
    """The user's choice of scales takes the place of any cut."""
    work.keep_periods(np.arange(len(work.tops)), *scales)
    work.bands.bends[:], found.smoothed[:] = work.misfit_z() > tuning.MISFIT_Z, False
    found.aside[:] = [[each for each in own if "smoothed" not in each] for own in found.aside]


class _Answers(NamedTuple):
    """By sample. `cut` is true if high frequencies were left out because no model fitted them."""

    d: Floats
    stderr: Floats
    is_path: np.ndarray
    cut: np.ndarray
    misfit: np.ndarray


def _answers(work: Workings, cut: np.ndarray, misfits: Floats) -> _Answers:
    ends = np.array([0.025, 0.975]).repeat(len(cut))
    low, high = quantiles(np.concatenate([work.mixtures] * 2), ends).reshape(2, -1)
    d, stderr = point_estimates(work.mixtures), (high - low) / (2 * Z95)
    return _Answers(d, stderr, low > checks.PATH_ABOVE, cut, misfits >= tuning.MISFIT_Z)


def _has_unexplained_bend(
    work: Workings, diagnosis: Diagnosis, found: Findings, answers: _Answers
) -> np.ndarray:
    """A bend is harmless where the models follow it down to the lowest frequencies."""
    unexplained = work.bands.bends.copy()
    if unexplained.any():
        is_altered = found.spiked | found.shifted | found.curved
        contradicted = diagnosis.contradicts(answers.d, answers.stderr) & ~is_altered
        contradicted |= (work.bands.rough_d < tuning.ANTI_PERSISTENT) & (answers.d > 0)
        unexplained &= answers.cut | work.strays_at_low_frequencies() | contradicted
    for k in np.flatnonzero(answers.cut & ~found.smoothed).tolist():
        unexplained[k] |= has_negative_echo(work.transforms[k], diagnosis.n)
    return unexplained


def _warnings(
    work: Workings, diagnosis: Diagnosis, found: Findings, answers: _Answers
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """For each code: the samples that raise it, and those in which it has been allowed for."""
    faults, is_overwhelmed = diagnosis.faults, work.worth <= 1 / tuning.MOST_TEMPERING
    is_stepped = faults["level_shift"] & ~found.curved & ~found.spiked
    raised = {
        "nonstationary": (answers.d >= 0.5) & answers.is_path,
        "outliers": faults["outliers"] | found.spiked | is_overwhelmed,
        "trend": faults["trend"] | found.curved,
        "level_shift": found.shifted | found.riddled | is_stepped,
        "scaling_break": work.bands.bends | answers.cut | found.smoothed,
    }
    allowed = dict.fromkeys(("short_sample", "seasonal", "trend"), True) | {
        "outliers": ~is_overwhelmed & ~diagnosis.roughness.is_bursty(),
        "level_shift": (found.shifted | found.unmoved | answers.is_path) & ~found.riddled,
        "ties": found.smoothed | diagnosis.has_harmless_ties(answers.d),
        "scaling_break": ~_has_unexplained_bend(work, diagnosis, found, answers) & ~answers.misfit,
    }
    return raised, allowed


@np.errstate(all="ignore")
def fit_all(
    diagnosis: Diagnosis, scales: tuple[float, float] | None = None
) -> tuple[list[Outcome], Findings]:
    work, count = Workings(diagnosis.spectrum, diagnosis.bands, diagnosis.n), len(diagnosis)
    found = _fit_without_disturbances(work, diagnosis)
    if scales:
        _keep_range(work, found, scales)
        answers = _answers(work, np.zeros(count, bool), work.misfit_z())
    else:
        answers = _answers(work, *_cut_until_it_fits(work))
    raised, allowed = _warnings(work, diagnosis, found, answers)
    fits = Fits(
        "auto",
        answers.d,
        answers.stderr,
        NO_POINTS if diagnosis.is_brief else gathered(_points(work, k) for k in range(count)),
        "the series is a pure cycle, or constant at some scales",
        broken=np.zeros(count, bool),
        faults=raised,
        allowed=allowed,
        periods=work.periods,
        details=None if diagnosis.is_brief else _details(work, diagnosis, found.aside, scales),
    )
    return diagnosis.estimates(fits), found
