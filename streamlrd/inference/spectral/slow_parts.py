"""Whether level shifts or a curve explain a periodogram better than memory, and their removal."""

import numpy as np

from streamlrd._types import Floats, Ints
from streamlrd.accumulators.window import whole_sample
from streamlrd.inference.diagnostics.bands import Bands
from streamlrd.inference.diagnostics.diagnosis import Diagnosis
from streamlrd.inference.diagnostics.peaks import Spectrum
from streamlrd.inference.diagnostics.roughness import examine_roughness
from streamlrd.inference.disturbances import tuning as limits
from streamlrd.inference.disturbances.slow import Disturbance, find_disturbances, plain_jumps
from streamlrd.inference.spectral import tuning
from streamlrd.inference.spectral.model_set import Fitted, point_estimates
from streamlrd.inference.spectral.workings import Workings

_ONLY = np.array([0])


def worth_searching(work: Workings, rows: Ints, diagnosis: Diagnosis) -> tuple[Ints, Ints]:
    """The samples that an added random walk describes as well as any model; and those whose d it
    would hardly change, so that any shifts in them are harmless.
    """
    if not len(rows):
        return rows, rows
    slow = work.fitted(rows, tuning.SLOW_MODELS)
    close = work.log_evidence(rows, slow) > work.evidence[rows] - limits.WORTH_SEARCHING
    best = slow.fits[np.arange(len(rows)), slow.best]
    lowered = point_estimates(work.mixtures[rows]) - best["d"]
    # A smooth curve is steeper than a walk, which then fits badly.
    close |= lowered > limits.FAR_LOWER
    matters = lowered > limits.WORTH_REMOVING * best["stderr"]
    jumpy = (diagnosis.faults["outliers"] & (work.bands.rough_d > limits.PATH_FROM))[rows]
    suspect = (close & matters) | diagnosis.levels.has_shift[rows] | jumpy
    return rows[suspect], rows[~matters & ~jumpy]


def _noise_spectrum(work: Workings, k: int, slow: Fitted) -> Floats:
    """log E|X|^2 by bin, for the part of the best of SLOW_MODELS that is not the random walk."""
    (theta,), grid, with_roots = slow.thetas, work.grid, slow.best[0] > 0
    logs = theta[1] * grid.slopes
    for sign, root in zip((-1, 1), np.tanh(theta[2:4]) * with_roots, strict=True):
        logs += sign * np.log(1 + root * root - 2 * root * grid.cosines[0])
    walk = theta[4 if with_roots else 2] + grid.slopes + np.log(grid.centres[0])
    whole = np.log(work.bands.power[k] / slow.ratios[0] * work.bands.units[k])
    return work.by_bin(whole + logs - np.logaddexp(logs, walk))


def _less(work: Workings, k: int, part: np.ndarray, spoilt_bins: int = 0) -> Workings:
    """One sample alone, with a part taken from its transform and its lowest bins left out."""
    spectrum = Spectrum(*(each[k : k + 1] for each in (work.transforms, work.masked, work.periods)))
    bands = Bands(work.bands.layout, *(each[k : k + 1] for each in work.bands[1:]))
    trial = Workings(spectrum, bands, work.n)
    trial.transforms[0] -= part
    if spoilt_bins:
        trial.masked[0, : 1 + spoilt_bins] = True
    trial.reband(_ONLY)
    return trial


def _candidates(work: Workings, k: int, values: Floats) -> list[Disturbance]:
    roughness, is_flat = examine_roughness(whole_sample(values)), work.bands.rough_d[k] < 0.5
    if is_flat and roughness.has_spikes(limits.SHOCKED)[0]:
        return []  # Vast shocks that fade would be taken for pairs of shifts.
    jumps = plain_jumps(values)
    trial = _less(work, k, np.fft.rfft(jumps))  # They would hide the noise.
    slow = trial.fitted(_ONLY, tuning.SLOW_MODELS)
    if slow.thetas[0, 1] > limits.PATH_FROM and trial.bands.rough_d[0] > limits.PATH_FROM:
        return []  # In a path, a jump is only a large step, and changes nothing.
    # Roots can pass for memory, and then leave the search too little noise at low frequencies.
    plain, with_roots = slow.fits["evidence"][0]
    if 0 < with_roots - plain < limits.ROOTS_MARGIN:
        slow = trial.fitted(_ONLY, tuning.SLOW_MODELS[:1])
    left_out = np.where(work.masked[k], np.inf, 0.0)
    noise = np.exp(_noise_spectrum(trial, 0, slow) + left_out)
    whole = np.exp(work.log_spectra(np.array([k]))[0] + left_out)
    variances = examine_roughness(whole_sample(values - jumps)).variances_by_value(0, work.n)
    return find_disturbances(work.transforms[k], noise, whole, variances, work.n)


def _gain(work: Workings, k: int, found: Disturbance) -> float:
    """The log Bayes factor for setting it aside."""
    trial = _less(work, k, found.transform)
    trial.fit(_ONLY)
    return float(trial.evidence[0] - found.price - work.evidence[k])


def _needed_gain(before: Floats, d: float) -> float:
    """`before` is the mixture with the disturbance in, and `d` the estimate with it out."""
    as_path = before[:, 0] @ (before[:, 1] > max(limits.PATH_FROM, d + limits.FAR_LOWER))
    needed = limits.GAIN_OVER_MEMORY + as_path * (limits.GAIN_OVER_PATH - limits.GAIN_OVER_MEMORY)
    return float(needed + limits.GAIN_IF_NEGATIVE * (d < limits.NEGATIVE_FROM))


def remove_slow(work: Workings, k: int, values: Floats) -> Disturbance | None:
    """Take out any level shifts or curve that explain the sample better than memory does."""
    candidates = _candidates(work, k, values)
    gains = [_gain(work, k, each) for each in candidates]
    if not (gain := max(gains, default=-np.inf)) > limits.GAIN_OVER_PATH:
        return None
    found = candidates[gains.index(gain)]
    trial = _less(work, k, found.transform, found.spoilt_bins())
    trial.fit(_ONLY)
    (before,), (now,) = point_estimates(work.mixtures[k : k + 1]), point_estimates(trial.mixtures)
    # Slow disturbances only add power at low frequencies, so true ones never hide memory.
    has_risen = now > before + limits.MOST_RISE
    is_path = now > limits.PATH_FROM and found.shifts
    if has_risen or is_path or not gain > _needed_gain(work.mixtures[k], now):
        return None
    work.transforms[k], work.masked[k] = trial.transforms[0], trial.masked[0]
    work.reband(np.array([k]))
    work.mixtures[k], work.ratios[k] = trial.mixtures[0], trial.ratios[0]
    return found
