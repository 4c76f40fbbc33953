"""The running estimate as an `Estimate`."""

import math
from itertools import repeat
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.limits import SMALLEST_VARIATION
from streamlrd.core.result import Outcome, estimates_from, row_tuples
from streamlrd.core.warnings import codes_from, own_faults
from streamlrd.core.wording import CONSTANT, IMPOSSIBLE
from streamlrd.wavelet import pyramid
from streamlrd.wavelet.faults import CODES, READING, read_each
from streamlrd.wavelet.levels import LEVEL, range_of

_WARM_UP = 160  # Values, by which every setting with fine levels has an estimate.
_SCALES = tuple(2**level for level in range(48))


def read_scalograms(states: Floats, design: Floats, model: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Each state's READING, and its LEVELs."""
    levels = int(pyramid.shape_of(design).levels) + 1
    found, work = np.zeros(len(states), READING), np.zeros((len(states), levels), LEVEL)
    read_each(states, design, model, work, np.empty((4, levels)), found)
    return found, work


def why_not(state: Floats, design: Floats, model: Floats) -> str:
    head = pyramid.head_of(state)
    if head.flat_run >= min(pyramid.shape_of(design).memory, max(head.count - 2, 8)):
        return CONSTANT
    used = range_of(model)
    needed = used.last if used.plain else min(used.first + 2, used.last)
    if head.count < max(_WARM_UP, 2**needed * (4 + pyramid.shape_of(design).taps)):
        return f"the series is too short: still warming up after {int(head.count)} usable values"
    if pyramid.sums_of(state, design, 1).energy < SMALLEST_VARIATION**2:
        return "the series is constant, or too small to square: rescale it"
    return IMPOSSIBLE


def _harmless(found: np.ndarray) -> dict[str, Any]:
    d, stderr = found["d"], found["stderr"]
    pull = np.minimum(np.abs(d), np.abs(1 - d)) * found["spike_share"] / (1 - found["spike_share"])
    # A bend among the fitted levels moves the fit above it, and widens the error.
    return {
        "scaling_break": found["coarse_break"] + found["late_bend"] == 0,
        "outliers": pull < stderr,
        "level_shift": np.abs(1 - d) < 2 * stderr,
    }


def _raised(found: np.ndarray, design: Floats) -> dict[str, Any]:
    served = -0.48, 1.25 if pyramid.shape_of(design).taps == 2 else 1.5
    return {code: found[code] for code in CODES} | own_faults(found["d"], found["stderr"], served)


def judged(found: np.ndarray, design: Floats) -> tuple[dict[str, Any], dict[str, Any]]:
    """By code: the readings that raise it, and those that it makes unreliable."""
    raised, harmless = _raised(found, design), _harmless(found) | {"nonstationary": True}
    return raised, {code: own > harmless.get(code, False) for code, own in raised.items()}


def as_estimates(
    found: np.ndarray,
    work: np.ndarray,
    states: Floats,
    design: Floats,
    model: Floats,
) -> list[Outcome]:
    d, stderr, last, periods, *_ = zip(*found.tolist(), strict=True)
    first, stops = int(range_of(model).first), [int(level) + 1 for level in last]
    warnings, notes = codes_from(_raised(found, design), _harmless(found))
    columns: dict[str, Any] = {
        "d": d,
        "stderr": stderr,
        "n": map(int, pyramid.head_of(states)["used"].tolist()),
        "method": repeat("local_wavelet"),
        "warnings": warnings,
        "_allowed": notes,
        "period": [period or None for period in periods],
        "scales": [_SCALES[first:stop] for stop in stops],
        "observed": row_tuples(work["log"], repeat(first), stops),
        "fitted": row_tuples(work["fitted"], repeat(first), stops),
    }
    return [
        why_not(states[k], design, model) if math.isnan(estimate.d) else estimate
        for k, estimate in enumerate(estimates_from(columns, len(d)))
    ]
