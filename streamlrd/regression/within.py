"""The regression's spectrum within a range of scales: its bands, its peaks, and its misfit."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from streamlrd.core.arrays import Floats
from streamlrd.core.result import NoEstimateError
from streamlrd.regression.circle import circle_for, tapered_periodogram
from streamlrd.regression.events import clustering
from streamlrd.regression.findings import named_events
from streamlrd.regression.fitting import Regression, band_centres, band_edges, band_means
from streamlrd.spectral.bands import Bands
from streamlrd.spectral.peaks import Peaks, under_peaks
from streamlrd.spectral.posterior import Leftovers, Posterior, posterior_of

_FEWEST_IN_RANGE = 6  # Frequencies, two for each of three bands.
_MISFIT, _BENT = 1e-3, 1e-2  # The chances that a power law strays, and bends, so far from its fit.
_PAST_THE_EDGE = 1.5  # Times the cut-off: far enough to show the filter, short of what leaks.
_TAPERED = 0.2  # A filtered spectrum spans many decades, so it needs a longer taper.
_FINE = 4  # Times as many bands, in which to look for peaks.


def bands_by_scale(fit: Regression, values: Floats, fineness: int = 1) -> Bands:
    """Of the series less its terms, in radians a sample.

    Thinning aliases the shortest periods that a low-pass filter left. So there all values are used.
    """
    if not fit.is_thinned:
        finer = fit.in_bands(fineness)[0] if fineness > 1 else None
        bands = fit.posterior.own_bands(not named_events(fit)[0], finer)
        return bands._replace(frequencies=bands.frequencies / fit.step)
    values = fit.glitches.without_spikes(values)
    known, count = np.flatnonzero(~np.isnan(values)), len(values)
    slow = (part for code, part in fit.removed().items() if code != "outliers")
    terms = np.interp(known, fit.places, sum(slow, 0.0 * fit.places))
    left = np.interp(np.arange(count), known, values[known] - terms) / fit.unit
    power = band_means(
        tapered_periodogram(left, circle_for(count), _TAPERED), count, circle_for(count), fineness
    )
    counts = np.diff(band_edges(count, fineness)) * len(known) / count / (1 + _TAPERED)
    bands = Bands(band_centres(count, fineness), power + 1e-60, counts, 0 * power)
    return bands.where(bands.frequencies < _PAST_THE_EDGE * np.pi / fit.step)


class Within(NamedTuple):
    """The bands of a range, as they are and less any broad peaks; and the error that adds to d."""

    seen: Bands
    bands: Bands
    error: float
    peaks: Peaks

    def posterior(self) -> Posterior:
        """A series with peaks is a physical signal, whose law is a plain power of the frequency."""
        return posterior_of(self.bands, Leftovers(bias=self.error), True, 1 - self.peaks.chance)


@np.errstate(all="ignore")
def bands_within(fit: Regression, values: Floats, low: float, high: float) -> Within:
    def within(bands: Bands) -> Bands:
        if fit.is_thinned:  # Other bands already allow for changing volatility.
            bands = bands._replace(counts=bands.counts / max(clustering(fit.innovations), 1))
        periods = 2 * np.pi / bands.frequencies
        return bands.where((periods >= low) & (periods <= high) & (bands.counts > 1e-3))

    bands = within(bands_by_scale(fit, values))
    if bands.counts.sum() < _FEWEST_IN_RANGE or len(bands.counts) < 3:
        raise NoEstimateError(
            f"scales {low:g} to {high:g} hold too few frequencies of {fit.length} values: "
            "widen them"
        )
    return Within(bands, *under_peaks(bands, within(bands_by_scale(fit, values, _FINE))))


def misfit(found: Posterior) -> tuple[bool, bool, float]:
    """Whether the bands stray from the power law; whether they bend; and their excess dispersion.

    Ripples only add to the error, as in quasi-likelihood (Wedderburn 1974). A bend is a parabola in
    log f that stands out from them. Deviances have Bartlett's correction.
    """
    ratios, counts = found.bands.power / (found.weights @ found.totals), found.bands.counts
    roots, u = np.sqrt(counts / (1 + 1 / (6 * counts + 1))), np.log(found.bands.frequencies)
    residuals = roots * np.sign(ratios - 1) * np.sqrt(2 * abs(ratios - 1 - np.log(ratios)))
    dof, deviance = max(np.minimum(2 * counts, 1).sum() - 2, 1), residuals @ residuals
    of_bend = (
        np.linalg.qr(np.vander(u, 3, increasing=True) * roots[:, None]).Q[:, 2] @ residuals
    ) ** 2
    dispersion = (deviance - of_bend) / max(dof - 1, 1)
    strays = bool(chdtrc(dof, deviance) < _MISFIT)
    bends = strays and bool(chdtrc(1, of_bend / max(dispersion, 1)) < _BENT)
    return strays, bends, float(max(dispersion - 2 * np.sqrt(2 / dof), 1))
