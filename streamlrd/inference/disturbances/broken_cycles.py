"""Cycles in a series with gaps. Joining up its values breaks their phase, and smears them."""

import numpy as np

from streamlrd._types import Floats, Ints
from streamlrd.accumulators.window import whole_sample
from streamlrd.inference.diagnostics.peaks import spectrum_without_lines
from streamlrd.inference.diagnostics.roughness import examine_roughness
from streamlrd.inference.disturbances import tuning


def _cycles_in(values: Floats) -> tuple[Floats, float]:
    sample, n = whole_sample(values), len(values)
    (rest,), _, (period,) = spectrum_without_lines(sample, examine_roughness(sample))
    bridged = values - np.linspace(values[0], values[-1], n)
    return bridged - np.fft.irfft(rest, n), period


def without_cycles(values: Floats, times: Ints) -> tuple[Floats, float]:
    """The values less their cycles, and the main period or 0.

    By turns, the gaps are bridged in what the cycles leave, and the cycles are fitted to the whole,
    as in the EM algorithm.
    """
    grid = np.arange(times[-1] + 1)
    cycles, period = np.zeros(len(grid)), 0.0
    for _ in range(tuning.CYCLE_REFITS):
        cycles, period = _cycles_in(np.interp(grid, times, values - cycles[times]) + cycles)
        if not period:
            return values, 0.0
    return values - cycles[times], period
