"""A beam of twelve filters, each a hypothesis about how d has moved.

Three say that d is still, drifting or turning, and mix as in the interacting multiple models of
Blom and Bar-Shalom (1988). Five say that d jumped, and four that only the short memory did. Those
are spawned from the merged state, pooled as they age like the digits of a binary counter, and at
last folded into the first three.
"""

import math
from typing import Any

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import Int, float_fields, helper, record_at, size_of
from streamlrd.tracking import scalogram
from streamlrd.tracking.kalman import (
    FILTER,
    NEVER,
    absorb,
    expect,
    merge,
    predict,
    renew_shared_error,
    widen,
)
from streamlrd.tracking.model import REGIMES, D
from streamlrd.tracking.scalogram import FINE, LEVELS, lag_of, soft_above
from streamlrd.wavelet.levels import grid_position

# Where each kind of hypothesis begins: three regimes, then jumps in d, then jumps in the bends.
FIRST_JUMP, FIRST_BEND_JUMP, HYPOTHESES = 3, 8, 12
MERGED = HYPOTHESES
FILTERS, FILTER_SIZE = MERGED + 1, size_of(FILTER)
# Fading counts of past jumps in d and in the bends, and of outliers; the mean square of the
# changes in the contrasts' errors, which one jump in d hardly raises (von Neumann 1941); the share
# of the time in each regime; and the latest errors.
RATES = float_fields(
    "jumps", "bend_jumps", "outliers", "dispersion", regimes=REGIMES, errors=FINE + 2
)
_IN_D = 0.75  # The alarm's prior weight on a jump in d, which is what users wait for.
_START_D, _START_VARIANCE = 0.4, 0.5  # Broad over the range served.
_OUTLIER_FADING = 0.9  # Outliers within about ten blocks count as in quick succession.
_MIX_EVERY = 4  # blocks


@helper
def filter_at(beam: Floats, index: int) -> Any:
    return record_at(FILTER, beam, index * FILTER_SIZE)


@helper
def _merge_all(beam: Floats, stop: int) -> None:
    """The first `stop` filters, into the one at MERGED."""
    merged = filter_at(beam, Int(MERGED))
    merged.log_weight = NEVER
    for index in range(stop):
        merge(merged, filter_at(beam, index), 0.0)


@helper
def _regime_share(rates: Any, model: Any, regime: int) -> float:
    prior = model.moving_share / 2 if regime else 1 - model.moving_share
    unlearnt = 1 - rates.regimes[0] - rates.regimes[1] - rates.regimes[2]
    return prior + model.learnt_share * (rates.regimes[regime] + (unlearnt - 1) * prior)


@helper
def hazards(rates: Any, model: Any) -> tuple[float, float]:
    """The chance in a block of a jump in d, and of one in the bends."""
    return (
        model.jump_hazard + model.learnt_hazard * rates.jumps,
        model.bend_hazard + model.learnt_hazard * rates.bend_jumps,
    )


@helper
def change_rate(beam: Floats, rates: Any) -> float:
    """Remembered and suspected jumps in d, plus the share of the time that it has been moving."""
    total = rates.jumps + rates.regimes[1] + rates.regimes[2]
    for index in range(FIRST_JUMP, FIRST_BEND_JUMP):
        total += math.exp(filter_at(beam, index).log_weight)
    return total


@helper
def start(beam: Floats, rates: Any, model: Any) -> None:
    for index in range(FILTERS):
        own = filter_at(beam, index)
        own.log_weight = math.log(_regime_share(rates, model, index)) if index < REGIMES else NEVER
        own.centre[D], own.since = _START_D, NEVER
        widen(own, model, _START_VARIANCE, model.broad)


@helper
def _age(beam: Floats, rates: Any, model: Any, first: int, stop: int, turn: int) -> float:
    """Move each filter that is due on to the next. Returns the weight folded into the regimes."""
    folded = 0.0
    for index in range(stop - 1, first - 1, -1):
        own = filter_at(beam, index)
        if turn % (1 << (index - first)):
            continue
        if index + 1 < stop:
            merge(filter_at(beam, index + 1), own, 0.0)
        else:
            folded = math.exp(own.log_weight)
            for regime in range(REGIMES):
                merge(filter_at(beam, regime), own, math.log(_regime_share(rates, model, regime)))
        own.log_weight = NEVER
    return folded


@helper
def _spawn(beam: Floats, rates: Any, model: Any, block: int) -> None:
    """Jumps in d are tried every 2 blocks, and jumps in the bends every 4."""
    for kind in range(2):
        every, first = 2 << kind, FIRST_BEND_JUMP if kind else FIRST_JUMP
        if block % every:
            break
        folded = _age(
            beam, rates, model, first, MERGED if kind else FIRST_BEND_JUMP, block // every
        )
        rates.jumps += folded * (1 - kind)
        rates.bend_jumps += folded * kind
        own = filter_at(beam, first)
        merge(own, filter_at(beam, Int(MERGED)), math.log(every * hazards(rates, model)[kind]))
        own.since = block
        widen(own, model, model.jump_size * (1 - kind), model.bend_size * kind)


@helper
def _mix_regimes(beam: Floats, rates: Any, model: Any) -> None:
    _merge_all(beam, Int(REGIMES))
    rate, pooled = _MIX_EVERY * model.learnt_rate, filter_at(beam, Int(MERGED))
    rates.jumps *= 1 - rate
    rates.bend_jumps *= 1 - rate
    for regime in range(REGIMES):
        own = filter_at(beam, regime)
        gap = math.exp(own.log_weight) - rates.regimes[regime] * math.exp(pooled.log_weight)
        rates.regimes[regime] += rate * gap
        redrawn = _MIX_EVERY * model.switching * _regime_share(rates, model, regime)
        own.log_weight += math.log1p(-_MIX_EVERY * model.switching)
        merge(own, pooled, math.log(redrawn))
        widen(own, model, _MIX_EVERY * model.still_noise, _MIX_EVERY * model.bend_noise)


@helper
def _deviance(excess: float, variance: float, count: float) -> float:
    """Of a contrast that lies `excess` above an expectation with this variance."""
    # As if Newton's first step had been taken, which allows for the expectation's own error.
    shift = excess * variance * count / (2 + variance * count)
    left = excess - shift
    return count * (math.exp(left) - 1 - left) + shift * shift / variance


@helper
def _nearest_node(own: Any) -> int:
    return grid_position(own.centre[D] + 0.05)[0]


@helper
def screen(beam: Floats, rates: Any, model: Any, recent: Any, found: Any, gain: Floats) -> float:
    """Weigh down the contrasts that look like a spike or a level shift. Returns its chance.

    One such event raises a coefficient at every coarser level. So does a rise in d, so a contrast
    that is only suspect stays, unless the values under it hold a sharp step. The rest are bounded,
    as by Huber (1964), and their dispersion is noted, as in quasi-likelihood (Wedderburn 1974).
    """
    merged, kept = filter_at(beam, Int(MERGED)), 1.0
    worth = model.worth[_nearest_node(merged)]
    renew_shared_error(merged, found.counts[1] * worth[1])
    rates.outliers *= _OUTLIER_FADING
    for level in range(2, LEVELS + 1):
        count = found.counts[level] * worth[level]
        if count == 0:
            continue
        mean, variance = expect(merged, model, level, gain)
        excess = found.logs[level] - mean
        deviance = _deviance(excess, variance, count)
        if excess > 0 and deviance > 0.7 * model.suspicion:
            step = scalogram.sharpest_step(recent, int(found.used), 15 << (level - 2))
            suspect = soft_above(deviance, model.suspicion) * soft_above(step, model.sharp)
            chance = kept * max(soft_above(deviance, model.surprise), suspect)
            rates.outliers += chance
            chance *= 1 - soft_above(rates.outliers, 1 + model.patience)
            for finer in range(1, level if level <= FINE else 0):
                found.counts[finer] *= 1 - chance / (kept + 1e-300)
            kept -= chance
            bound = math.log(1 + model.surprise / worth[level]) + 2 * math.sqrt(variance)
            found.logs[level] = mean + min(excess, bound)
        found.counts[level] *= kept
        if level <= FINE + 1:
            weight = model.dispersion_rate * min(count * kept, 1.0)
            scatter = (excess - rates.errors[level]) ** 2 / (2 * variance + 4 / count)
            rates.dispersion += weight * (min(scatter, model.surprise) - rates.dispersion)
            rates.errors[level] = excess
    return 1 - kept


@helper
def _observe(
    beam: Floats, model: Any, block: int, level: int, log_ratio: float, count: float, gain: Floats
) -> None:
    """A filter whose jump came after the coefficient neither learns from it nor is judged by it."""
    latest = block - 1.5 * lag_of(level)
    before = after = 1e-300
    for index in range(MERGED):
        own = filter_at(beam, index)
        if own.since <= latest and own.log_weight > NEVER / 2:
            mean, variance = expect(own, model, level, gain)
            before += math.exp(own.log_weight) if level > FINE else 0.0
            own.log_weight += absorb(own, gain, log_ratio - mean, variance, count)
            after += math.exp(own.log_weight) if level > FINE else 0.0
    for index in range(MERGED if level > FINE else 0):
        if filter_at(beam, index).since > latest:
            filter_at(beam, index).log_weight += math.log(after / before)


@helper
def advance(beam: Floats, rates: Any, model: Any, block: int, found: Any, gain: Floats) -> None:
    """Take one block's contrasts. Weights then sum to 1, and MERGED holds their mixture."""
    merged = filter_at(beam, Int(MERGED))
    worth = model.worth[_nearest_node(merged)]
    scale = model.independence / max(rates.dispersion / model.usual_dispersion, 1.0) ** 2
    _spawn(beam, rates, model, block)
    if block % _MIX_EVERY == 0:
        _mix_regimes(beam, rates, model)
    # A filter that holds a jump moves as the stream usually does.
    usual = rates.regimes[1] * model.drift_noise + rates.regimes[2] * model.turn_noise
    for index in range(MERGED):
        damping = 0.5 if index == 0 else model.drift_damping if index == 1 else model.turn_damping
        noise = (0.0, model.drift_noise, model.turn_noise, usual)[min(index, REGIMES)]
        predict(filter_at(beam, index), damping, noise, found.counts[1] * worth[1])
    for level in range(2, LEVELS + 1):
        if found.counts[level]:
            count = found.counts[level] * worth[level] * scale
            _observe(beam, model, block, level, found.logs[level], count, gain)
    _merge_all(beam, Int(MERGED))
    total = merged.log_weight
    for index in range(FILTERS):
        own = filter_at(beam, index)
        own.log_weight = max(own.log_weight - total, NEVER)


@helper
def shiryaev_roberts(row: Any, after: float) -> tuple[float, float, float]:
    """The statistic for a jump after a block, the jump's likeliest block, and its chance in d.

    It is the posterior odds of a jump over its prior chance in a block (Shiryaev 1963; Roberts
    1966).
    """
    in_d = in_bends = other = best = since = 0.0
    for index in range(HYPOTHESES):
        weight = math.exp(row.log_weights[index])
        if index < FIRST_JUMP or row.since[index] <= after:
            other += weight
            continue
        in_d += weight * (index < FIRST_BEND_JUMP)
        in_bends += weight * (index >= FIRST_BEND_JUMP)
        if weight > best:
            best, since = weight, row.since[index]
    odds = _IN_D * in_d / row.jump_hazard + (1 - _IN_D) * in_bends / row.bend_hazard
    return odds / (other + 1e-300), since, in_d / (in_d + in_bends + 1e-300)
