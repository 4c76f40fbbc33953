"""What the regression found, as warnings, and how far that would mislead a simpler method."""

from typing import Any, NamedTuple

import numpy as np
from scipy.fft import prev_fast_len

from streamlrd.core.arrays import Floats
from streamlrd.core.normal import Z95
from streamlrd.core.result import Crossover
from streamlrd.core.warnings import MOST_GAPS, MOST_TIES
from streamlrd.regression import sampling, tuning
from streamlrd.regression.accounts import Account
from streamlrd.regression.errors import periodogram
from streamlrd.regression.fitting import Regression
from streamlrd.regression.volatility import tail_factor
from streamlrd.spectral import shapes
from streamlrd.spectral.averaging import MISFIT_Z, Posterior, point_estimate
from streamlrd.spectral.bands import Bands, layout_for, slopes
from streamlrd.spectral.breaks import bends_at_coarse_scales, crossover_in

OCTAVES = 14
_TREND_T = 3.3  # A line is always fitted, and is named from this many standard errors.
_LINE_FREQUENCY = 0.55  # Over the lowest. It makes `has_trend` exact for white noise and a walk.
_MANY = 20  # So many spikes, whose mean square is so many times their median, are a heavy tail.
_NEGLIGIBLE = 0.02  # A model with less weight hardly moves a 95% interval.
_OTHER_REGIME = 0.5  # The distance in d from short memory to a path.
_MOST_MISSING = 0.7
_LEAST_WORTH = 1 / 8  # Below this share of their count, a few bursts hold all that frequencies say.
_FEWEST_TRUSTED = 30  # Frequencies. With fewer, the answer would be little but the prior.
_WIDEST_SWING = 10  # Frequencies. Power over more of them may be memory with another d.
_RIVAL_WEIGHT, _RIVAL_DISTANCE = 0.1, 0.25  # Of an account that leaves the answer in doubt.


class Findings(NamedTuple):
    """`codes` are the warnings raised; the default method allows for all but the `doubts`.

    If the spectrum `is_bent` at coarse scales, no one slope gives d.
    The biases are those of a plain regression on the log periodogram below pi / 2^j, for each j:
    from short memory; from all that was set aside; and from that less the trend. The first is a
    mean over the likely spectra, and the last is the standard error that their spread calls for.
    """

    codes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    period: float | None = None
    crossover: Crossover | None = None
    is_bent: bool = False
    shape_bias: tuple[float, ...] = (0.0,) * OCTAVES
    term_bias: tuple[float, ...] = (0.0,) * OCTAVES
    detrended_bias: tuple[float, ...] = (0.0,) * OCTAVES
    rival_bias: tuple[float, ...] = (0.0,) * OCTAVES


def _counted(count: int, noun: str) -> list[str]:
    return [f"{count} {noun}{'s' * (count > 1)}"] * (count > 0)


def in_samples(period: float) -> str:
    return f"{period:.{0 if abs(period - round(period)) < 0.002 * period else 1}f} samples"


def cycle_in_words(turn: float, period: float, changes: bool) -> str:
    extras = ["its week"] * bool(period > 2 * turn) + ["a changing amplitude"] * changes
    return f"a cycle of {in_samples(turn)}" + f", with {' and '.join(extras)}" * bool(extras)


def has_trend(account: Account) -> bool:
    """Some power's coefficient is larger than the memory alone would make it.

    On the circle the line also joins the two ends, which understates its variance. So that of
    degree k is at least (2k + 1) f(w) / n, at the frequency w that a line stands for.
    """
    level, errors = account.design.level, account.model_errors
    degrees, d = np.array(level.degrees), point_estimate(account.posterior.mixture)
    on_circle = np.diag(np.linalg.inv(level.information(errors)))[: len(degrees)]
    least = (2 * degrees + 1) * errors.spectrum[0] * _LINE_FREQUENCY ** (-2 * d) / errors.size
    return bool(np.any(level.sizes[: len(degrees)] ** 2 > _TREND_T**2 * np.fmax(on_circle, least)))


def set_aside(fit: Regression) -> tuple[str, ...]:
    """In words."""
    design, lagged, words = fit.best.design, fit.best.errors.lagged, []
    if fit.is_interpolated:
        words.append(f"the values interpolated between knots {in_samples(fit.step)} apart")
    elif fit.is_held:
        words.append(f"the repeats of values held for {round(fit.step, 1):g} samples")
    elif fit.step > 1:
        words.append(f"the smoothed periods under {2 * fit.step:g} samples")
    words += [f"{fit.stuck} values in straight stretches"] * (fit.stuck > 0)
    for cycle in design.cycles:
        words.append(
            cycle_in_words(
                cycle.turn * fit.step, cycle.harmonics.period * fit.step, bool(cycle.amplitude)
            )
        )
    if lagged:
        name = (
            "a moving sum of"
            if lagged.kind == "sum"
            else f"a seasonal {lagged.kind.upper()} term at"
        )
        words.append(f"{name} {in_samples(lagged.lag * fit.step)}")
    words += _counted(len(design.spikes), "isolated value")
    words += _counted(len(np.unique(design.decays.places)), "decaying spike")
    words += _counted(len(design.level.steps), "level shift")
    return (*words, *["a curved trend"] * (len(design.level.degrees) > 1 and has_trend(fit.best)))


def swing_is_wide(found: Posterior) -> bool:
    k = int(found.logs.argmax())
    is_swing = found.fitted.models[k].has(shapes.slow_swing)
    return is_swing and bool(found.fitted.theta[k, 4] > np.log(_WIDEST_SWING))


def _accounts_disagree(fit: Regression) -> bool:
    if len(fit.accounts) < 2 or fit.weights.min() < _RIVAL_WEIGHT:
        return False
    return bool(
        np.ptp([point_estimate(each.posterior.mixture) for each in fit.accounts]) > _RIVAL_DISTANCE
    )


def _rounding_misleads(fit: Regression) -> bool:
    """Rounding to q adds noise of variance q^2 / 12, which pulls d by about its share times d."""
    share = fit.series.resolution**2 / 12 / np.exp(np.log(fit.best.errors.spectrum).mean())
    weights, d, stderr = fit.mixture.T
    return bool(share * abs(weights @ d) > weights @ stderr / 2)


def _is_bursty(fit: Regression) -> bool:
    """Spikes hold most of the variance and shade into the rest, so any cut is arbitrary."""
    best, spikes = fit.best, fit.removed().get("outliers")
    if spikes is None or np.var(spikes) < np.var(best.residual) * fit.series.unit**2:
        return False
    squares = spikes[best.design.spikes[best.design.spikes < len(spikes)]] ** 2
    if len(squares) > _MANY and squares.mean() > _MANY * np.median(squares):
        return True
    return tail_factor(best.innovations / best.scales / np.sqrt(best.variances)) > 1


def warnings_of(fit: Regression, values: Floats) -> Findings:
    """The findings, without the biases."""
    best, missing = fit.best, float(np.isnan(values).mean())
    design, found, lagged = best.design, best.posterior, best.errors.lagged
    is_seasonal = lagged is not None and lagged.kind != "sum"
    worth = (
        best.bands.counts.sum()
        / np.sum(best.trust * best.losses.by_terms)
        / best.losses.by_long_gaps
    )
    is_tied = sampling.is_straight(values[fit.places]).mean() > MOST_TIES * (1 - missing)
    has_rival = _accounts_disagree(fit)
    rival_has_steps = has_rival and len(fit.accounts[1].design.level.steps) > len(
        fit.accounts[0].design.level.steps
    )
    doubts = {
        "trend": has_rival and not rival_has_steps,
        "seasonal": bool(design.cycles) and best.trust.sum() < _FEWEST_TRUSTED,
        "outliers": worth < _LEAST_WORTH
        or _is_bursty(fit)
        or len(design.spikes) > tuning.MOST_SPIKES * len(values) * 0.9,
        "level_shift": rival_has_steps or len(design.level.sizes) >= tuning.MOST_STEPS,
        "scaling_break": not found.misfit < MISFIT_Z or swing_is_wide(found),
        "gaps": missing > _MOST_MISSING,
        "ties": is_tied and _rounding_misleads(fit),
    }
    is_bent = bends_at_coarse_scales(best.bands)
    allowed = {
        "trend": has_trend(best) or found.chance_of(shapes.slow_swing) > 0.5,
        "seasonal": bool(design.cycles) or is_seasonal,
        "outliers": len(design.spikes) + len(design.decays.places) > 0,
        "level_shift": len(design.level.steps) > 0,
        "scaling_break": found.top < np.pi or (lagged is not None and not is_seasonal) or is_bent,
        "gaps": missing > MOST_GAPS,
        "ties": is_tied or fit.is_held or fit.stuck > 0,
    }
    codes = tuple(code for code in allowed if allowed[code] or doubts.get(code))
    turn = design.cycles[0].turn if design.cycles else lagged.lag if lagged and is_seasonal else 0
    crossover = crossover_in(best.bands) if "scaling_break" in codes else None
    return Findings(
        codes,
        tuple(code for code, is_raised in doubts.items() if is_raised),
        float(turn * fit.step) or None,
        crossover and crossover._replace(scale=crossover.scale * fit.step),
        is_bent and found.top == np.pi and not lagged,
    )


def raw_bands(values: Floats) -> Bands:
    """The periodogram of the values that are present, joined up."""
    values = values[~np.isnan(values)]
    if len(values) > 2**16:  # An awkward length would take far more time and memory.
        values = values[: prev_fast_len(len(values))]
    layout = layout_for(len(values))
    power = layout.means(periodogram(values / np.ptp(values))) + 1e-300
    return Bands(layout.centres, power, layout.sizes.astype(float), 0 * power)


def _slopes_by_octave(bands: Bands, logs: Floats) -> Floats:
    """Of a log spectrum, or of each row: its slope on `slopes` below pi / 2^j, for each j."""
    lowest_top = bands.frequencies[min(9, logs.shape[-1] - 1)]
    tops = np.maximum(np.pi / 2.0 ** np.arange(OCTAVES), lowest_top)
    weights, x = bands.counts * (bands.frequencies <= tops[:, None]), slopes(bands.frequencies)
    x = x - (weights @ x / weights.sum(axis=1))[:, None]
    return logs @ (weights * x).T / np.vecdot(weights * x, x)


def _model_biases(account: Account, bands: Bands) -> Floats:
    """By model and octave: the slope of its spectrum, less its own d."""
    found, centres = account.posterior, account.errors.layout.centres
    own = np.where(centres <= found.top, account.model_spectra, account.errors.smooth)
    return np.nan_to_num(_slopes_by_octave(bands, own) - found.fitted.d[:, None])


def _shape_biases(fit: Regression, bands: Bands) -> dict[str, Any]:
    """Over accounts and models: the mean bias, and a standard error that would cover it.

    That is its root mean square, or more if a rival with a 2.5% chance is in another regime.
    """
    biases = np.vstack([_model_biases(account, bands) for account in fit.accounts])
    weights = np.concatenate(
        [
            own.posterior.weights * share
            for own, share in zip(fit.accounts, fit.weights, strict=True)
        ]
    )
    far = np.quantile(abs(biases), 0.975, axis=0, weights=weights, method="inverted_cdf")
    weights = weights * (weights > _NEGLIGIBLE)
    rival = np.maximum(np.sqrt(weights @ biases**2), far * (far > _OTHER_REGIME) / Z95)
    return {"shape_bias": tuple((weights @ biases).tolist()), "rival_bias": tuple(rival.tolist())}


@np.errstate(all="ignore")
def findings_of(fit: Regression, values: Floats) -> Findings:
    """With the biases, which are ratios of two periodograms and so hold little noise."""
    best = fit.best
    findings = warnings_of(fit, values)
    if not findings.crossover:
        findings = findings._replace(crossover=crossover_in(best.bands))
    scaled = best.bands._replace(
        frequencies=best.bands.frequencies / fit.step, counts=best.errors.layout.sizes.astype(float)
    )
    if fit.step > 1:  # What was dropped bends the spectrum of every method that keeps it.
        bias = tuple(float(np.pi / 2**k > np.pi / fit.step / 2) for k in range(OCTAVES))
        return findings._replace(term_bias=bias, detrended_bias=bias)
    raw, of_residual, biases = raw_bands(values), raw_bands(best.residual[: len(values)]), []
    for own in (raw, raw_bands(values - fit.removed().get("trend", 0.0))):
        logs = np.log(own.power) - np.interp(
            own.frequencies, of_residual.frequencies, np.log(of_residual.power)
        )
        if best.errors.lagged:
            layout = best.errors.layout
            logs += np.interp(
                own.frequencies,
                layout.centres,
                np.log(layout.means(best.errors.lagged.gain(layout.frequencies))),
            )
        biases.append(tuple(_slopes_by_octave(own, np.nan_to_num(logs)).tolist()))
    return findings._replace(
        **_shape_biases(fit, scaled), term_bias=biases[0], detrended_bias=biases[1]
    )
