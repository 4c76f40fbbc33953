"""How the default method takes bad values, volatility and echoes out of its periodograms."""

import numpy as np

from streamlrd._types import Floats, Ints
from streamlrd.accumulators.window import whole_sample
from streamlrd.inference.diagnostics.diagnosis import Diagnosis
from streamlrd.inference.diagnostics.echoes import may_echo, remove_echo
from streamlrd.inference.diagnostics.peaks import spectrum_without_lines
from streamlrd.inference.diagnostics.roughness import examine_roughness
from streamlrd.inference.disturbances import tuning as limits
from streamlrd.inference.disturbances.ends import is_cut_short, tapered
from streamlrd.inference.disturbances.spikes import without_spikes
from streamlrd.inference.disturbances.volatility import evened
from streamlrd.inference.spectral import tuning
from streamlrd.inference.spectral.model_set import point_estimates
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


def has_spikes(work: Workings, diagnosis: Diagnosis) -> np.ndarray:
    """Whether each sample is worth searching for isolated values."""
    roughness = diagnosis.roughness
    least = limits.LEAST_VOLATILE_SPIKES * roughness.energy * roughness.is_volatile
    return (roughness.outlying > least) & (work.bands.rough_d < limits.TOO_SMOOTH)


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
        between = (logs[again] + 2 * work.log_spectra(rows[again])) / 3
        work.transforms[rows[again]] = evened(given[again], between, work.n)[0]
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
