"""The plain periodogram, which the textbook estimators share."""

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.fits import Fit, Points
from streamlrd.core.result import NoEstimateError
from streamlrd.core.wording import FLAT_SCALE
from streamlrd.spectral import shapes, whittle
from streamlrd.spectral.bands import Bands, new_layout
from streamlrd.spectral.catalogue import Model

_POINTS_SHOWN = 60
_FINENESS = 64  # Bands so narrow that the fit is that to the single frequencies.


def periodogram(values: Floats) -> tuple[Floats, Floats]:
    """The Fourier frequencies from the first, and I = |sum x e^(-i f t)|^2 / (2 pi n) at each."""
    n = len(values)
    power = np.abs(np.fft.rfft(values - values[0])[1:]) ** 2 / (2 * np.pi * n)
    return 2 * np.pi * np.arange(1, len(power) + 1) / n, power


def shown(frequencies: Floats, power: Floats, fitted: Floats) -> Points:
    """A fit, thinned for a picture: periods and log powers."""
    starts = np.unique(np.geomspace(1, len(power), _POINTS_SHOWN).astype(int)) - 1
    sizes = np.diff(starts, append=len(power))
    centres, observed, fit = (
        (np.add.reduceat(values, starts) / sizes)[::-1] for values in (frequencies, power, fitted)
    )
    return 2 * np.pi / centres, np.log(np.maximum(observed, 1e-300)), np.log(fit)


def fit_whole(values: Floats, model: Model, starts: int = 1) -> tuple[Fit, Floats, float]:
    """One model's Whittle fit below Nyquist, its parameters, and minus its log likelihood."""
    frequencies, power = periodogram(values)
    if not power.any():
        raise NoEstimateError(FLAT_SCALE)
    layout, unit = new_layout(len(values), _FINENESS), power.mean()
    used = np.arange(len(power)) < (len(values) - 1) // 2
    counts = layout.sums(used.astype(float))
    means = layout.sums(used * power / unit) / np.maximum(counts, 1) + 1e-30
    bands = Bands(layout.centres, means, counts, 0 * counts).where(counts > 0)
    fits = [
        whittle.fit(bands, (model,), frequencies[0], tolerance=1e-5, ranks=[k])
        for k in range(starts)
    ]
    costs = [bands.counts @ (np.log(f.spectra[0]) + bands.power / f.spectra[0]) for f in fits]
    best, frequencies, power = fits[int(np.argmin(costs))], frequencies[used], power[used]
    fitted = unit * np.exp(whittle.spectra_at(best, shapes.Grid(frequencies, frequencies[0]))[0])
    points = shown(frequencies, power, fitted)
    return (
        Fit(float(best.d[0]), float(best.stderr[0]), points, ratios=power / fitted),
        best.theta[0],
        min(costs),
    )
