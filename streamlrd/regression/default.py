"""The default method: the regression's posterior of d, as an `Estimate`."""

from collections.abc import Sequence

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.limits import IMPOSSIBLE_D
from streamlrd.core.mixture import central_interval
from streamlrd.core.normal import Z95
from streamlrd.core.result import Coefficient, Estimate, NoEstimateError
from streamlrd.core.warnings import SHORT_SAMPLE, WARNINGS, own_faults
from streamlrd.core.wording import IMPOSSIBLE
from streamlrd.regression.design import information_on, solve
from streamlrd.regression.findings import Findings, raw_bands, set_aside, warnings_of
from streamlrd.regression.fitting import Regression
from streamlrd.spectral import whittle
from streamlrd.spectral.averaging import MISFIT_Z, Posterior, point_estimate, weigh
from streamlrd.spectral.catalogue import MODELS, RANGE_MODELS

SERVED = -0.46, 1.48
_FEWEST_IN_RANGE = 6
_BANDWIDTH = 0.65  # The usual power for local Whittle (Shimotsu 2010).


def summarised(
    mixture: Floats, n: int, method: str, findings: Findings, **details: object
) -> Estimate:
    """`stderr` is half the 95% interval over 1.96, so that the two agree."""
    (low, high), d = central_interval(mixture, 0.95), point_estimate(mixture)
    if not IMPOSSIBLE_D[0] < d < IMPOSSIBLE_D[1]:
        raise NoEstimateError(IMPOSSIBLE)
    stderr = (max(high, d) - min(low, d)) / (2 * Z95)
    own = own_faults(d, (d - low) / Z95, SERVED)
    codes = {
        *findings.codes,
        *(code for code in own if own[code]),
        *["short_sample"] * (n < SHORT_SAMPLE),
    }
    return Estimate(
        d=d,
        stderr=stderr,
        n=n,
        method=method,
        warnings=tuple(code for code in WARNINGS if code in codes),
        period=findings.period,
        crossover=findings.crossover,
        _allowed=tuple(code for code in WARNINGS if code in codes - {*findings.doubts, "at_bound"}),
        _mixture=tuple(map(tuple, mixture.tolist())),
        **details,  # type: ignore[arg-type]
    )


def points_of(found: Posterior, step: float = 1.0) -> dict[str, tuple[float, ...]]:
    """The periodogram and the best model, at the bands that count, from the shortest period."""
    bands = found.bands
    rows = (
        2 * np.pi * step / bands.frequencies,
        np.log(bands.power),
        np.log(found.fitted.spectra[found.logs.argmax()]),
    )
    used = bands.counts > min(0.3, np.median(bands.counts) / 2)
    return {
        name: tuple(row[used][::-1].tolist())
        for name, row in zip(("scales", "observed", "fitted"), rows, strict=True)
    }


def _over_scales(fit: Regression, low: float, high: float) -> Posterior:
    bands = fit.best.bands
    periods = 2 * np.pi * fit.step / bands.frequencies
    inside = (periods >= low) & (periods <= high) & (bands.counts > 1e-3)
    if bands.counts[inside].sum() < _FEWEST_IN_RANGE or inside.sum() < 3:
        raise NoEstimateError(
            f"scales {low:g} to {high:g} hold too few frequencies of {fit.length} values: "
            "widen them"
        )
    return weigh(bands.where(inside), RANGE_MODELS, fit.best.lowest, np.pi)


def _as_memory(values: Floats) -> float | None:
    """The d that comes of setting nothing aside: ARFIMA's, on the lowest n^0.65 frequencies."""
    bands = raw_bands(values)
    low = bands.where(bands.counts.cumsum() <= (2 * bands.counts.sum()) ** _BANDWIDTH)
    d = float(whittle.fit(low, MODELS[:1], bands.frequencies[0]).d[0])
    return d if np.isfinite(d) else None


def _coefficients(fit: Regression, names: Sequence[str]) -> tuple[Coefficient, ...]:
    errors = fit.best.model_errors
    design = solve(fit.series.values, fit.best.design, errors)[0]
    first, units = len(design.level.degrees), fit.series.unit / fit.series.exog_units
    return tuple(
        Coefficient(
            name,
            float(design.level.sizes[first + k] * units[k]),
            float(units[k] / information_on(first + k, design, errors) ** 0.5),
        )
        for k, name in enumerate(names)
    )


@np.errstate(all="ignore")
def estimate_of(
    fit: Regression,
    values: Floats,
    scales: tuple[float, float] | None = None,
    names: Sequence[str] = (),
    is_brief: bool = False,
) -> Estimate:
    """If it `is_brief`, it has only its figures and warnings."""
    findings, found, mixture = warnings_of(fit, values), fit.best.posterior, fit.mixture
    if scales:
        found = _over_scales(fit, *scales)
        mixture, bends = found.mixture, ("scaling_break",) * (found.misfit > MISFIT_Z)
        codes, doubts = (tuple(c for c in own if c != "scaling_break") for own in findings[:2])
        findings = Findings(codes + bends, doubts + bends, findings.period)
    n = int(np.sum(~np.isnan(values)))
    if is_brief:
        return summarised(mixture, n, "auto", findings)
    words = set_aside(fit)
    return summarised(
        mixture,
        n,
        "auto",
        findings,
        set_aside=words,
        d_as_memory=_as_memory(values) if words and not scales else None,
        coefficients=_coefficients(fit, names) if names else (),
        **points_of(found, fit.step),
    )
