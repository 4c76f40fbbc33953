"""What is wrong with a sample, whichever method reads it, and the warnings that follow."""

import math
from dataclasses import dataclass

import numpy as np

from streamlrd._jit import summing_kernel
from streamlrd._types import Floats
from streamlrd.accumulators.intake import ROUNDING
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


@summing_kernel
def _roughness(values: Floats) -> tuple[int, float, float]:
    """From second differences: how many vanish, their energy, and the part that spikes hold."""
    sizes = np.empty(len(values) - 2)
    for i in range(len(sizes)):
        early, late = values[i + 1] - values[i], values[i + 2] - values[i + 1]
        sizes[i] = abs(late - early) if abs(late - early) > ROUNDING * abs(values[i + 2]) else 0.0
    limit, energy, ties, outlying = np.inf, 0.0, 0, 0.0
    for _ in range(16):  # Trim until the typical size no longer feels the spikes.
        total = kept = energy = outlying = 0.0
        ties = 0
        for i in range(len(sizes)):
            size = sizes[i]
            inside = size <= limit
            total += size if inside else 0.0
            kept += 1.0 if inside else 0.0
            outlying += 0.0 if inside else size * size
            energy += size * size
            ties += size == 0
        narrower = _OUTLIER_DEVIATIONS * total / max(kept - ties, 1.0)
        if narrower > 0.9 * limit:
            break
        limit = narrower
    return ties, energy, outlying


@summing_kernel
def _bridge(values: Floats) -> Floats:
    """Less the line through the ends, so that a path or trend does not leak across the spectrum."""
    bridged = np.empty(len(values))
    for i in range(len(values)):
        bridged[i] = values[i] - values[0]
    slope = bridged[-1] / (len(values) - 1)
    for i in range(len(values)):
        bridged[i] -= slope * i
    return bridged


def require_length(sample: Sample, shortest: int) -> None:
    if len(sample.values) < shortest:
        raise NoEstimateError(
            f"the series is too short: {len(sample.values)} usable values, and {shortest} are needed"
        )


def diagnose(sample: Sample) -> Diagnosis:
    values, n = sample.values, len(sample.values)
    ties, energy, outlying = _roughness(values)
    if ties == n - 2:
        raise NoEstimateError(CONSTANT)
    if energy < SMALLEST_VARIATION**2:
        raise NoEstimateError(f"the series varies by under {SMALLEST_VARIATION:g}: rescale it")
    has_trend, has_shift, coarse_d, coarse_stderr = examine_levels(values)
    transform = np.fft.rfft(_bridge(values))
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
    faults = frozenset(code for code, found in checks.items() if found)
    return Diagnosis(faults, period, coarse_d, coarse_stderr, bands)


def warning_codes(
    faults: frozenset[str],
    d: float,
    *,
    scaling_break: bool,
    served: tuple[float, float] = (-0.46, 1.48),
) -> tuple[str, ...]:
    """The sample's faults and the estimate's own, in the order of ADVICE."""
    own = {
        "nonstationary": d >= 0.5,
        "scaling_break": scaling_break,
        "at_bound": not served[0] < d < served[1],
    }
    return tuple(code for code in ADVICE if code in faults or own.get(code))
