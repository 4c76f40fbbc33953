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
from streamlrd.tracking.contrasts import FINE, LEVELS, lag_of
from streamlrd.tracking.kalman import FILTER, NEVER, absorb, expect, merge, predict, widen
from streamlrd.tracking.model import REGIMES, D
from streamlrd.tracking.sharpness import sharpest_step
from streamlrd.tracking.trace import FIRST_BEND_JUMP, FIRST_JUMP, HYPOTHESES
from streamlrd.wavelet.levels import grid_position

MERGED = HYPOTHESES
FILTERS, FILTER_SIZE = MERGED + 1, size_of(FILTER)
# Fading counts of past jumps in d and in the bends, and of surprises; and the time in each regime.
HABITS = float_fields("jumps", "bend_jumps", "surprises", regimes=REGIMES)
_START_D, _START_VARIANCE = 0.4, 0.5  # Broad over the range served.
_SURPRISE_FADING = 0.9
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
def _regime_share(habits: Any, model: Any, regime: int) -> float:
    prior = model.moving_share / 2 if regime else 1 - model.moving_share
    unlearnt = 1 - habits.regimes[0] - habits.regimes[1] - habits.regimes[2]
    return prior + model.habit_share * (habits.regimes[regime] + (unlearnt - 1) * prior)


@helper
def hazards(habits: Any, model: Any) -> tuple[float, float]:
    """The chance in a block of a jump in d, and of one in the bends."""
    return (
        model.jump_hazard + model.learnt_hazard * habits.jumps,
        model.bend_hazard + model.learnt_hazard * habits.bend_jumps,
    )


@helper
def unrest(beam: Floats, habits: Any) -> float:
    """Remembered and suspected jumps in d, plus the share of the time that it has been moving."""
    total = habits.jumps + habits.regimes[1] + habits.regimes[2]
    for index in range(FIRST_JUMP, FIRST_BEND_JUMP):
        total += math.exp(filter_at(beam, index).log_weight)
    return total


@helper
def start(beam: Floats, habits: Any, model: Any) -> None:
    for index in range(FILTERS):
        own = filter_at(beam, index)
        own.log_weight = math.log(_regime_share(habits, model, index)) if index < REGIMES else NEVER
        own.centre[D], own.since = _START_D, NEVER
        widen(own, model, _START_VARIANCE, model.broad)


@helper
def _age(beam: Floats, habits: Any, model: Any, first: int, stop: int, turn: int) -> float:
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
                merge(filter_at(beam, regime), own, math.log(_regime_share(habits, model, regime)))
        own.log_weight = NEVER
    return folded


@helper
def _spawn(beam: Floats, habits: Any, model: Any, block: int) -> None:
    """Jumps in d are tried every 2 blocks, and jumps in the bends every 4."""
    for kind in range(2):
        every, first = 2 << kind, FIRST_BEND_JUMP if kind else FIRST_JUMP
        if block % every:
            break
        folded = _age(
            beam, habits, model, first, MERGED if kind else FIRST_BEND_JUMP, block // every
        )
        habits.jumps += folded * (1 - kind)
        habits.bend_jumps += folded * kind
        own = filter_at(beam, first)
        merge(own, filter_at(beam, Int(MERGED)), math.log(every * hazards(habits, model)[kind]))
        own.since = block
        widen(own, model, model.jump_size * (1 - kind), model.bend_size * kind)


@helper
def _mix_regimes(beam: Floats, habits: Any, model: Any) -> None:
    _merge_all(beam, Int(REGIMES))
    rate, pooled = _MIX_EVERY * model.habit_rate, filter_at(beam, Int(MERGED))
    habits.jumps *= 1 - rate
    habits.bend_jumps *= 1 - rate
    for regime in range(REGIMES):
        own = filter_at(beam, regime)
        gap = math.exp(own.log_weight) - habits.regimes[regime] * math.exp(pooled.log_weight)
        habits.regimes[regime] += rate * gap
        redrawn = _MIX_EVERY * model.switching * _regime_share(habits, model, regime)
        own.log_weight += math.log1p(-_MIX_EVERY * model.switching)
        merge(own, pooled, math.log(redrawn))
        widen(own, model, _MIX_EVERY * model.still_noise, _MIX_EVERY * model.bend_noise)


@helper
def _surprise(beam: Floats, model: Any, found: Any, level: int, gain: Floats) -> float:
    """The deviance of a contrast that lies far above what was expected; else 0."""
    mean, variance = expect(filter_at(beam, Int(MERGED)), model, level, gain)
    excess, count = found.logs[level] - mean, found.counts[level]
    if excess < 1:
        return 0.0
    # As if Newton's first step had been taken, which allows for the expectation's own error.
    shift = excess * variance * count / (2 + variance * count)
    left = excess - shift
    return count * (math.exp(left) - 1 - left) + shift * shift / variance


@helper
def screen(beam: Floats, habits: Any, model: Any, recent: Any, found: Any, gain: Floats) -> bool:
    """Drop contrasts that look like a spike or a level shift. True if there may have been one.

    One such event raises a coefficient at every coarser level. So does a rise in d, so a contrast
    that is only suspect stays, unless the values under it hold a sharp step.
    """
    habits.surprises *= _SURPRISE_FADING
    for level in range(2, LEVELS + 1):
        deviance = _surprise(beam, model, found, level, gain) if found.counts[level] else 0.0
        if deviance > model.suspicion and (
            deviance > model.surprise
            or sharpest_step(recent, int(found.used), 3 << level) > model.sharp
        ):
            habits.surprises += 1
            if habits.surprises > 1 + model.patience:
                return False
            for dropped in range(level if level > FINE else 1, LEVELS + 1):
                found.counts[dropped] = 0.0
            return True
    return False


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
def advance(beam: Floats, habits: Any, model: Any, block: int, found: Any, gain: Floats) -> None:
    """Take one block's contrasts. Weights then sum to 1, and MERGED holds their mixture."""
    merged = filter_at(beam, Int(MERGED))
    inflation = model.inflation[grid_position(merged.centre[D] + 0.05)[0]]
    _spawn(beam, habits, model, block)
    if block % _MIX_EVERY == 0:
        _mix_regimes(beam, habits, model)
    # A filter that holds a jump moves as the stream usually does.
    usual = habits.regimes[1] * model.drift_noise + habits.regimes[2] * model.turn_noise
    for index in range(MERGED):
        damping = 0.5 if index == 0 else model.drift_damping if index == 1 else model.turn_damping
        noise = (0.0, model.drift_noise, model.turn_noise, usual)[min(index, REGIMES)]
        predict(filter_at(beam, index), damping, noise, found.counts[1] / inflation)
    for level in range(2, LEVELS + 1):
        if found.counts[level]:
            count = found.counts[level] / inflation
            _observe(beam, model, block, level, found.logs[level], count, gain)
    _merge_all(beam, Int(MERGED))
    total = merged.log_weight
    for index in range(FILTERS):
        own = filter_at(beam, index)
        own.log_weight = max(own.log_weight - total, NEVER)
