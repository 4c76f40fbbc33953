"""The regression's d as an `Estimate`: at the longest scales, over a range, or range by range."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval
from scipy.fft import prev_fast_len
from scipy.special import gammaincinv, ndtr, ndtri

from streamlrd.core.arrays import Z95, Floats
from streamlrd.core.container import picklable
from streamlrd.core.mixtures import central_interval
from streamlrd.core.result import Coefficient, Estimate, own_faults
from streamlrd.core.warnings import PATH_ABOVE, SHORT_SAMPLE, WARNINGS
from streamlrd.regression.circle import periodogram
from streamlrd.regression.findings import Findings, named_events, set_aside, warnings_of
from streamlrd.regression.fitting import Regression
from streamlrd.regression.within import bands_by_scale, bands_within, misfit
from streamlrd.spectral.bands import Bands, layout_for, log_errors, minimise
from streamlrd.spectral.posterior import Leftovers, Posterior, point_estimate, redrawn_estimates
from streamlrd.spectral.ranges import BrokenLine

SERVED = -0.46, 1.48  # Just inside (-1/2, 3/2), where a series or its differences are invertible.
_MOST_LISTED = 20  # Spikes.
_DRAWS = 100  # A deviation is then known to 7%.
_SCORES = np.linspace(-3, 3, 7)
_POWER_LAWS = -0.65, 1.75  # The range served, give or take the error of a slope.
# Power that falls faster than this d, after a range that spans this factor, has been filtered away.
_FILTERED, _WIDE = -0.5, 8.0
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


def points_of(found: Posterior, bands: Bands, step: float = 1.0) -> dict[str, tuple[float, ...]]:
    """The periodogram and the fitted spectrum, in the bands that count, shortest period first."""
    rows = (
        2 * np.pi * step / bands.frequencies,
        np.log(bands.power),
        found.weights @ np.log(found.totals + bands.floor),
    )
    used = bands.counts > min(0.3, np.median(bands.counts) / 2)
    return _points(*(row[used] for row in (*rows, log_errors(bands))))


def _points(*rows: Floats) -> dict[str, tuple[float, ...]]:
    names = "scales", "observed", "fitted", "_errors"
    return {name: tuple(row[::-1].tolist()) for name, row in zip(names, rows, strict=True)}


def ranges_in(line: BrokenLine, findings: Findings, n: int) -> tuple[list[Estimate], Floats, bool]:
    """The ranges, the crossovers, and whether the slow power has been filtered away.

    A slope that no memory gives is the edge of a filter or of a resonance, and is left out. So is
    a range of under an octave.
    """
    (ranges, crossovers), is_filtered = line.ranges(), False
    found: list[Estimate] = []
    codes, doubts = (tuple(c for c in own if c != "scaling_break") for own in findings[:2])
    for k, own in enumerate(ranges):
        d = float(own.mixture[:, 0] @ own.mixture[:, 1])
        if d < _FILTERED and any(e.d > 0 and e.span[1] > _WIDE * e.span[0] for e in found):
            is_filtered, crossovers = True, crossovers[:k]
            break
        if _POWER_LAWS[0] < d < _POWER_LAWS[1] and (own.high > 2 * own.low or len(ranges) == 1):
            rows = np.exp(line.u), line.logs, line.errors
            periods, logs, errors = (row[own.inside] for row in rows)
            points = _points(periods, logs, own.fitted, errors)
            own_findings = Findings(codes, doubts, findings.period)
            found.append(summarised(own.mixture, n, "auto", own_findings, _span=own[:2], **points))
    return found, crossovers, is_filtered


@picklable
class Ranges(NamedTuple):
    """Called, it gives the ranges, and whether slow power was filtered away."""

    bands: Bands
    findings: Findings
    n: int

    def __call__(self) -> tuple[list[Estimate], bool]:
        ranges, _, is_filtered = ranges_in(BrokenLine(self.bands), self.findings, self.n)
        return ranges, is_filtered


def _as_memory(values: Floats) -> float | None:
    """The d that comes of setting nothing aside: local Whittle's, on the lowest frequencies."""
    values = values[~np.isnan(values)]
    values = values[: prev_fast_len(len(values))]
    frequencies, count = layout_for(len(values)).frequencies, round(len(values) ** _BANDWIDTH)
    power = periodogram((values - values[0]) / (np.ptp(values) or 1))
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
    if within := scales and bands_within(fit, values, *scales):
        found = within.posterior()
        strays, bends, dispersion = misfit(found)
        mixture, own = found.mixture * (1, 1, dispersion**0.5), ("scaling_break",)
        codes, doubts = (tuple(c for c in each if c not in own) for each in findings[:2])
        findings = Findings(codes + own * strays, doubts + own * bends, findings.period)
    n = int(np.sum(~np.isnan(values)))
    # The ranges take as long as the fit, so they wait until they are asked for, if they can.
    ranges = None if scales else Ranges(bands_by_scale(fit, values), findings, n)
    if (
        ranges
        and "scaling_break" in findings.codes
        and (fit.is_thinned or point_estimate(mixture) < PATH_ABOVE)
        and ranges()[1]
    ):
        findings = findings._replace(doubts=(*findings.doubts, "scaling_break"))
    if is_brief:
        return summarised(mixture, n, "auto", findings)
    words = set_aside(fit)
    steps, spikes = named_events(fit)
    return summarised(
        mixture,
        n,
        "auto",
        findings,
        _span=scales,
        _ranges=ranges,
        peaks=within.peaks.listed if within else (),
        set_aside=words,
        steps=tuple(steps),
        spikes=tuple(sorted(sorted(spikes, key=lambda own: -abs(own.size))[:_MOST_LISTED])),
        d_as_memory=_as_memory(values) if words and not scales else None,
        coefficients=_coefficients(fit, names) if names else (),
        **(points_of(found, within.seen) if within else points_of(found, found.bands, fit.step)),
    )


@np.errstate(all="ignore")
def sampling_error(
    fit: Regression, values: Floats, scales: tuple[float, float] | None = None
) -> float:
    """The deviation of d over periodograms drawn from the fitted spectrum, with a fixed seed.

    The interval is wider than that, since it allows for other spectra. But two series of one kind
    share that doubt, so it drops out of their difference.
    """
    found, rng, (bands, left) = fit.posterior, np.random.default_rng(0), fit.spectrum
    mean = np.exp(found.weights @ np.log(found.totals + bands.floor))
    error = 0.0
    if scales:
        (_, bands, error, _), left = bands_within(fit, values, *scales), Leftovers()
        logs = np.log([bands.frequencies, bands.power])  # The truth may curve within the range.
        mean = np.exp(np.polyval(np.polyfit(logs[0], logs[1], 2, w=1 / log_errors(bands)), logs[0]))
    counts = np.maximum(bands.counts, 1)
    # The log of a gamma variable is a smooth function of a normal one.
    logs = np.log(gammaincinv(counts, ndtr(_SCORES)[:, None]) / counts)
    scores = ndtri(rng.random((_DRAWS, len(counts))))
    noise = polyval(scores, polyfit(_SCORES, logs, 4), tensor=False)
    centre = noise.mean(axis=0)
    d = redrawn_estimates(
        bands._replace(power=mean * np.exp(centre)), left, bool(scales), (noise - centre).T
    )
    # From the mean distance, since a few draws leap to another model and would inflate a variance.
    return float(np.hypot(np.mean(abs(d - np.median(d))) * np.sqrt(np.pi / 2), error))
