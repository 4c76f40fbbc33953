"""The steps by which the default method takes disturbances out of its periodograms."""

import numpy as np

from streamlrd._types import Floats, Ints
from streamlrd.accumulators.window import whole_sample
from streamlrd.inference.diagnostics.bands import Bands
from streamlrd.inference.diagnostics.diagnosis import Diagnosis
from streamlrd.inference.diagnostics.echoes import may_echo, remove_echo
from streamlrd.inference.diagnostics.peaks import Spectrum, spectrum_without_lines
from streamlrd.inference.diagnostics.roughness import examine_roughness
from streamlrd.inference.disturbances import tuning as limits
from streamlrd.inference.disturbances.ends import is_cut_short, tapered
from streamlrd.inference.disturbances.slow import Disturbance, find_disturbances, plain_jumps
from streamlrd.inference.disturbances.spikes import without_spikes
from streamlrd.inference.disturbances.volatility import evened
from streamlrd.inference.spectral import tuning
from streamlrd.inference.spectral.model_set import Fitted, point_estimates
from streamlrd.inference.spectral.workings import Workings


def replace_spikes(work: Workings, k: int, values: Floats, is_volatile: bool) -> tuple[Floats, int]:
    """Returns the sample's new values, and how many were replaced."""
    values, count = without_spikes(values, is_volatile)
    if count:
        sample = whole_sample(values)
        spectrum = spectrum_without_lines(sample, examine_roughness(sample))
        work.transforms[k], work.masked[k], work.periods[k] = (part[0] for part in spectrum)
        work.reband(np.array([k]))
    return values, count


def taper_if_shocked(work: Workings, k: int, values: Floats, diagnosis: Diagnosis) -> bool:
    """If vast shocks still hold most of the energy, they alone fix the spectrum, and precisely.

    Any error in taking them out would swamp the rest, so the series is used as it came. It is only
    tapered, since a shock that an end cuts short looks like a path.
    """
    roughness = examine_roughness(whole_sample(values))
    (is_shocked,) = roughness.has_spikes(limits.SHOCKED)
    if needed := bool(is_shocked or is_cut_short(values)):
        transforms, masked, periods = diagnosis.spectrum
        tied = roughness.clustering[0] if roughness.is_volatile[0] and not is_shocked else 1.0
        work.transforms[k] = tapered(transforms[k], work.n)
        work.worth[k] = min(limits.TAPERED_WORTH, 1 / tied)
        work.masked[k], work.periods[k] = masked[k], periods[k]
        work.reband(np.array([k]))
        work.bands.counts[k, : limits.LEAKY_BINS] = 0.0
        work.fit(np.array([k]))
    return needed


def _noise_spectrum(work: Workings, k: int, slow: Fitted) -> Floats:
    """log E|X|^2 by bin, for the part of the best of SLOW_MODELS that is not the random walk."""
    (theta,), grid, with_roots = slow.thetas, work.grid, slow.best[0] > 0
    logs = theta[1] * grid.slopes
    for sign, root in zip((-1, 1), np.tanh(theta[2:4]) * with_roots, strict=True):
        logs += sign * np.log(1 + root * root - 2 * root * grid.cosines[0])
    walk = theta[4 if with_roots else 2] + grid.slopes + np.log(grid.centres[0])
    whole = np.log(work.bands.power[k] / slow.ratios[0] * work.bands.units[k])
    return work.by_bin(whole + logs - np.logaddexp(logs, walk))


def _one_of(work: Workings, k: int) -> Workings:
    spectrum = Spectrum(*(part[k : k + 1] for part in (work.transforms, work.masked, work.periods)))
    bands = Bands(work.bands.layout, *(part[k : k + 1] for part in work.bands[1:]))
    return Workings(spectrum, bands, work.n)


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
    close |= (
        lowered > limits.FAR_LOWER
    )  # A smooth curve is steeper than a walk, which then fits badly.
    matters = lowered > limits.WORTH_REMOVING * best["stderr"]
    jumpy = (diagnosis.faults["outliers"] & (work.bands.rough_d > limits.PATH_FROM))[rows]
    return rows[(close & matters) | diagnosis.levels.has_shift[rows] | jumpy], rows[
        ~matters & ~jumpy
    ]


def has_spikes(work: Workings, diagnosis: Diagnosis) -> np.ndarray:
    """Whether each sample is worth searching for isolated values."""
    roughness = diagnosis.roughness
    least = limits.LEAST_VOLATILE_SPIKES * roughness.energy * roughness.is_volatile
    return (roughness.outlying > least) & (work.bands.rough_d < limits.TOO_SMOOTH)


def remove_slow(work: Workings, k: int, values: Floats) -> Disturbance | None:
    """Take out any level shifts or curve that explain the sample better than memory does."""
    roughness, is_flat = examine_roughness(whole_sample(values)), work.bands.rough_d[k] < 0.5
    if is_flat and roughness.has_spikes(limits.SHOCKED)[0]:
        return None  # Vast shocks that fade would be taken for pairs of shifts.
    trial, only = _one_of(work, k), np.array([0])
    jumps = plain_jumps(values)
    variances = examine_roughness(whole_sample(values - jumps)).variances_by_value(0, work.n)
    left_out = np.where(work.masked[k], np.inf, 0.0)
    whole = np.exp(work.log_spectra(np.array([k]))[0] + left_out)
    trial.transforms[0] -= np.fft.rfft(jumps)  # They would hide the noise.
    trial.reband(only)
    slow = trial.fitted(only, tuning.SLOW_MODELS)
    if slow.thetas[0, 1] > limits.PATH_FROM and trial.bands.rough_d[0] > limits.PATH_FROM:
        return None  # In a path, a jump is only a large step, and changes nothing.
    # Roots can pass for memory, and then leave the search too little noise at low frequencies.
    plain, with_roots = slow.fits["evidence"][0]
    if 0 < with_roots - plain < limits.ROOTS_MARGIN:
        slow = trial.fitted(only, tuning.SLOW_MODELS[:1])
    noise = np.exp(_noise_spectrum(trial, 0, slow) + left_out)
    gains = {}
    for index, found in enumerate(
        candidates := find_disturbances(work.transforms[k], noise, whole, variances, work.n)
    ):
        trial.transforms[0] = work.transforms[k] - found.transform
        trial.reband(only)
        trial.fit(only)
        gains[index] = trial.evidence[0] - found.price - work.evidence[k]
    if not (gain := max(gains.values(), default=-np.inf)) > limits.GAIN_OVER_PATH:
        return None
    found, before = candidates[max(gains, key=gains.__getitem__)], work.mixtures[k : k + 1]
    trial.transforms[0] = work.transforms[k] - found.transform
    trial.masked[0, : 1 + found.spoilt_bins()] = True
    trial.reband(only)
    trial.fit(only)
    (now,) = point_estimates(trial.mixtures)
    as_path = before[0, :, 0] @ (before[0, :, 1] > max(limits.PATH_FROM, now + limits.FAR_LOWER))
    needed = limits.GAIN_OVER_MEMORY + as_path * (limits.GAIN_OVER_PATH - limits.GAIN_OVER_MEMORY)
    needed += limits.GAIN_IF_NEGATIVE * (now < limits.NEGATIVE_FROM)
    # Slow disturbances only add power at low frequencies, so true ones never hide memory.
    has_risen = now > point_estimates(before)[0] + limits.MOST_RISE
    if not gain > needed or has_risen or (now > limits.PATH_FROM and found.shifts):
        return None
    work.transforms[k], work.masked[k] = trial.transforms[0], trial.masked[0]
    work.reband(np.array([k]))
    work.mixtures[k], work.ratios[k] = trial.mixtures[0], trial.ratios[0]
    return found


def even_out(work: Workings, rows: Ints, values: list[Floats]) -> None:
    """Divide by the volatility and clip heavy tails, where that is needed, and fit again.

    A skewed series is left as it is, and its likelihood is tempered instead.
    """
    if not len(rows):
        return
    logs = work.log_spectra(rows)
    given = np.where(work.masked[rows], 0, work.transforms[rows])
    transforms, needed, skewed = evened(given, logs, work.n)
    for k in rows[needed & skewed].tolist():
        (clustering,) = examine_roughness(whole_sample(values[k])).clustering
        work.worth[k] = min(max(1 / clustering, 2 * tuning.FEWEST_FREQUENCIES / work.n), 1.0)
    replaced = needed & ~skewed & np.isfinite(transforms).all(axis=1)
    before = point_estimates(work.mixtures[rows])
    work.transforms[rows[replaced]] = transforms[replaced]
    work.reband(rows[needed])
    work.fit(rows[needed])
    again = replaced & (np.abs(point_estimates(work.mixtures[rows]) - before) > limits.SETTLED)
    if again.any():  # One step overshoots, so the next starts from between the two fits.
        better = work.log_spectra(rows[again])
        work.transforms[rows[again]] = evened(given[again], (logs[again] + 2 * better) / 3, work.n)[
            0
        ]
        work.reband(rows[again])
        work.fit(rows[again])


def remove_echoes(work: Workings, rows: Ints) -> Ints:
    """Returns the samples that had one."""
    if not len(rows):
        return rows
    found = []
    for k in rows[may_echo(work.transforms[rows], work.masked[rows], work.n)].tolist():
        if echo := remove_echo(work.transforms[k], work.masked[k], work.n, work.worth[k]):
            work.transforms[k], work.periods[k] = echo[0], work.periods[k] or echo[1]
            found.append(k)
    work.reband(changed := np.array(found, int))
    return changed
