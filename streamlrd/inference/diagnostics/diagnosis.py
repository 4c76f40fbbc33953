"""What is wrong with a sample, whichever method reads it, and the warnings that follow."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import compress

import numpy as np

from streamlrd._jit import kernel, summing_helper
from streamlrd._limits import ROUNDING
from streamlrd._types import Floats
from streamlrd.accumulators.window import Samples
from streamlrd.inference.diagnostics.bands import Bands, banded
from streamlrd.inference.diagnostics.peaks import find_peaks, main_period, remove_lines
from streamlrd.inference.diagnostics.shifts import examine_levels
from streamlrd.inference.result import Estimate, NoEstimateError
from streamlrd.inference.wording import ADVICE

SHORT_SAMPLE = 500
MOST_GAPS, MOST_TIES, MOST_OUTLIER_ENERGY = 0.1, 0.12, 0.1
SMALLEST_VARIATION = 1e-140
CONSTANT = "the series is constant, or a straight line"
_OUTLIER_DEVIATIONS = 6 * math.sqrt(math.pi / 2)  # six sigma, in mean absolute deviations
_BREAK_Z = 2.8


@dataclass(slots=True)
class Diagnosis:
    faults: frozenset[str]
    period: float | None
    coarse_d: float
    coarse_stderr: float
    bands: Bands  # The periodogram, less any line and cycle.
    transform: np.ndarray  # The Fourier coefficients behind it,
    masked: np.ndarray  # and those among them that a cycle spoils.

    def breaks_with(self, d: float, stderr: float) -> bool:
        """Whether the coarsest scales contradict an estimate, whose data they partly share."""
        return abs(d - self.coarse_d) > _BREAK_Z * math.hypot(stderr / 2, self.coarse_stderr)


# A method's numbers for one sample. Given its diagnosis, they become an estimate or an error.
Draft = Callable[[Diagnosis], Estimate]


@summing_helper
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


@kernel
def _prepare(values: Floats, n: int, step: int, bridged: Floats) -> Floats:
    """Give each sample's `_roughness`, and put it in `bridged` less the line through its ends.

    Without the line, a path or trend does not leak across the spectrum.
    """
    roughness, sizes = np.empty((len(bridged), 3)), np.empty(len(values) - 2)
    for i in range(len(sizes)):
        size = abs((values[i + 2] - values[i + 1]) - (values[i + 1] - values[i]))
        sizes[i] = size if size > ROUNDING * abs(values[i + 2]) else 0.0
    for k in range(len(bridged)):
        sample, row = values[k * step : k * step + n], bridged[k]
        first, slope = sample[0], (sample[n - 1] - sample[0]) / (n - 1)
        for i in range(n):
            row[i] = sample[i] - first - slope * np.int32(i)  # 32 bits convert in vector registers.
        ties, energy, outlying = _roughness(sizes[k * step : k * step + n - 2])
        roughness[k, 0], roughness[k, 1], roughness[k, 2] = ties, energy, outlying
    return roughness


def require_length(n: int, shortest: int) -> None:
    if n < shortest:
        raise NoEstimateError(f"the series is too short: {n} usable values, of {shortest} needed")


def _why_unusable(n: int, ties: float, energy: float) -> str | None:
    if ties == n - 2:
        return CONSTANT
    if energy < SMALLEST_VARIATION**2:
        return f"the series varies by under {SMALLEST_VARIATION:g}: rescale it"
    return None


def diagnose_each(samples: Samples) -> list[Diagnosis | str]:
    """For each sample, its diagnosis, or why no method can read it."""
    n = samples.n
    # As two allocations, malloc would hand these back to the system, and fault them in each time.
    bridged, room = np.empty((2, len(samples), n // 2 * 2 + 2))
    roughness = _prepare(samples.values, n, samples.step, bridged).tolist()
    transforms = np.fft.rfft(bridged[:, :n], out=room.view(complex))
    reasons = [_why_unusable(n, ties, energy) for ties, energy, _ in roughness]
    masked, peak_counts = find_peaks(transforms)
    periods = {}
    for k, count in enumerate(peak_counts.tolist()):
        if count and not reasons[k]:
            peaks = np.flatnonzero(masked[k])
            periods[k] = main_period(transforms[k], peaks, n)
            masked[k] = remove_lines(transforms[k], peaks, n, periods[k])
    levels = examine_levels(samples).tolist()
    found: list[Diagnosis | str] = []
    for k, bands in enumerate(banded(transforms, masked, n)):
        (ties, energy, outlying), skipped = roughness[k], samples.skipped[k]
        has_trend, has_shift, coarse_d, coarse_stderr = levels[k]
        checks = {
            "short_sample": n < SHORT_SAMPLE,
            "trend": has_trend,
            "seasonal": k in periods,
            "outliers": outlying > MOST_OUTLIER_ENERGY * energy,
            "level_shift": has_shift,
            "scaling_break": bands.bends,
            "gaps": skipped > MOST_GAPS * (n + skipped),
            "ties": ties > MOST_TIES * n,
        }
        faults, period = frozenset(compress(checks, checks.values())), periods.get(k)
        found.append(
            reasons[k]
            or Diagnosis(faults, period, coarse_d, coarse_stderr, bands, transforms[k], masked[k])
        )
    return found


def diagnose(sample: Samples) -> Diagnosis:
    (found,) = diagnose_each(sample)
    if isinstance(found, str):
        raise NoEstimateError(found)
    return found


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
