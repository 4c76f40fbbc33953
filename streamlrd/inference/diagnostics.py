"""What is wrong with a sample, whichever method reads it, and the warnings that follow."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import compress

import numpy as np
from scipy.fft import rfft

from streamlrd._jit import kernel, summing_kernel
from streamlrd._limits import ROUNDING
from streamlrd._types import Floats
from streamlrd.accumulators.window import Sample
from streamlrd.inference.bands import Bands, banded
from streamlrd.inference.peaks import find_peaks, main_period, remove_lines
from streamlrd.inference.result import NoEstimateError
from streamlrd.inference.shifts import examine_levels
from streamlrd.inference.wording import ADVICE

SHORT_SAMPLE = 500
MOST_GAPS, MOST_TIES, MOST_OUTLIER_ENERGY = 0.1, 0.12, 0.1
SMALLEST_VARIATION = 1e-140
CONSTANT = "the series is constant, or a straight line"
_OUTLIER_DEVIATIONS = 6 * math.sqrt(math.pi / 2)  # six sigma, in mean absolute deviations
_BREAK_Z = 2.8


@dataclass(frozen=True, slots=True)
class Diagnosis:
    faults: frozenset[str]
    period: float | None
    coarse_d: float
    coarse_stderr: float
    bands: Bands  # The periodogram, less any line and cycle.

    def breaks_with(self, d: float, stderr: float) -> bool:
        """Whether the coarsest scales contradict an estimate, whose data they partly share."""
        return abs(d - self.coarse_d) > _BREAK_Z * math.hypot(stderr / 2, self.coarse_stderr)


@kernel
def _prepare(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The values less the first; less the line through their ends; and their second differences.

    Without the line, a path or trend does not leak across the spectrum.
    """
    n = len(values)
    centred, bridged, sizes = np.empty(n), np.empty(n), np.empty(n - 2)
    first, slope = values[0], (values[n - 1] - values[0]) / (n - 1)
    for i in range(n):
        centred[i] = values[i] - first
        bridged[i] = centred[i] - slope * np.int32(i)  # 32 bits convert in vector registers.
    for i in range(n - 2):
        size = abs((values[i + 2] - values[i + 1]) - (values[i + 1] - values[i]))
        sizes[i] = size if size > ROUNDING * abs(values[i + 2]) else 0.0
    return centred, bridged, sizes


@summing_kernel
def _roughness(sizes: Floats) -> tuple[int, float, float]:
    """How many second differences vanish, their energy, and the part of it that spikes hold."""
    ties, energy, total, outlying = 0, 0.0, 0.0, 0.0
    for i in range(len(sizes)):
        ties, energy, total = ties + (sizes[i] == 0), energy + sizes[i] ** 2, total + sizes[i]
    limit, kept = np.inf, len(sizes)
    for _ in range(16):  # Trim until the typical size no longer feels the spikes.
        narrower = _OUTLIER_DEVIATIONS * total / max(kept - ties, 1)
        if not narrower < 0.9 * limit:
            break
        limit, total, outlying, kept = narrower, 0.0, 0.0, 0
        for i in range(len(sizes)):
            inside = sizes[i] <= limit
            total += sizes[i] if inside else 0.0
            outlying += 0.0 if inside else sizes[i] ** 2
            kept += inside
    return ties, energy, outlying


def require_length(sample: Sample, shortest: int) -> None:
    if len(sample.values) < shortest:
        raise NoEstimateError(
            f"the series is too short: {len(sample.values)} usable values, of {shortest} needed"
        )


def diagnose(sample: Sample) -> Diagnosis:
    values, n = sample.values, len(sample.values)
    centred, bridged, sizes = _prepare(values)
    ties, energy, outlying = _roughness(sizes)
    if ties == n - 2:
        raise NoEstimateError(CONSTANT)
    if energy < SMALLEST_VARIATION**2:
        raise NoEstimateError(f"the series varies by under {SMALLEST_VARIATION:g}: rescale it")
    has_trend, has_shift, coarse_d, coarse_stderr = examine_levels(centred)
    transform = rfft(bridged)
    peaks = find_peaks(transform)
    period, usable = None, np.ones(len(transform), bool)
    if len(peaks):
        period = main_period(transform, peaks, n)
        transform, usable = remove_lines(transform, peaks, n, period)
    bands = banded(transform, usable, n)
    checks = {
        "short_sample": n < SHORT_SAMPLE,
        "trend": has_trend,
        "seasonal": len(peaks) > 0,
        "outliers": outlying > MOST_OUTLIER_ENERGY * energy,
        "level_shift": has_shift,
        "scaling_break": bands.bends(),
        "gaps": sample.skipped > MOST_GAPS * (n + sample.skipped),
        "ties": ties > MOST_TIES * n,
    }
    faults = frozenset(compress(checks, checks.values()))
    return Diagnosis(faults, period, coarse_d, coarse_stderr, bands)


def warning_codes(
    faults: frozenset[str],
    d: float,
    *,
    scaling_break: bool,
    served: tuple[float, float] = (-0.46, 1.48),
) -> tuple[str, ...]:
    """The sample's faults and the estimate's own, in the order of ADVICE."""
    return _in_order(faults, d >= 0.5, scaling_break, not served[0] < d < served[1])


@cache
def _in_order(faults: frozenset[str], path: bool, broken: bool, at_bound: bool) -> tuple[str, ...]:
    own = {"nonstationary": path, "scaling_break": broken, "at_bound": at_bound}
    return tuple(code for code in ADVICE if code in faults or own.get(code))
