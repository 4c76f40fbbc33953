"""What a scalogram can show to be wrong, since the running estimate keeps no values.

`result()` may be asked for after every value, so this is a kernel.
"""

import math

import numpy as np

from streamlrd.core import warnings as shared
from streamlrd.core.arrays import Floats
from streamlrd.core.jit import Int, float_fields, helper, kernel
from streamlrd.wavelet import flats, pyramid
from streamlrd.wavelet import running_tuning as tuning
from streamlrd.wavelet.bends import departure, largest_bend
from streamlrd.wavelet.levels import (
    LOG4,
    effective_count,
    grid_position,
    range_of,
    read_state,
    set_level,
    size_ratio,
    tabled,
)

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
        clear = share * np.sqrt(count) > tuning.SPIKE_Z * tuning.SPIKINESS_SPREAD
        if j == 1:
            finest, spikes = share, clear and share > shared.MOST_OUTLIER_ENERGY
        elif j > 2 and clear:  # A jump is a spike that grows with the level.
            jumps |= share > finest + tuning.JUMP_GROWTH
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
            height *= departure(roots[1:], x[1:], y[1:], shape[1:]) > tuning.SHOULDER_Z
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
    variance = 2 * squares / (9 * weight * weight) + tuning.LINE_VARIANCE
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
        ties, gaps = flats.recent_rates(head, memory)
        own.spike_share, own.outliers, own.level_shift = _spikes_and_jumps(state, design, last)
        own.seasonal = bump > max(tuning.BUMP_Z, tuning.BUMP_OVER_BEND * bend)
        own.seasonal *= size_ratio(state, design, max(bump_level, 1))[0] < tuning.CYCLE_RATIO
        own.period = own.seasonal * 1.5 * (1 << bump_level)  # The middle of its octave.
        ratio, noise = size_ratio(state, design, first + 1)
        volatility = max(ratio - noise, 1.0)  # It widens the error of every level by this much.
        bend, excess = bend / volatility, excess / volatility
        # The interval allows for an excess in so far as it is wider than on clean data.
        # Below 0 it is wide for another reason: there fGn and ARFIMA differ at fine scales.
        allowance = max(own.stderr * np.sqrt(memory), 1.0) if d > -0.2 else 1.0
        own.coarse_break = excess > tuning.EXCESS_Z * allowance
        if last - first >= 5 and bend > tuning.BEND_Z:  # Is it above short memory's reach?
            sags = _steepens(work[k], first + 2, last)
            limit = tuning.STEEPENING_Z if sags else tuning.FLATTENING_Z * volatility
            own.late_bend = _bump_and_bend(work[k], first + 2, last, rows)[2] > limit
        curve = _flattening(state, design, model, d, work[k], rows) / volatility
        own.late_bend = own.late_bend > 0 or (curve > tuning.CURVE_Z and not own.seasonal)
        bends = bend > tuning.BEND_Z or excess > tuning.EXCESS_Z or curve > tuning.CURVE_Z
        own.scaling_break = bends and not own.seasonal
        own.short_sample = min(head.count, 2 * memory) < shared.SHORT_SAMPLE
        own.gaps, own.ties = gaps > shared.MOST_GAPS * (1 + gaps), ties > shared.MOST_TIES
