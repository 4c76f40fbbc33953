"""What `memory="auto"` leaves behind for each block, for alarms, paths and segments to read."""

from streamlrd.core.jit import float_fields
from streamlrd.tracking.contrasts import LEVELS

# Where each kind of hypothesis begins: three regimes, then jumps in d, then jumps in the bends.
FIRST_JUMP, FIRST_BEND_JUMP, HYPOTHESES = 3, 8, 12
TRACE = float_fields(
    "position",  # Of the block's last value, in the values that were fed.
    *("used", "missing"),
    "block",  # From 1. It is 0 for a restart after a long flat stretch.
    *("d", "stderr"),  # The standard error is 0 while there is no reading.
    *("fast_d", "fast_stderr"),  # The filters' own, before the slow fit has its say.
    "doubted",  # 1 if the reading is unreliable.
    *("jump_hazard", "bend_hazard"),
    log_weights=HYPOTHESES,
    since=HYPOTHESES,
    # By level: the log ratio to level 1, and how many coefficients it is worth.
    logs=LEVELS + 1,
    counts=LEVELS + 1,
)
