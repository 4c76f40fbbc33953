"""The running estimate as an `Estimate`, with the warnings that a scalogram can support."""

import math
from itertools import compress

import numpy as np

from streamlrd._jit import Int, helper, inlined, kernel
from streamlrd._types import Floats
from streamlrd.accumulators import pyramid
from streamlrd.accumulators.pyramid import COUNT, ENERGY, MEMORY, SIZE, USED, WEIGHT, level_slot
from streamlrd.inference.diagnostics.diagnosis import (
    CONSTANT,
    MOST_GAPS,
    MOST_OUTLIER_ENERGY,
    MOST_TIES,
    SHORT_SAMPLE,
    warning_codes,
)
from streamlrd.inference.regression import departure
from streamlrd.inference.result import Estimate
from streamlrd.inference.running.fixed import read_state
from streamlrd.inference.running.levels import (
    CENTRED,
    FIRST_LEVEL,
    LOGS,
    SCORES,
    WEIGHTS,
    WORK_ROWS,
    effective_count,
    offset_at,
)

_LOG4 = math.log(4)
_SCALES = tuple(2**level for level in range(48))
_FITTED = SCORES  # That row is free once the fit is done.
_BUMP_Z, _BEND_Z, _SPIKE_Z, _EXCESS_Z = 3.1, 3.2, 3.5, 1.75


@helper
def _spikiness(state: Floats, design: Floats, level: int) -> tuple[float, float]:
    """The share of a level's energy that Gaussian coefficients of its mean size would lack; z."""
    slot = level_slot(design, level)
    weight = state[slot + WEIGHT]
    share = 1 - math.pi / 2 * (state[slot + SIZE] / weight) ** 2 / (state[slot + ENERGY] / weight)
    return share, share * math.sqrt(effective_count(weight, pyramid.decay(design, level))) / 0.55


@inlined
def _shape_of(work: Floats, first: int, last: int) -> tuple[float, int, float]:
    """The highest bump in the scalogram and its level, and the sharpest bend, as z-scores."""
    size = last - first + 1
    roots, x, y, shape = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        roots[i] = math.sqrt(work[WEIGHTS, first + i])
        x[i], y[i] = roots[i] * i, roots[i] * work[CENTRED, first + i]
    bump, bump_level, bend = 0.0, 0, 0.0
    for knot in range(1, size - 1 if size > 3 else 0):
        for i in range(size):
            shape[i] = roots[i] * (i == knot)
        height = departure(roots, x, y, shape)
        if height > bump:
            bump, bump_level = height, first + knot
        for i in range(size):
            shape[i] = roots[i] * max(i - knot, 0)
        bend = max(bend, abs(departure(roots, x, y, shape)))
    return bump, bump_level, bend


@helper
def _coarse_excess(
    state: Floats, design: Floats, model: Floats, last: int, level_zero: float, d: float
) -> float:
    """The z-score by which the last fitted level and the sparse ones above it exceed the line."""
    levels, total, weight, squares = int(design[pyramid.LEVELS]), 0.0, 0.0, 0.0
    for level in range(last, levels + 1):
        slot = level_slot(design, level)
        if state[slot + WEIGHT]:
            expected = math.exp(level_zero + d * _LOG4 * level + offset_at(model, levels, d, level))
            here = effective_count(state[slot + WEIGHT], pyramid.decay(design, level))
            reach = level - last + 1.0  # A change of slope shows more at each further level.
            total += reach * here * state[slot + ENERGY] / state[slot + WEIGHT] / expected
            weight, squares = weight + reach * here, squares + reach**2 * here
    # The cube root of a chi-square is nearly normal; the constant is the line's own error.
    return ((total / weight) ** (1 / 3) - 1) / math.sqrt(2 * squares / (9 * weight**2) + 0.004)


@inlined
def _examine(
    state: Floats, design: Floats, model: Floats, work: Floats, last: int, d: float
) -> tuple[bool, bool, float]:
    """Put the fitted line in `work`. Returns spikes, jumps, and the excess at coarse levels."""
    first, total, weight = int(model[FIRST_LEVEL]), 0.0, 0.0
    for level in range(first, last + 1):
        total += work[WEIGHTS, level] * (work[CENTRED, level] - d * _LOG4 * level)
        weight += work[WEIGHTS, level]
    for level in range(first, last + 1):
        line = total / weight + d * _LOG4 * level
        work[_FITTED, level] = line + work[LOGS, level] - work[CENTRED, level]
    finest_share, spikes, jumps = 0.0, False, False
    for level in range(1, last + 1):
        share, z = _spikiness(state, design, level)
        if level == 1:
            finest_share, spikes = share, share > MOST_OUTLIER_ENERGY and z > _SPIKE_Z
        elif level > 2:  # A jump is a spike that grows with the level.
            jumps |= share > finest_share + 0.2 and z > _SPIKE_Z
    return spikes, jumps, _coarse_excess(state, design, model, last, total / weight, d)


@kernel
def _read_each(states: Floats, design: Floats, model: Floats) -> tuple[Floats, Floats]:
    """For each state, the figures that `_estimate` takes, and its points by level."""
    levels, first = int(design[pyramid.LEVELS]) + 1, int(model[FIRST_LEVEL])
    figures, points = np.empty((len(states), 11)), np.empty((len(states), 2, levels))
    work = np.empty((WORK_ROWS, levels))
    for k in range(len(states)):
        state, row = states[k], figures[k]
        d, stderr, last = read_state(state, design, model, work, Int(0))
        row[0], row[1], row[2] = d, stderr, last
        if math.isnan(d):
            continue
        row[3], row[4], row[5] = _examine(state, design, model, work, last, d)
        row[6], row[7] = pyramid.recent_rates(state, design)
        row[8], row[9], row[10] = _shape_of(work, first, last)
        for level in range(first, last + 1):
            points[k, 0, level], points[k, 1, level] = work[LOGS, level], work[_FITTED, level]
    return figures, points


def infer_local(states: Floats, design: Floats, model: Floats) -> list[Estimate | str]:
    """For each row of `states`, its estimate, or why there is none."""
    figures, points = _read_each(states, design, model)
    return [
        _why_not(states[k], design, int(row[2]))
        if math.isnan(row[0])
        else _estimate(states[k], design, int(model[FIRST_LEVEL]), row, points[k])
        for k, row in enumerate(figures.tolist())
    ]


def _estimate(
    state: Floats, design: Floats, first: int, figures: list[float], points: Floats
) -> Estimate:
    d, stderr, last, spikes, jumps, excess, ties, gaps, bump, bump_level, bend = figures
    levels = slice(first, int(last) + 1)
    observed, fitted = points[:, levels].tolist()
    seasonal = bump > max(_BUMP_Z, 0.75 * bend)
    found = {
        "short_sample": min(state[COUNT], 2 * design[MEMORY]) < SHORT_SAMPLE,
        "seasonal": seasonal,
        "outliers": spikes,
        "level_shift": jumps and not spikes,
        "gaps": gaps > MOST_GAPS * (1 + gaps),
        "ties": ties > MOST_TIES,
    }
    faults = frozenset(compress(found, found.values()))
    broken = (bend > _BEND_Z or excess > _EXCESS_Z) and not seasonal
    highest = 1.25 if design[pyramid.TAPS] == 2 else 1.5
    return Estimate(
        d=d,
        stderr=stderr,
        n=int(state[USED]),
        method="local_wavelet",
        warnings=warning_codes(faults, d, scaling_break=broken, served=(-0.48, highest)),
        period=3.0 * 2 ** (bump_level - 1) if seasonal else None,  # The middle of its octave.
        scales=_SCALES[levels],
        observed=tuple(observed),
        fitted=tuple(fitted),
    )


def _why_not(state: Floats, design: Floats, last: int) -> str:
    if state[pyramid.FLAT_RUN] >= min(design[MEMORY], max(state[COUNT] - 2, 8)):
        return CONSTANT
    by_level = state[pyramid.HEADER :].reshape(int(design[pyramid.LEVELS]), -1)
    if by_level[last, WEIGHT] > 3.9:  # Counted, but not usable.
        return "the series is constant at some scales, or too small to square: rescale it"
    return f"the series is too short: still warming up after {int(state[COUNT])} usable values"
