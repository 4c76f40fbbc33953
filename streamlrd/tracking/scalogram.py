"""Every 32 values, each level's new energy over that of level 1 on the same stretch of time.

These ratios know nothing of the variance, however it moves. They are laid out for the db2 wavelet,
whose coefficient at level j lies mostly between 2^j and 2^(j+1) values before it is emitted.
"""

import math
from typing import Any

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import U, float_fields, helper
from streamlrd.wavelet.pyramid import RING

STEP, LEVELS = 32, 9
FINE = 4  # Levels up to this one cover one block, which ends DELAY values ago.
DELAY = 14
_KEPT = 2 ** (LEVELS - FINE)
# Level 1's mean square in recent blocks, and the last block that was not like its neighbours.
ENERGIES = float_fields("spoilt_at", energies=_KEPT)
_SMALLEST_ENERGY, _SMALLEST_RATIO = 1e-290, 1e-12
# Neighbouring blocks of Gaussian data differ this much in energy once in ten million times.
_SUDDEN = 25.0
_SPIKY_RISE = 4.0  # Enough, when one or two coefficients hold the energy.
# Level 1's energy is spread over 3 to 9 of its 16 coefficients for Gaussian data, and over one
# or two at a spike. A block counts in full from the second number, and a little below the first.
_SPIKY, _SPREAD_OUT, _LEAST_TRUST = 1.5, 3.2, 0.05


@helper
def _fine_sums(rings: Floats, block: int, level: int) -> tuple[float, float]:
    """The mean of a fine level's squares in the block, and of their squares relative to that."""
    count, start = STEP >> level, (level - 1) * RING
    stop, mean, fourth = block * count - (DELAY >> level), 0.0, 0.0
    for i in range(stop - count, stop):
        mean += rings[U(start + (i & (RING - 1)))] / count
    for i in range(stop - count, stop if level == 1 else 0):
        share = rings[U(start + (i & (RING - 1)))] / mean
        fourth += share * share / count
    return mean, fourth


@helper
def _energy_under(history: Any, block: int, level: int) -> float:
    """Level 1's mean square over a coarse coefficient's own stretch."""
    span, total = 1 << (level - FINE - 1), 0.0
    for ago in range(span - 1, 2 * span - 1):
        total += (
            history.energies[(block - ago) % _KEPT] + history.energies[(block - ago - 1) % _KEPT]
        )
    return total / (2 * span)


@helper
def measure(rings: Floats, block: int, history: Any, found: Any) -> None:
    """Fill in `found.logs` and `found.counts`, by level, for block number `block`, from 1."""
    energy, kurtosis = _fine_sums(rings, block, 1)
    before = history.energies[(block - 1) % _KEPT]
    history.energies[block % _KEPT] = energy
    usable = block > 1 and energy > _SMALLEST_ENERGY
    trust = (STEP / 2 / kurtosis - _SPIKY) / (_SPREAD_OUT - _SPIKY)
    rise = _SUDDEN if trust > 0.5 else _SPIKY_RISE
    if not (usable and before < _SUDDEN * energy and energy < rise * before):
        history.spoilt_at = block
    found.logs[1] = 0.0
    found.counts[1] = min(max(trust, _LEAST_TRUST), 1.0) * STEP / 2 if usable else 0.0
    for level in range(2, LEVELS + 1):
        found.logs[level] = found.counts[level] = 0.0
        span = 1 << max(level - FINE - 1, 0)
        # The next block's coefficients at levels 3 and 4 still reach back to a spoilt one.
        if level <= FINE and usable and (level == 2 or block - history.spoilt_at > 1):
            ratio = _fine_sums(rings, block, level)[0] / energy
            found.counts[level] = found.counts[1] / (1 << (level - 1))
        elif level > FINE and block % span == 0 and block - history.spoilt_at >= 3 * span:
            newest = rings[U((level - 1) * RING + ((block // span - 1) & (RING - 1)))]
            ratio, found.counts[level] = newest / _energy_under(history, block, level), 1.0
        else:
            continue
        found.logs[level] = math.log(min(max(ratio, _SMALLEST_RATIO), 1 / _SMALLEST_RATIO))


@helper
def lag_of(level: int) -> float:
    """How many blocks before the latest one a level's new coefficient is centred."""
    return 1.5 * (1 << level) / STEP - 1 if level > FINE else 0.0
