"""The default method: the regression's posterior of d, as an `Estimate`."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import prev_fast_len
from scipy.special import chdtrc

from streamlrd.core.arrays import Floats
from streamlrd.core.mixture import central_interval
from streamlrd.core.normal import Z95
from streamlrd.core.result import Coefficient, Estimate, NoEstimateError
from streamlrd.core.warnings import SHORT_SAMPLE, WARNINGS, own_faults
from streamlrd.regression.findings import Findings, named_events, set_aside, warnings_of
from streamlrd.regression.fitting import Regression
from streamlrd.spectral.local_whittle import minimise
from streamlrd.spectral.periodogram import periodogram
from streamlrd.spectral.posterior import Leftovers, Posterior, point_estimate, posterior_of

SERVED = -0.46, 1.48
_FEWEST_IN_RANGE, _MOST_LISTED = 6, 20
_MISFIT = 1e-3  # The chance that a power law strays so far from its own fit.
_BANDWIDTH = 0.65  # The usual power for local Whittle (Shimotsu 2010).


def summarised(
    mixture: Floats, n: int, method: str, findings: Findings, **details: object
) -> Estimate:
    """`stderr` is half the 95% interval over 1.96, so that the two agree."""
    (low, high), d = central_interval(mixture, 0.95), point_estimate(mixture)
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
    """The periodogram and the fitted spectrum, in the bands that count, shortest period first."""
    bands = found.bands
    rows = (
        2 * np.pi * step / bands.frequencies,
        np.log(bands.power),
        found.weights @ np.log(found.totals() + bands.floor),
    )
    used = bands.counts > min(0.3, np.median(bands.counts) / 2)
    return {
        name: tuple(row[used][::-1].tolist())
        for name, row in zip(("scales", "observed", "fitted"), rows, strict=True)
    }


def _over_scales(fit: Regression, low: float, high: float) -> Posterior:
    bands = fit.posterior.own_bands()
    periods = 2 * np.pi * fit.step / bands.frequencies
    inside = (periods >= low) & (periods <= high) & (bands.counts > 1e-3)
    if bands.counts[inside].sum() < _FEWEST_IN_RANGE or inside.sum() < 3:
        raise NoEstimateError(
            f"scales {low:g} to {high:g} hold too few frequencies of {fit.length} values: "
            "widen them"
        )
    return posterior_of(bands.where(inside), Leftovers(), is_a_range=True)


def _is_misfit(found: Posterior) -> bool:
    """By the deviance of the bands, with Bartlett's correction."""
    ratios, counts = found.bands.power / (found.weights @ found.totals()), found.bands.counts
    deviance = 2 * (counts / (1 + 1 / (6 * counts + 1))) @ (ratios - 1 - np.log(ratios))
    return bool(chdtrc(max(np.minimum(2 * counts, 1).sum() - 2, 1), deviance) < _MISFIT)


def _as_memory(values: Floats) -> float | None:
    """The d that comes of setting nothing aside: local Whittle's, on the lowest frequencies."""
    values = values[~np.isnan(values)]
    frequencies, power = periodogram(values[: prev_fast_len(len(values))] / np.ptp(values))
    count = round(len(values) ** _BANDWIDTH)
    return float(minimise(frequencies[:count], power[:count])) if power[:count].any() else None


def _coefficients(fit: Regression, names: Sequence[str]) -> tuple[Coefficient, ...]:
    rows = fit.unit * np.array([fit.coefficients, fit.coefficient_errors()])
    return tuple(Coefficient(*own) for own in zip(names, *rows.tolist(), strict=True))


@np.errstate(all="ignore")
def estimate_of(
    fit: Regression,
    values: Floats,
    scales: tuple[float, float] | None = None,
    names: Sequence[str] = (),
    is_brief: bool = False,
) -> Estimate:
    """If it `is_brief`, it has only its figures and warnings."""
    findings, found, mixture = warnings_of(fit, values), fit.posterior, fit.mixture
    if scales:
        found = _over_scales(fit, *scales)
        mixture, bends = found.mixture, ("scaling_break",) * _is_misfit(found)
        codes, doubts = (tuple(c for c in own if c != "scaling_break") for own in findings[:2])
        findings = Findings(codes + bends, doubts + bends, findings.period)
    n = int(np.sum(~np.isnan(values)))
    if is_brief:
        return summarised(mixture, n, "auto", findings)
    words = set_aside(fit)
    steps, spikes = named_events(fit)
    return summarised(
        mixture,
        n,
        "auto",
        findings,
        set_aside=words,
        steps=tuple(steps),
        spikes=tuple(sorted(sorted(spikes, key=lambda own: -abs(own.size))[:_MOST_LISTED])),
        d_as_memory=_as_memory(values) if words and not scales else None,
        coefficients=_coefficients(fit, names) if names else (),
        **points_of(found, fit.step),
    )
