"""The running estimate as an `Estimate`, with the warnings that a scalogram can support."""

import math

import numpy as np

from streamlrd._jit import kernel
from streamlrd._types import Floats
from streamlrd.accumulators import pyramid
from streamlrd.accumulators.pyramid import COUNT, ENERGY, MEMORY, SIZE, USED, WEIGHT, level_slot
from streamlrd.inference.diagnostics import (
    CONSTANT,
    MOST_GAPS,
    MOST_TIES,
    SHORT_SAMPLE,
    warning_codes,
)
from streamlrd.inference.gls import line_fit
from streamlrd.inference.local import (
    CENTRED,
    FIRST_LEVEL,
    LOGS,
    WEIGHTS,
    effective_count,
    levels_needed,
    offset_at,
)
from streamlrd.inference.result import Estimate
from streamlrd.inference.running import current, energy_floor

_LOG4 = math.log(4)
_FAULTS = ("short_sample", "seasonal", "outliers", "level_shift", "gaps", "ties")
_BUMP_Z, _BEND_Z, _SPIKE_Z, _EXCESS_Z = 3.5, 3.2, 3.5, 2.0


@kernel
def _spikiness(state: Floats, design: Floats, level: int) -> tuple[float, float]:
    """The share of a level's energy that Gaussian coefficients of its mean size would lack; z."""
    slot = level_slot(design, level)
    weight = state[slot + WEIGHT]
    share = 1 - math.pi / 2 * (state[slot + SIZE] / weight) ** 2 / (state[slot + ENERGY] / weight)
    return share, share * math.sqrt(effective_count(weight, pyramid.decay(design, level))) / 0.55


@kernel
def _departure(work: Floats, first: int, last: int, shape: Floats) -> float:
    """The z-score of a shape added to the straight line."""
    roots, x, y, z = np.empty((4, last - first + 1))
    for i in range(len(roots)):
        roots[i] = math.sqrt(work[WEIGHTS, first + i])
        x[i], y[i], z[i] = (
            roots[i] * i,
            roots[i] * work[CENTRED, first + i],
            roots[i] * shape[first + i],
        )
    level, slope, _, length = line_fit(roots, x, z)
    score = 0.0
    for i in range(len(roots)):
        score += (z[i] - level * roots[i] - slope * x[i]) * y[i]
    return score / math.sqrt(length)


@kernel
def _coarse_excess(
    state: Floats, design: Floats, model: Floats, last: int, level_zero: float, d: float
) -> float:
    """The z-score by which the last fitted level and the sparse ones above it exceed the line."""
    levels, total, count = int(design[pyramid.LEVELS]), 0.0, 0.0
    for level in range(last, levels + 1):
        slot = level_slot(design, level)
        if state[slot + WEIGHT]:
            expected = math.exp(level_zero + d * _LOG4 * level + offset_at(model, levels, d, level))
            here = effective_count(state[slot + WEIGHT], pyramid.decay(design, level))
            total += here * state[slot + ENERGY] / state[slot + WEIGHT] / expected
            count += here
    # The cube root of a chi-square is nearly normal; the constant is the line's own error.
    return ((total / count) ** (1 / 3) - 1) / math.sqrt(2 / (9 * count) + 0.004)


@kernel
def _examine(state: Floats, design: Floats, model: Floats) -> tuple:
    d, stderr, last, work = current(state, design, model)
    first = int(model[FIRST_LEVEL])
    points = np.empty((2, max(last - first + 1, 0)))
    if math.isnan(d):
        return d, stderr, (False, False, False, False, False, False), False, 0.0, points
    shape = np.zeros(last + 1)
    bump = bend = period = 0.0
    for knot in range(first, last):
        if last - first < 3:
            break
        shape[:] = 0.0
        shape[knot] = 1.0
        height = _departure(work, first, last, shape)
        if knot > first and height > bump:
            bump, period = height, 2 ** (knot + 0.5)
        for level in range(last + 1):
            shape[level] = max(level - knot, 0)
        if knot > first:
            bend = max(bend, abs(_departure(work, first, last, shape)))
    share, z = _spikiness(state, design, 1)
    spikes = share > 0.1 and z > _SPIKE_Z
    jumps = False
    for level in range(3, last + 1):  # A jump is a spike that grows with the level.
        coarse_share, z = _spikiness(state, design, level)
        jumps |= coarse_share > share + 0.2 and z > _SPIKE_Z and not spikes
    gaps = pyramid.recent_rate(state, design, pyramid.GAPS)
    seasonal = bump > max(_BUMP_Z, bend)
    faults = (
        min(state[COUNT], 2 * design[MEMORY]) < SHORT_SAMPLE,
        seasonal,
        spikes,
        jumps,
        gaps > MOST_GAPS * (1 + gaps),
        pyramid.recent_rate(state, design, pyramid.TIES) > MOST_TIES,
    )
    total = weight = 0.0
    for level in range(first, last + 1):
        total += work[WEIGHTS, level] * (work[CENTRED, level] - d * _LOG4 * level)
        weight += work[WEIGHTS, level]
    for level in range(first, last + 1):
        points[0, level - first] = work[LOGS, level]
        offset = work[LOGS, level] - work[CENTRED, level]
        points[1, level - first] = total / weight + d * _LOG4 * level + offset
    excess = _coarse_excess(state, design, model, last, total / weight, d)
    broken = (bend > _BEND_Z or excess > _EXCESS_Z) and not seasonal
    return d, stderr, faults, broken, period * seasonal, points


def infer_local(state: Floats, design: Floats, model: Floats) -> Estimate | None:
    d, stderr, found, bent, period, points = _examine(state, design, model)
    if math.isnan(d):
        return None
    faults = frozenset(code for code, present in zip(_FAULTS, found, strict=True) if present)
    observed, fitted = points.tolist()
    first = int(model[FIRST_LEVEL])
    highest = 1.25 if design[pyramid.TAPS] == 2 else 1.5
    return Estimate(
        d=d,
        stderr=stderr,
        n=int(state[USED]),
        method="local_wavelet",
        warnings=warning_codes(faults, d, scaling_break=bent, served=(-0.48, highest)),
        period=period or None,
        scales=tuple(2**level for level in range(first, first + len(observed))),
        observed=tuple(observed),
        fitted=tuple(fitted),
    )


def why_no_estimate(state: Floats, design: Floats, model: Floats) -> str:
    if state[pyramid.FLAT_RUN] >= min(design[MEMORY], max(state[COUNT] - 2, 8)):
        return CONSTANT
    slots = [level_slot(design, level + 1) for level in range(levels_needed(model))]
    floor = energy_floor(state, design)
    if any(state[slot + WEIGHT] and state[slot + ENERGY] < floor for slot in slots):
        return "the series is constant at some scales, or too small to square: rescale it"
    return f"the series is too short: still warming up after {int(state[COUNT])} usable values"
