"""Model-averaged Whittle estimation: many short-memory models, weighted by their evidence."""

import numpy as np

from streamlrd._types import Floats
from streamlrd.inference.diagnostics.bands import banded
from streamlrd.inference.diagnostics.diagnosis import Diagnosis, Fits, gathered
from streamlrd.inference.mixture import quantiles
from streamlrd.inference.result import Outcome
from streamlrd.inference.spectral import tuning
from streamlrd.inference.spectral.echoes import remove_echo
from streamlrd.inference.spectral.model_set import fit_models
from streamlrd.inference.spectral.spectra import grid_for

_Z = 1.959963984540054


def _misfit_z(ratios: Floats, counts: Floats) -> Floats:
    """The deviance of the bands from a fit, as a z-score."""
    terms = 2 * counts * (ratios - 1 - np.log(ratios)) / (1 + 1 / (6 * counts))
    free = np.count_nonzero(counts > 0, axis=1) - 3
    deviance = np.where(counts > 0, terms, 0.0).sum(axis=1)
    return (np.cbrt(deviance / free) - 1 + 2 / (9 * free)) * np.sqrt(4.5 * free)


def _tapered(transform: np.ndarray, n: int) -> np.ndarray:
    """For heavy tails, where a vast shock may be cut short by either end of the series."""
    times = np.linspace(-1, 1, n)
    taper = np.sin(np.pi / 2 * np.minimum((1 - np.abs(times)) / tuning.TAPERED_SHARE, 1)) ** 2
    series = np.fft.irfft(transform, n)
    series -= np.average(series, weights=taper)
    series -= times * ((taper * times) @ series / ((taper * times) @ times))
    return np.fft.rfft(taper * series)


@np.errstate(all="ignore")
def infer(diagnosis: Diagnosis) -> list[Outcome]:
    n, grid, spiky = diagnosis.n, grid_for(diagnosis.n), diagnosis.faults["outliers"]
    transforms, masked, periods = (part.copy() for part in diagnosis.spectrum)
    echoes = np.zeros(len(diagnosis), bool)
    for k in range(len(diagnosis)):
        if spiky[k]:
            transforms[k] = _tapered(transforms[k], n)
        elif echo := remove_echo(transforms[k], masked[k], n):
            transforms[k], periods[k], echoes[k] = echo[0], periods[k] or echo[1], True
    _, power, counts, bends, pilots = banded(transforms, masked, n)
    counts[spiky, : tuning.LEAKY_BANDS] = 0.0
    counts[spiky] *= tuning.WORTH_WITH_SPIKES
    fits, ratios = fit_models(power, counts, pilots, grid)
    while True:
        # If no model fits, leave out the high frequencies: only the low ones define d.
        kept = counts * (
            counts.cumsum(axis=1) <= counts.sum(axis=1, keepdims=True) * tuning.KEPT_SHARE
        )
        again = (_misfit_z(ratios, counts) > tuning.MISFIT_Z) & ~spiky
        again &= kept.sum(axis=1) >= tuning.FEWEST_FREQUENCIES
        if not again.any():
            break
        counts[again], bends[again] = kept[again], True
        fits[again], ratios[again] = fit_models(power[again], counts[again], pilots[again], grid)
    weights = np.exp(fits["evidence"] - fits["evidence"].max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    kept = weights > 1e-6
    mixtures = np.where(
        kept[..., None], np.stack([weights, fits["d"], fits["stderr"]], 2), [0, 0, 1]
    )
    leaning = mixtures.copy()
    leaning[..., 0] = mixtures[..., 0] ** tuning.FLATTER / mixtures[..., 2] ** tuning.LEANING
    probabilities = np.repeat([0.5, 0.025, 0.975], len(weights))
    d, low, high = quantiles(np.vstack([leaning, mixtures, mixtures]), probabilities).reshape(3, -1)
    logs = np.log(power)
    columns = np.broadcast_arrays(2 * np.pi / grid.centres, logs, logs - np.log(ratios))
    points = (
        rows[:, used][:, ::-1] for rows, used in zip(np.stack(columns, 1), counts > 0, strict=True)
    )
    own = {
        "seasonal": periods > 0,
        "scaling_break": bends | (diagnosis.faults["scaling_break"] & ~echoes),
    }
    return diagnosis.estimates(
        Fits(
            "auto",
            np.where(kept.any(axis=1), d, np.nan),
            (high - low) / (2 * _Z),
            gathered(points),
            "the series is a pure cycle, or constant at some scales",
            broken=bends,
            faults=own,
            details={
                "period": [period or None for period in periods.tolist()],
                "_mixture": [
                    tuple(map(tuple, m[k].tolist())) for m, k in zip(mixtures, kept, strict=True)
                ],
            },
        )
    )
