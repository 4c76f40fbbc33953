"""The running estimate as an `Estimate`, with what its scalogram shows to be wrong."""

import math
from itertools import repeat
from typing import Any

import numpy as np

from streamlrd.core import warnings as shared
from streamlrd.core.arrays import SMALLEST_VARIATION, Floats
from streamlrd.core.jit import Int, float_fields, helper, kernel
from streamlrd.core.result import Outcome, estimates_from, own_faults, row_tuples
from streamlrd.core.warnings import codes_from
from streamlrd.core.wording import CONSTANT, IMPOSSIBLE, TOO_SMALL, warming_up
from streamlrd.wavelet import pyramid
from streamlrd.wavelet.levels import (
    LEVEL,
    LOG4,
    effective_count,
    grid_position,
    range_of,
    read_state,
    set_level,
    size_ratio,
    tabled,
)

# `python -m replay.accuracy.faults` measures what these give.
# Each threshold is passed by about 1% of clean series.
BUMP_Z, BEND_Z, SPIKE_Z, EXCESS_Z = 3.1, 3.2, 3.5, 1.75
STEEPENING_Z = 2.0  # It only confirms a bend, so it needs less.
FLATTENING_Z = 2.8  # Passed by under 5% of series with an AR(1) of 0.6, which the fit allows for.
CURVE_Z = 2.6  # Passed by 3% of X4, and by about half of series with an AR(1) from 0.8 to 0.95.
SHOULDER_Z = 1.2  # Over the coarser levels. Any more, and weak cycles near 12 samples are missed.
BUMP_OVER_BEND = 0.75  # A bend also raises the level at its corner, but by less than this.
JUMP_GROWTH = 0.2  # How much spikier than level 1 a level must be, to show a jump.
SPIKINESS_SPREAD = 0.55  # Its standard deviation for Gaussian data, times the root of the count.
LINE_VARIANCE = 0.004  # The fitted line's own error at the coarsest levels, on the cube-root scale.
CYCLE_RATIO = 1.15  # A bump in a level with a larger R comes from a burst, not a cycle.

# Departures from a weighted line, in loops, for the running estimate's kernels.
#
# Each column is multiplied by the roots of the weights, so `ones` holds those roots.


@helper
def line_through(ones: Floats, x: Floats, y: Floats) -> tuple[float, float, float, float]:
    """The level, the slope, its variance and the misfit, for y = level + slope x."""
    total = sx = sy = sxx = sxy = syy = 0.0
    for i in range(len(y)):
        total, sx, sy = total + ones[i] * ones[i], sx + ones[i] * x[i], sy + ones[i] * y[i]
        sxx, sxy, syy = sxx + x[i] * x[i], sxy + x[i] * y[i], syy + y[i] * y[i]
    x_mean, y_mean = sx / total, sy / total
    variance, covariance = 1 / (sxx - x_mean * sx), sxy - x_mean * sy
    slope = covariance * variance
    return y_mean - x_mean * slope, slope, variance, syy - y_mean * sy - slope * covariance


@helper
def departure(ones: Floats, x: Floats, y: Floats, shape: Floats) -> float:
    """The z-score of a shape added to the straight line."""
    level, slope, _, length = line_through(ones, x, shape)
    score = 0.0
    for i in range(len(y)):
        score += (shape[i] - level * ones[i] - slope * x[i]) * y[i]
    return score / np.sqrt(max(length, 1e-9))


@helper
def largest_bend(ones: Floats, x: Floats, y: Floats, first: int, stop: int, hinge: Floats) -> float:
    """For a weighted line: the largest z-score of a change of slope at points first to stop - 1."""
    largest = 0.0
    for knot in range(first, stop):
        for i in range(len(y)):
            beyond = i > knot and ones[knot] > 0
            hinge[i] = x[i] - ones[i] * x[knot] / ones[knot] if beyond else 0.0
        largest = max(largest, abs(departure(ones, x, y, hinge)))
    return largest


# What a scalogram can show to be wrong, since the running estimate keeps no values.
#
# `result()` may be asked for after every value, so this is a kernel.

CODES = ("short_sample", "seasonal", "outliers", "level_shift", "scaling_break", "gaps", "ties")
# The fit with a fixed memory, the period of any cycle, and 1 for each warning that is raised.
READING = float_fields(
    "d", "stderr", "last", "period", "spike_share", "coarse_break", "late_bend", *CODES
)


@helper
def _fit_level_zero(work: np.ndarray, first: int, last: int, d: float) -> float:
    """The height of the line with slope d. Each level gets its fitted log scalogram."""
    total = weight = 0.0
    for j in range(first, last + 1):
        total += work[j].precision * (work[j].centred - d * LOG4 * j)
        weight += work[j].precision
    for j in range(first, last + 1):
        work[j].fitted = total / weight + d * LOG4 * j + work[j].log - work[j].centred
    return total / weight


@helper
def _spikes_and_jumps(state: Floats, design: Floats, last: int) -> tuple[float, bool, bool]:
    """By the share of energy that Gaussian coefficients of the same mean size would lack."""
    finest, spikes, jumps = 0.0, False, False
    for j in range(1, last + 1):
        sums = pyramid.sums_of(state, design, j)
        count = effective_count(sums.weight, pyramid.rule_of(design, j).decay)
        share = 1 - math.pi / 2 * (sums.magnitude / sums.weight) * (sums.magnitude / sums.energy)
        clear = share * np.sqrt(count) > SPIKE_Z * SPIKINESS_SPREAD
        if j == 1:
            finest, spikes = share, clear and share > shared.MOST_OUTLIER_ENERGY
        elif j > 2 and clear:  # A jump is a spike that grows with the level.
            jumps |= share > finest + JUMP_GROWTH
    return min(max(finest, 0.0), 0.999), spikes, jumps and not spikes


@helper
def _bump_and_bend(
    work: np.ndarray, first: int, last: int, rows: Floats
) -> tuple[float, int, float]:
    """The highest bump in the scalogram and its level, and the sharpest bend, as z-scores."""
    size = last - first + 1
    roots, x, y, shape = rows[0, :size], rows[1, :size], rows[2, :size], rows[3, :size]
    for i in range(size):
        roots[i] = np.sqrt(work[first + i].precision)
        x[i], y[i] = roots[i] * i, roots[i] * (work[first + i].centred - work[first].centred)
    bump, bump_level, stop = 0.0, 0, size - 1 if size > 3 else 0
    for knot in range(1, stop):
        for i in range(size):
            shape[i] = roots[i] if i == knot else 0.0
        height = departure(roots, x, y, shape)
        if knot == 1 and size > 4:  # Short memory makes a shoulder here, below the coarser line.
            height *= departure(roots[1:], x[1:], y[1:], shape[1:]) > SHOULDER_Z
        if height > bump:
            bump, bump_level = height, first + knot
    bend = largest_bend(roots, x, y, Int(1), stop, shape)
    return bump, bump_level, bend


@helper
def _steepens(work: np.ndarray, first: int, last: int) -> bool:
    """Whether the scalogram sags below its chord. Short memory mostly bows it the other way."""
    rise, sag = (work[last].centred - work[first].centred) / (last - first), 0.0
    for j in range(first + 1, last):
        sag += work[first].centred + rise * (j - first) - work[j].centred
    return sag > 0


@helper
def _flattening(
    state: Floats, design: Floats, model: Floats, d: float, work: np.ndarray, rows: Floats
) -> float:
    """The z-score of a downward curve, as slow mean reversion makes. Sparse levels count too."""
    levels, place, size = int(pyramid.shape_of(design).levels), grid_position(d), Int(0)
    for j in range(int(range_of(model).first) + 1, levels + 1):
        sums, decay = pyramid.sums_of(state, design, j), pyramid.rule_of(design, j).decay
        if not sums.energy > 0:
            break
        set_level(work[j], sums.energy / sums.weight, effective_count(sums.weight, decay), model)
        root = np.sqrt(work[j].precision / tabled(model, levels, place, Int(0)))
        rows[0, size], rows[1, size], rows[3, size] = root, root * j, -root * j * j
        rows[2, size] = root * (work[j].log - tabled(model, levels, place, j))
        size += 1
    return departure(rows[0], rows[1], rows[2, :size], rows[3, :size]) if size > 3 else 0.0


@helper
def _coarse_excess(
    state: Floats, design: Floats, model: Floats, last: int, level_zero: float, d: float
) -> float:
    """The z-score by which the last fitted level and the sparse ones above it exceed the line."""
    levels, total, weight, squares = int(pyramid.shape_of(design).levels), 0.0, 0.0, 0.0
    for j in range(last, levels + 1):
        sums = pyramid.sums_of(state, design, j)
        count = effective_count(sums.weight, pyramid.rule_of(design, j).decay)
        if sums.weight:
            expected = np.exp(
                level_zero + d * LOG4 * j + tabled(model, levels, grid_position(d), j)
            )
            reach = j - last + 1.0  # A change of slope shows more at each further level.
            total += reach * count * sums.energy / sums.weight / expected
            weight, squares = weight + reach * count, squares + reach * reach * count
    # The cube root of a chi-square is nearly normal (Wilson and Hilferty 1931).
    variance = 2 * squares / (9 * weight * weight) + LINE_VARIANCE
    return (np.exp(np.log(total / weight) / 3) - 1) / np.sqrt(variance)


@kernel
def read_each(
    states: Floats, design: Floats, model: Floats, work: np.ndarray, rows: Floats, found: np.ndarray
) -> None:
    """Fill in each state's READING, and its row of LEVELs in `work`."""
    first, memory = int(range_of(model).first), pyramid.shape_of(design).memory
    for k in range(len(states)):
        state, own = states[k], found[k]
        d, own.stderr, last = read_state(state, design, model, work[k], Int(0))
        own.d, own.last = d, last
        if math.isnan(d):
            continue
        level_zero, head = _fit_level_zero(work[k], first, last, d), pyramid.head_of(state)
        bump, bump_level, bend = _bump_and_bend(work[k], first, last, rows)
        excess = _coarse_excess(state, design, model, last, level_zero, d)
        ties, gaps = pyramid.recent_rates(head, memory)
        own.spike_share, own.outliers, own.level_shift = _spikes_and_jumps(state, design, last)
        own.seasonal = bump > max(BUMP_Z, BUMP_OVER_BEND * bend)
        own.seasonal *= size_ratio(state, design, max(bump_level, 1))[0] < CYCLE_RATIO
        own.period = own.seasonal * 1.5 * (1 << bump_level)  # The middle of its octave.
        ratio, noise = size_ratio(state, design, first + 1)
        volatility = max(ratio - noise, 1.0)  # It widens the error of every level by this much.
        bend, excess = bend / volatility, excess / volatility
        # The interval allows for an excess in so far as it is wider than on clean data.
        # Below 0 it is wide for another reason: there fGn and ARFIMA differ at fine scales.
        allowance = max(own.stderr * np.sqrt(memory), 1.0) if d > -0.2 else 1.0
        own.coarse_break = excess > EXCESS_Z * allowance
        if last - first >= 5 and bend > BEND_Z:  # Is it above short memory's reach?
            sags = _steepens(work[k], first + 2, last)
            limit = STEEPENING_Z if sags else FLATTENING_Z * volatility
            own.late_bend = _bump_and_bend(work[k], first + 2, last, rows)[2] > limit
        curve = _flattening(state, design, model, d, work[k], rows) / volatility
        own.late_bend = own.late_bend > 0 or (curve > CURVE_Z and not own.seasonal)
        bends = bend > BEND_Z or excess > EXCESS_Z or curve > CURVE_Z
        own.scaling_break = bends and not own.seasonal
        own.short_sample = min(head.count, 2 * memory) < shared.SHORT_SAMPLE
        own.gaps, own.ties = gaps > shared.MOST_GAPS * (1 + gaps), ties > shared.MOST_TIES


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
        return warming_up(int(head.count))
    if pyramid.sums_of(state, design, 1).energy < SMALLEST_VARIATION**2:
        return TOO_SMALL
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
    span: tuple[float, float] | None = None,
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
        "_span": repeat(span),
        "period": [period or None for period in periods],
        "scales": [_SCALES[first:stop] for stop in stops],
        "observed": row_tuples(work["log"], repeat(first), stops),
        "fitted": row_tuples(work["fitted"], repeat(first), stops),
    }
    return [
        why_not(states[k], design, model) if math.isnan(estimate.d) else estimate
        for k, estimate in enumerate(estimates_from(columns, len(d)))
    ]
