"""A beam of twelve filters, each a hypothesis about how d has moved.

Three say that d is still, drifting or turning, and mix as in the interacting multiple models of
Blom and Bar-Shalom (1988). Five say that d jumped, and four that only the short memory did. Those
are spawned from the merged state, pooled as they age like the digits of a binary counter, and at
last folded into the first three.
"""

import math
from typing import Any

import numpy as np

from streamlrd.core.jit import Int, float_fields, helper
from streamlrd.tracking import kalman, scalogram
from streamlrd.tracking.kalman import HYPOTHESES, LANES, MERGED, merge, widen
from streamlrd.tracking.model import REGIMES, D
from streamlrd.tracking.scalogram import FINE, LEVELS, lag_of, soft_above
from streamlrd.wavelet.levels import grid_position

# Where each kind of hypothesis begins: three regimes, then jumps in d, then jumps in the bends.
FIRST_JUMP, FIRST_BEND_JUMP = 3, 8
_NEVER = -1e9  # The block of the jump, in a hypothesis that holds none.
# Fading counts of past jumps in d and in the bends, and of outliers; the mean square of the
# changes in the contrasts' errors, which one jump in d hardly raises (von Neumann 1941); the share
# of the time in each regime; and the latest errors.
RATES: np.dtype[Any] = float_fields(
    "jumps", "bend_jumps", "outliers", "dispersion", regimes=REGIMES, errors=FINE + 2
)
_IN_D = 0.75  # The alarm's prior weight on a jump in d, which is what users wait for.
_START_D, _START_VARIANCE = 0.4, 0.5  # Broad over the range served.
_OUTLIER_FADING = 0.9  # Outliers within about ten blocks count as in quick succession.
_MIX_EVERY = 4  # blocks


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
def start(beam: Any, rates: Any, model: Any) -> None:
    for index in range(MERGED + 1):
        beam.weight[index] = _regime_share(rates, model, index) if index < REGIMES else 0.0
        beam.centre[D, index], beam.since[index] = _START_D, _NEVER
        widen(beam, index, model, _START_VARIANCE, model.broad)


@helper
def _age(beam: Any, rates: Any, model: Any, first: int, stop: int, turn: int) -> float:
    """Move each filter that is due on to the next. Returns the weight folded into the regimes."""
    folded = 0.0
    for index in range(stop - 1, first - 1, -1):
        if turn % (1 << (index - first)):
            continue
        if index + 1 < stop:
            merge(beam, index + 1, index, 1.0)
        else:
            folded = beam.weight[index]
            for regime in range(REGIMES):
                merge(beam, regime, index, _regime_share(rates, model, regime))
        beam.weight[index] = 0.0
    return folded


@helper
def _spawn(beam: Any, rates: Any, model: Any, block: int) -> None:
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
        merge(beam, first, Int(MERGED), every * hazards(rates, model)[kind])
        beam.since[first] = block
        widen(beam, first, model, model.jump_size * (1 - kind), model.bend_size * kind)


@helper
def _mix_regimes(beam: Any, rates: Any, model: Any, work: Any) -> None:
    kalman.merge_all(beam, Int(REGIMES), work)
    rate, redrawn = _MIX_EVERY * model.learnt_rate, _MIX_EVERY * model.switching
    rates.jumps *= 1 - rate
    rates.bend_jumps *= 1 - rate
    for regime in range(REGIMES):
        gap = beam.weight[regime] - rates.regimes[regime] * beam.weight[MERGED]
        rates.regimes[regime] += rate * gap
        beam.weight[regime] *= 1 - redrawn
        merge(beam, regime, Int(MERGED), redrawn * _regime_share(rates, model, regime))
        widen(beam, regime, model, _MIX_EVERY * model.still_noise, _MIX_EVERY * model.bend_noise)


@helper
def _deviance(excess: float, variance: float, count: float) -> float:
    """Of a contrast that lies `excess` above an expectation with this variance."""
    # As if Newton's first step had been taken, which allows for the expectation's own error.
    shift = excess * variance * count / (2 + variance * count)
    left = excess - shift
    return count * (math.exp(left) - 1 - left) + shift * shift / variance


@helper
def _nearest_node(beam: Any) -> int:
    return grid_position(beam.centre[D, MERGED] + 0.05)[0]


@helper
def screen(
    beam: Any, rates: Any, model: Any, recent: Any, guide: Any, found: Any, work: Any
) -> float:
    """Weigh down the contrasts that look like a spike or a level shift. Returns its chance.

    One such event raises a coefficient at every coarser level. So does a rise in d, so a contrast
    that is only suspect stays, unless the values under it hold a sharp step. The rest are bounded,
    as by Huber (1964), and their dispersion is noted, as in quasi-likelihood (Wedderburn 1974).
    """
    kept, worth = 1.0, model.worth[_nearest_node(beam)]
    kalman.renew_shared_error(beam, found.counts[1] * worth[1])
    rates.outliers *= _OUTLIER_FADING
    for level in range(2, LEVELS + 1):
        count = found.counts[level] * worth[level] * max(1 - guide.contamination[level], 1e-6)
        if count == 0:
            continue
        kalman.expect(beam, Int(MERGED), Int(MERGED + 1), model, level, work)
        mean, variance = work.expected[MERGED] + guide.smoothing[level], work.variance[MERGED]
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
def advance(beam: Any, rates: Any, model: Any, block: int, found: Any, work: Any) -> None:
    """Take one block's contrasts. Weights then sum to 1, and MERGED holds their mixture."""
    worth = model.worth[_nearest_node(beam)]
    scale = model.independence / max(rates.dispersion / model.usual_dispersion, 1.0) ** 2
    _spawn(beam, rates, model, block)
    if block % _MIX_EVERY == 0:
        _mix_regimes(beam, rates, model, work)
    # A filter that holds a jump moves as the stream usually does.
    usual = rates.regimes[1] * model.drift_noise + rates.regimes[2] * model.turn_noise
    for k in range(HYPOTHESES):
        damping = 0.5 if k == 0 else model.drift_damping if k == 1 else model.turn_damping
        moving = model.drift_noise if k == 1 else model.turn_noise if k == 2 else usual
        work.kept[k], work.noise[k] = 1 - damping, moving if k else 0.0
    kalman.predict(beam, work.kept, work.noise)
    kalman.renew_shared_error(beam, found.counts[1] * worth[1])
    for level in range(2, LEVELS + 1):
        count = found.counts[level] * worth[level] * scale
        if count:
            # A filter whose jump came after the coefficient does not see it.
            for k in range(HYPOTHESES):
                work.count[k] = count if beam.since[k] <= block - 1.5 * lag_of(level) else 0.0
            kalman.expect(beam, Int(0), Int(LANES), model, level, work)
            kalman.absorb(beam, work, found.logs[level])
            kalman.reweigh(beam, work)
    kalman.merge_all(beam, Int(HYPOTHESES), work)
    for k in range(MERGED + 1):
        beam.weight[k] /= beam.weight[MERGED]


@helper
def shiryaev_roberts(row: Any, after: float) -> tuple[float, float, float]:
    """The statistic for a jump after a block, the jump's likeliest block, and its chance in d.

    It is the posterior odds of a jump over its prior chance in a block (Shiryaev 1963; Roberts
    1966).
    """
    in_d = in_bends = other = best = since = 0.0
    for index in range(HYPOTHESES):
        weight = row.weights[index]
        if index < FIRST_JUMP or row.since[index] <= after:
            other += weight
            continue
        in_d += weight * (index < FIRST_BEND_JUMP)
        in_bends += weight * (index >= FIRST_BEND_JUMP)
        if weight > best:
            best, since = weight, row.since[index]
    odds = _IN_D * in_d / row.jump_hazard + (1 - _IN_D) * in_bends / row.bend_hazard
    return odds / (other + 1e-300), since, in_d / (in_d + in_bends + 1e-300)
