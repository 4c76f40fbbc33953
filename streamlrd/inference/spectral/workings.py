"""A batch of periodograms on their way through the default method, with the latest fits."""

import numpy as np

from streamlrd._types import Floats, Ints
from streamlrd.inference.diagnostics.bands import Bands, banded
from streamlrd.inference.diagnostics.peaks import Spectrum
from streamlrd.inference.result import NoEstimateError
from streamlrd.inference.spectral import tuning
from streamlrd.inference.spectral.model_set import (
    Fitted,
    fit_models,
    mixture_of,
    model_table,
    total_evidence,
)
from streamlrd.inference.spectral.spectra import grid_for

_ALL = slice(None)
_TRUSTED_FROM = 10  # Frequencies in a band, for its own power to count as much as the fit.


class Workings:
    """Arrays are by sample. `tops` is the highest frequency used, or 0 for all of them.

    `worth` is what each frequency counts for, where volatility ties them together.
    """

    def __init__(self, spectrum: Spectrum, bands: Bands, n: int) -> None:
        self.n, self.grid, count = n, grid_for(n), len(bands.power)
        self.transforms, self.masked, self.periods = (part.copy() for part in spectrum)
        self.bands = Bands(bands.layout, *(part.copy() for part in bands[1:]))
        self.tops, self.evidence = np.zeros(count), np.zeros(count)
        self.ratios, self.worth = np.ones_like(bands.power), np.ones(count)
        self.mixtures = np.zeros((count, len(model_table(tuning.MODELS)[0]), 3))
        self.mixtures[..., 2] = 1.0

    def copy(self, rows: slice) -> "Workings":
        spectrum = Spectrum(self.transforms[rows], self.masked[rows], self.periods[rows])
        bands = Bands(self.bands.layout, *(part[rows] for part in self.bands[1:]))
        copied = Workings(spectrum, bands, self.n)
        for name in ("tops", "evidence", "ratios", "worth", "mixtures"):
            setattr(copied, name, getattr(self, name)[rows].copy())
        return copied

    def reband(self, rows: Ints) -> None:
        if len(rows):
            fresh = banded(self.transforms[rows], self.masked[rows], self.n)
            for old, new in zip(self.bands[1:], fresh[1:], strict=True):
                old[rows] = new
            self.bands.counts[rows] *= self.worth[rows, None]

    def cut(self, k: int, top: float) -> None:
        edges = self.bands.layout.edges
        stop = edges[np.abs(edges - max(top * self.n / (2 * np.pi), 12)).argmin()]
        self.masked[k, stop:], self.tops[k] = True, 2 * np.pi * stop / self.n
        self.reband(np.array([k]))

    def fitted(self, rows: Ints, models: tuple[tuning.Model, ...], top: float = 0.0) -> Fitted:
        bands, grid = self.bands, self.grid.up_to(top) if top else self.grid
        return fit_models(bands.power[rows], bands.counts[rows], bands.rough_d[rows], grid, models)

    def log_evidence(self, rows: Ints, found: Fitted) -> Floats:
        """In the series' own units, so that it can be compared between versions of a series."""
        counts, units = self.bands.counts[rows].sum(axis=1), self.bands.units[rows]
        return total_evidence(found.fits) - counts * np.log(units)

    def fit(self, rows: Ints) -> None:
        if not len(rows):
            return
        whole = rows[self.tops[rows] == 0]
        groups = [(whole, 0.0), *((np.array([k]), self.tops[k]) for k in rows if self.tops[k])]
        for group, top in groups:
            if len(group):
                models = tuning.LOCAL_MODELS if top else tuning.MODELS
                self._record(group, self.fitted(group, models, top))

    def _record(self, rows: Ints, found: Fitted) -> None:
        self.mixtures[rows] = 0.0, 0.0, 1.0
        self.mixtures[rows, : found.fits.shape[1]] = mixture_of(found.fits)
        self.ratios[rows], self.evidence[rows] = found.ratios, self.log_evidence(rows, found)

    def misfit_z(self, rows: Ints | slice = _ALL) -> Floats:
        """The deviance of the bands from the best fit, as a z-score."""
        counts, ratios = self.bands.counts[rows], self.ratios[rows]
        terms = (
            2 * counts * (ratios - 1 - np.log(ratios)) / (1 + self.worth[rows, None] / (6 * counts))
        )
        free = (counts > 0).sum(axis=1) - 3
        deviance = np.where(counts > 0, terms, 0.0).sum(axis=1)
        return (np.cbrt(deviance / free) - 1 + 2 / (9 * free)) * np.sqrt(4.5 * free)

    def strays_at_low_frequencies(self) -> np.ndarray:
        """Whether the lowest frequencies, up to any one, lie too far from the best fit."""
        low = slice(self.bands.layout.low)
        counts = self.bands.counts[:, low]
        total, power = counts.cumsum(axis=1), (counts * self.ratios[:, low]).cumsum(axis=1)
        z = (np.cbrt(power / total) - 1 + 1 / (9 * total)) * 3 * np.sqrt(total)
        return np.nan_to_num(np.abs(z) * (total > 2)).max(axis=1) > tuning.STRAY_Z

    def by_bin(self, logs: Floats) -> Floats:
        """Rows of logs given by band, at every bin."""
        at = np.log(2 * np.pi / self.n * np.maximum(np.arange(self.masked.shape[1]), 0.5))
        place = np.interp(at, np.log(self.grid.centres), np.arange(len(self.grid.centres)))
        below = np.minimum(place.astype(int), len(self.grid.centres) - 2)
        return logs.take(below, axis=-1) + (place - below) * np.diff(logs).take(below, axis=-1)

    def log_spectra(self, rows: Ints) -> Floats:
        """log E|X|^2 by bin: the best fit, drawn towards the bands that hold many frequencies."""
        counts, ratios = self.bands.counts[rows], self.ratios[rows]
        trust = counts / (counts + _TRUSTED_FROM) * (self.misfit_z(rows) > 2)[:, None]
        logs = np.log(self.bands.power[rows] / ratios * self.bands.units[rows, None])
        return self.by_bin(logs + np.where(trust > 0, trust * np.log(ratios), 0))

    def keep_periods(self, rows: Ints, shortest: float, longest: float) -> None:
        """Leave out all other bands, and fit a plain power law to these."""
        periods, edges = 2 * np.pi / self.grid.centres, self.bands.layout.edges
        inside = (periods >= shortest) & (periods <= longest)
        if inside.sum() < 4:
            raise NoEstimateError(
                f"scales from {shortest:g} to {longest:g} hold too few frequencies of {self.n} "
                "values: widen them, or give more data"
            )
        for k in np.flatnonzero(self.tops).tolist():  # The user's choice overrules a cliff.
            self.masked[k, round(self.tops[k] * self.n / (2 * np.pi)) :] = False
        stop = edges[np.flatnonzero(inside)[-1] + 1]
        self.masked[:, stop:], self.tops[:] = True, 2 * np.pi * stop / self.n
        self.reband(rows)
        self.bands.counts[:, ~inside] = 0.0
        self._record(rows, self.fitted(rows, tuning.RANGE_MODELS, 2 * np.pi * stop / self.n))
