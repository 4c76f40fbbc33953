"""Whether level shifts or a curve explain a periodogram better than memory, and their removal."""

import numpy as np

from streamlrd._types import Floats, Ints
from streamlrd.accumulators.window import whole_sample
from streamlrd.inference.diagnostics.diagnosis import Diagnosis
from streamlrd.inference.diagnostics.roughness import Roughness, examine_roughness
from streamlrd.inference.disturbances import tuning as limits
from streamlrd.inference.disturbances.slow import Disturbance, find_disturbances, plain_jumps
from streamlrd.inference.disturbances.volatility import steadied
from streamlrd.inference.spectral import tuning
from streamlrd.inference.spectral.model_set import Fitted, point_estimates
from streamlrd.inference.spectral.workings import Workings

_ONLY = np.array([0])


def _steadied_if_volatile(work: Workings, rows: Ints, roughness: Roughness) -> Workings:
    """Only where a disturbance may have raised d, since it costs another fit."""
    is_clustered = roughness.is_volatile & (roughness.clustering > limits.CLUSTERED)
    rows = rows[(is_clustered & (work.bands.rough_d < limits.PATH_FROM))[rows]]
    if not len(rows) or not len(rows := rows[point_estimates(work.mixtures[rows]) > limits.RAISED]):
        return work
    work = work.copy(slice(None))
    variances = np.array([roughness.variances_by_value(k, work.n) for k in rows.tolist()])
    work.transforms[rows] = steadied(work.transforms[rows], variances)
    work.reband(rows)
    work.fit(rows)
    return work


def worth_searching(work: Workings, rows: Ints, diagnosis: Diagnosis) -> tuple[Ints, Ints]:
    """The samples that an added random walk describes as well as any model; and those whose d it
    would hardly change, so that any shifts in them are harmless.
    """
    if not len(rows):
        return rows, rows
    work = _steadied_if_volatile(work, rows, diagnosis.roughness)
    slow = work.fitted(rows, tuning.SLOW_MODELS)
    close = work.log_evidence(rows, slow) > work.evidence[rows] - limits.WORTH_SEARCHING
    best = slow.fits[np.arange(len(rows)), slow.best]
    lowered = point_estimates(work.mixtures[rows]) - best["d"]
    # A smooth curve is steeper than a walk, which then fits badly.
    close |= lowered > limits.FAR_LOWER
    matters = lowered > limits.WORTH_REMOVING * best["stderr"]
    jumpy = (diagnosis.faults["outliers"] & (work.bands.rough_d > limits.PATH_FROM))[rows]
    suspect = (close & matters) | diagnosis.levels.has_shift[rows] | jumpy
    # Bursts would be taken for pairs of shifts.
    is_bursty = diagnosis.roughness.is_bursty() & (diagnosis.bands.rough_d < limits.PATH_FROM)
    return rows[suspect & ~is_bursty[rows]], rows[~matters & ~jumpy]


def _noise_spectrum(work: Workings, k: int, slow: Fitted) -> Floats:
    """log E|X|^2 by bin, for the part of the best of SLOW_MODELS that is not the random walk."""
    (theta,), grid, with_roots = slow.thetas, work.grid, slow.best[0] > 0
    logs = theta[1] * grid.slopes
    for sign, root in zip((-1, 1), np.tanh(theta[2:4]) * with_roots, strict=True):
        logs += sign * np.log(1 + root * root - 2 * root * grid.cosines[0])
    walk = theta[4 if with_roots else 2] + grid.slopes + np.log(grid.centres[0])
    whole = np.log(work.bands.power[k] / slow.ratios[0] * work.bands.units[k])
    return work.by_bin(whole + logs - np.logaddexp(logs, walk))


class _Sample:
    """One sample, seen with its volatility steadied, so that its versions can be compared."""

    def __init__(self, work: Workings, k: int, values: Floats) -> None:
        self._work, self._k, self._values, self._jumps = work, k, values, plain_jumps(values)
        roughness = examine_roughness(whole_sample(values - self._jumps))
        self._variances = roughness.variances_by_value(0, work.n)
        self._is_volatile = bool(roughness.is_volatile[0])
        self.whole = self.less(np.zeros(1))
        self.whole.fit(_ONLY)

    def less(self, part: np.ndarray, spoilt_bins: int = 0) -> Workings:
        """With a part taken from its transform, and its lowest bins left out."""
        trial = self._work.copy(slice(self._k, self._k + 1))
        trial.transforms[0] -= part
        if self._is_volatile:
            trial.transforms[0] = steadied(trial.transforms[0], self._variances)
        if spoilt_bins:
            trial.masked[0, : 1 + spoilt_bins] = True
        trial.reband(_ONLY)
        return trial

    def candidates(self) -> list[Disturbance]:
        is_flat = self._work.bands.rough_d[self._k] < 0.5
        if is_flat and examine_roughness(whole_sample(self._values)).has_spikes(limits.SHOCKED)[0]:
            return []  # Vast shocks that fade would be taken for pairs of shifts.
        trial = self.less(np.fft.rfft(self._jumps))  # They would hide the noise.
        slow = trial.fitted(_ONLY, tuning.SLOW_MODELS)
        if slow.thetas[0, 1] > limits.PATH_FROM and trial.bands.rough_d[0] > limits.PATH_FROM:
            return []  # In a path, a jump is only a large step, and changes nothing.
        # Roots can pass for memory, or cancel a negative d, and then leave the search too little
        # noise at low frequencies.
        plain, with_roots = slow.fits["evidence"][0]
        is_hollow = slow.thetas[0, 1] < limits.NEGATIVE_FROM < slow.fits["d"][0, 0]
        if is_hollow or 0 < with_roots - plain < limits.ROOTS_MARGIN:
            slow = trial.fitted(_ONLY, tuning.SLOW_MODELS[:1])
        noise, whole = np.exp([_noise_spectrum(trial, 0, slow), *self.whole.log_spectra(_ONLY)])
        transform, masked = self._work.transforms[self._k], self._work.masked[self._k]
        return find_disturbances(transform, masked, noise, whole, self._variances)

    def gain(self, found: Disturbance) -> float:
        """The log Bayes factor for setting it aside."""
        trial = self.less(found.transform)
        trial.fit(_ONLY)
        return float(trial.evidence[0] - found.price - self.whole.evidence[0])


def _needed_gains(before: Floats, d: float, shifts: int) -> tuple[float, float]:
    """To be likely, and to be beyond doubt.

    `before` is the mixture with the disturbance in, and `d` the estimate with it out.
    """
    as_path = float(before[:, 0] @ (before[:, 1] > max(limits.PATH_FROM, d + limits.FAR_LOWER)))
    likely = limits.GAIN_OVER_MEMORY + as_path * (limits.GAIN_OVER_PATH - limits.GAIN_OVER_MEMORY)
    likely += limits.GAIN_IF_NEGATIVE * (d < limits.NEGATIVE_FROM)
    return likely, likely + as_path * limits.GAIN_A_SHIFT * max(shifts - limits.FEW_SHIFTS, 0)


def remove_slow(work: Workings, k: int, values: Floats) -> tuple[Disturbance | None, bool]:
    """Take out any level shifts or curve that explain the sample better than memory does.

    Also returns whether shifts may remain: a staircase that could be a walk, or too long a one.
    """
    sample = _Sample(work, k, values)
    candidates = sample.candidates()
    gains = list(map(sample.gain, candidates))
    if not (gain := max(gains, default=-np.inf)) > limits.GAIN_OVER_PATH:
        return None, False
    found, before = candidates[gains.index(gain)], sample.whole.mixtures
    trial = sample.less(found.transform, found.spoilt_bins())
    trial.fit(_ONLY)
    (now,) = point_estimates(trial.mixtures)
    # Slow disturbances only add power at low frequencies, so true ones never hide memory.
    if now > point_estimates(before)[0] + limits.MOST_RISE:
        return None, False
    if now > limits.PATH_FROM and found.shifts:
        return None, False
    likely, certain = _needed_gains(before[0], now, found.shifts)
    if not gain > certain:
        return None, bool(gain > likely)
    work.transforms[k], work.masked[k] = work.transforms[k] - found.transform, trial.masked[0]
    work.reband(np.array([k]))
    work.fit(np.array([k]))
    return found, found.shifts > limits.MOST_SHIFTS
