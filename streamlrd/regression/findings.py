"""What the regression found, as warnings, and how far that would mislead a simpler method."""

from collections import Counter
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy.fft import prev_fast_len
from scipy.special import ndtr

from streamlrd.core.arrays import Z95, Floats, Ints
from streamlrd.core.container import picklable
from streamlrd.core.result import Crossover, Event
from streamlrd.core.screening import is_straight, price
from streamlrd.core.warnings import MOST_GAPS, MOST_TIES, PRICE_LIKE
from streamlrd.regression.circle import DEGREE, periodogram
from streamlrd.regression.cycles import Cycle
from streamlrd.regression.errors import Echo, MovingSum
from streamlrd.regression.events import SPIKE, STEP, Events
from streamlrd.regression.fitting import Regression, band_edges
from streamlrd.spectral.bands import Bands, bends_at_coarse_scales, crossover_in, layout_for, slopes
from streamlrd.spectral.posterior import CURVE, STEPS, point_estimate

T = TypeVar("T")
# These thresholds choose words. No estimate of the default method depends on them.
OCTAVES = 14
_LIKELY, _SURE = 0.5, 0.9
_TREND_CHANCE = 0.002  # A trend is named if memory alone would give so large a one this seldom.
_TURNS = np.array([0.55, 1.0])  # The frequencies that a line and a parabola stand for.
_SHRUNK = 0.7  # Standard errors, by which the lasso shrinks a step that is barely clear.
_ALIKE = 0.06  # Twice the share by which a time is rounded in words.
_ONE_EVENT = 4  # Parts of an event lie within so many places of each other.
_VISIBLE_STEP = 0.4, 2.0  # Of the residual's deviation; and in a walk, where every shock lasts.
_VISIBLE_GAIN = 0.25  # Of the residual's deviation too, for the changes of a cycle.
_MOST_MISSING, _MOST_EVENTS, _SHORTEST_PLATEAU = 0.7, 0.18, 50
_FAINT_EVENTS = 0.003  # A share of the values, which is 20 times that in a Gaussian series.
_LEAST_WORTH = 1 / 8  # Below this share of their count, a few bursts hold all that frequencies say.
_FEWEST_TRUSTED = 30  # Frequencies. With fewer, the answer would be little but the prior.
_ROUGH, _VERY_ROUGH = 0.3, 0.9  # Deviations of the smooth error in the log spectrum.
_OTHER_REGIME, _ITS_ERROR = 0.5, 0.3  # The distance in d from short memory to a path; its error.


@picklable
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
    d: float | None = None
    shape_bias: tuple[float, ...] = (0.0,) * OCTAVES
    term_bias: tuple[float, ...] = (0.0,) * OCTAVES
    detrended_bias: tuple[float, ...] = (0.0,) * OCTAVES
    shape_error: tuple[float, ...] = (0.0,) * OCTAVES


def _once(find: Callable[[Regression], T]) -> Callable[[Regression], T]:
    """For each fit, since both the warnings and the words ask for it."""
    known: WeakKeyDictionary[Regression, T] = WeakKeyDictionary()
    return lambda fit: known[fit] if fit in known else known.setdefault(fit, find(fit))


def _counted(count: int, noun: str) -> list[str]:
    return [f"{count} {noun}{'s' * (count > 1)}"] * (count > 0)


def in_samples(period: float) -> str:
    is_whole = abs(period - round(period)) < 0.002 * period
    return f"{period:.{0 if is_whole else 1 + (period < 10)}f} samples"


def cycle_in_words(turn: float, period: float, changes: bool) -> str:
    extras = ["its week"] * bool(period > 2 * turn) + ["a changing amplitude"] * changes
    return f"a cycle of {in_samples(turn)}" + f", with {' and '.join(extras)}" * bool(extras)


def named_cycles(fit: Regression) -> list[Cycle]:
    return [cycle for cycle in fit.cycles if cycle.chance > _LIKELY]


def distinct(cycles: list[Any]) -> list[Any]:
    """Two whose turns would read alike are one cycle whose phase wanders. The first names it."""
    return [
        own
        for k, own in enumerate(cycles)
        if all(abs(own.turn / other.turn - 1) > _ALIKE for other in cycles[:k])
    ]


def _named_filter(fit: Regression) -> Echo | MovingSum | None:
    return own if (own := fit.errors.lagged) and own.chance > _LIKELY else None


def _grouped(events: Events, count: int) -> list[Events]:
    """The lasso may share one event among neighbouring places and shapes."""
    if not len(events.places):
        return []
    events = events.where(np.argsort(events.places, kind="stable"))
    edges = np.flatnonzero(np.diff(events.places, prepend=-count, append=2 * count) > _ONE_EVENT)
    return [events.where(slice(start, stop)) for start, stop in pairwise(edges)]


def _with_glitches(events: list[Event], places: Ints, sizes: Floats) -> list[Event]:
    """The lasso may have found the rest of one."""
    total: Counter[Any] = Counter(dict(own[:2] for own in events))
    total.update(dict(zip(places.tolist(), sizes.tolist(), strict=True)))
    return [Event(*own) for own in sorted(total.items())]


@_once
def named_events(fit: Regression) -> tuple[list[Event], list[Event]]:
    """The steps and the spikes that chance would seldom give, at their steps of the clock."""
    places, events = fit.places[fit.gaps.is_known], fit.events
    count, steps, spikes = len(places), [], []
    wanders = fit.posterior.weights @ (fit.mixture[:, 1] > PRICE_LIKE)
    least = price(count) ** 0.5
    visible = np.interp(wanders, (0, 1), _VISIBLE_STEP) * fit.residual.std()
    for own in _grouped(events.where(events.shapes == STEP), count):
        size, strength = own.sizes.sum(), own.strengths @ np.sign(own.sizes)
        if abs(strength) + _SHRUNK > least and abs(size) > visible:
            steps.append(
                Event(int(places[own.places[own.strengths.argmax()]]), float(size * fit.unit))
            )
    others = events.where((events.shapes != STEP) & (fit.shock_chance < _LIKELY))
    path = others.path(count) * fit.unit
    for own in _grouped(others, count):
        if own.strengths.sum() > least:
            peak = own.places[abs(path[own.places]).argmax()]
            spikes.append(Event(int(places[peak]), float(path[peak])))
    gross = fit.glitches
    return (
        _with_glitches(steps, gross.steps, np.diff(gross.offsets, prepend=0)),
        _with_glitches(spikes, gross.places, gross.sizes),
    )


@_once
def trend_degree(fit: Regression) -> int:
    """The highest power whose coefficient is larger than memory and small steps would make it.

    That of Legendre's polynomial k has a variance near (2k + 1) f(w) / n, at its frequency w.
    """
    found, count = fit.posterior, len(fit.values)
    if found.chance_of(CURVE) > _SURE:
        return DEGREE
    first, middle, last = fit.trend[0], fit.trend[(count - 1) // 2], fit.trend[-1]
    sizes = np.array([(last - first) / 2, (first + last - 2 * middle) / 3])
    lower = found.bands.frequencies[0] * count / (2 * np.pi * _TURNS)
    power = found.powers[:, :1] * lower ** (2 * found.mixture[:, 1:2])
    power += found.added[:, :, 0].sum(axis=1, keepdims=True) * lower**2
    chances = found.weights @ (2 * ndtr(-abs(sizes) / np.sqrt(power * (3, 5) / count)))
    return int(np.max(np.arange(1, DEGREE + 1) * (chances < _TREND_CHANCE)))


def set_aside(fit: Regression) -> tuple[str, ...]:
    """In words."""
    words, (steps, spikes) = [], named_events(fit)
    if fit.is_interpolated:
        words.append(f"the values interpolated between knots {in_samples(fit.step)} apart")
    elif fit.is_held:
        words.append(f"the repeats of values held for {round(fit.step, 1):g} samples")
    elif fit.step > 1:
        words.append(f"the smoothed periods under {2 * fit.step:g} samples")
    words += [f"{fit.stuck} values in straight stretches"] * (fit.stuck > 0)
    for cycle in distinct(named_cycles(fit)):
        changes = bool(cycle.changes().std() > _VISIBLE_GAIN * fit.residual.std())
        words.append(
            cycle_in_words(cycle.turn * fit.step, cycle.harmonics.period * fit.step, changes)
        )
    if lagged := _named_filter(fit):
        name = "an echo at" if isinstance(lagged, Echo) else "a moving sum of"
        words.append(f"{name} {in_samples(lagged.lag * fit.step)}")
    fades = fit.events.where((fit.events.shapes > STEP) & (fit.events.strengths > price(1) ** 0.5))
    onsets = fit.places[fit.gaps.is_known][fades.places]
    fading = int(np.isin([spike.at for spike in spikes], onsets).sum())
    words += _counted(len(spikes) - fading, "isolated value") + _counted(fading, "decaying spike")
    words += _counted(len(steps), "level shift")
    return (*dict.fromkeys(words), *["a curved trend"] * (trend_degree(fit) > 1))


def _rounding_misleads(fit: Regression) -> bool:
    """Rounding to q adds noise of variance q^2 / 12, which pulls d by about its share times d."""
    spectrum = np.average(fit.errors.smooth, weights=fit.errors.layout.sizes)
    weights, d, stderr = fit.mixture.T
    return bool(fit.rounding**2 / 12 / np.exp(spectrum) * abs(weights @ d) > weights @ stderr / 2)


def _is_bursty(fit: Regression) -> bool:
    """Spikes hold most of the variance and shade into the rest, so a line between is arbitrary."""
    spikes, count = fit.events.where(fit.events.shapes != STEP), len(fit.values)
    faint = sum(own.strengths.sum() < 2 * price(1) ** 0.5 for own in _grouped(spikes, count))
    removed = (1 - fit.shock_chance) * spikes.path(count).std()
    return bool(faint > _FAINT_EVENTS * count + 3 and removed > fit.residual.std())


def warnings_of(fit: Regression, values: Floats) -> Findings:
    """The findings, without the biases."""
    found, missing, count = fit.posterior, float(np.isnan(values).mean()), fit.gaps.is_known.sum()
    cycles, lagged, (steps, spikes) = named_cycles(fit), _named_filter(fit), named_events(fit)
    own, is_echo = found.own_bands(with_steps=not steps), isinstance(lagged, Echo)
    # Slow power with no step to show for it may be small steps, or memory that begins there.
    is_unexplained = not steps and found.chance_of(STEPS) > _LIKELY
    is_tied = is_straight(values[fit.places]).mean() > MOST_TIES * (1 - missing)
    roughness = found.roughness * (found.families == "rough")
    is_bent = bends_at_coarse_scales(own)
    doubts = {
        "seasonal": bool(cycles) and own.counts.sum() < _FEWEST_TRUSTED,
        "outliers": (found.bands.counts.sum() < _LEAST_WORTH * count / 2 and not (cycles or lagged))
        or _is_bursty(fit)
        or np.sum(fit.events.shapes == SPIKE) * (1 - fit.shock_chance) > _MOST_EVENTS * count,
        "level_shift": len(steps) > count / _SHORTEST_PLATEAU + 1,
        "scaling_break": found.weights @ (roughness > _VERY_ROUGH) > _LIKELY
        or (is_unexplained and is_bent),
        "gaps": missing > _MOST_MISSING,
        "ties": is_tied and _rounding_misleads(fit),
    }
    is_filtered = fit.is_thinned or isinstance(lagged, MovingSum)
    allowed = {
        "trend": trend_degree(fit) > 0,
        "seasonal": bool(cycles) or is_echo,
        "outliers": bool(spikes),
        "level_shift": bool(steps)
        or (is_unexplained and is_bent)
        or found.chance_of(STEPS) > _SURE,
        "scaling_break": is_filtered
        or is_bent
        or found.weights @ (found.roughness > _ROUGH) > _SURE,
        "gaps": missing > MOST_GAPS,
        "ties": is_tied or fit.is_held or fit.stuck > 0,
    }
    codes = tuple(code for code in allowed if allowed[code] or doubts.get(code))
    turn = cycles[0].turn if cycles else lagged.lag if lagged and is_echo else 0
    crossover = crossover_in(own) if "scaling_break" in codes else None
    return Findings(
        codes,
        tuple(code for code, is_raised in doubts.items() if is_raised),
        float(turn * fit.step) or None,
        crossover and crossover._replace(scale=crossover.scale * fit.step),
        is_bent and not (lagged or fit.is_thinned),
        point_estimate(fit.mixture),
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


def _shape_biases(fit: Regression) -> dict[str, Any]:
    """Over the fits, by octave: the mean of their slope less their d, and an error to cover it.

    That is its root mean square, or more if a model with a 2.5% chance is in another regime.
    """
    found = fit.posterior
    bands = found.bands._replace(counts=np.diff(band_edges(len(fit.values))))
    biases = _slopes_by_octave(bands, np.log(found.totals)) - found.mixture[:, 1:2]
    usual, far = np.quantile(
        abs(biases), [0.9, 0.975], 0, weights=found.weights, method="inverted_cdf"
    )
    biases = np.clip(biases, -usual, usual)
    error = np.maximum(
        np.sqrt(found.weights @ biases**2), (far + _ITS_ERROR) * (far > _OTHER_REGIME) / Z95
    )
    mean = found.weights @ biases
    return {"shape_bias": tuple(mean.tolist()), "shape_error": tuple(error.tolist())}


@np.errstate(all="ignore")
def findings_of(fit: Regression, values: Floats) -> Findings:
    """With the biases of a method that sees the values as they are, but for any that are stuck.

    They are ratios of two periodograms, and so hold little noise.
    """
    findings = warnings_of(fit, values)
    if not findings.crossover:
        findings = findings._replace(crossover=crossover_in(fit.posterior.own_bands()))
    if fit.step > 1:  # What was dropped bends the spectrum of every method that keeps it.
        bias = tuple(float(np.pi / 2**k > np.pi / fit.step / 2) for k in range(OCTAVES))
        return findings._replace(term_bias=bias, detrended_bias=bias)
    is_seen = fit.gaps.is_known | np.isin(fit.places, fit.glitches.places)
    values = np.where(is_seen, values[fit.places], np.nan)
    trend, biases = fit.trend * fit.unit, []
    # A trend that is not named is part of the series' own memory.
    of_residual = raw_bands(fit.residual + fit.trend * ("trend" not in findings.codes))
    for own in (raw_bands(values), raw_bands(values - trend * ("trend" in findings.codes))):
        logs = np.log(own.power)
        logs -= np.interp(own.frequencies, of_residual.frequencies, np.log(of_residual.power))
        if lagged := fit.errors.lagged:
            layout = fit.errors.layout
            gains = layout.means(np.exp(lagged.log_gain(layout.frequencies)))
            logs += np.interp(own.frequencies, layout.centres, np.log(gains))
        biases.append(tuple(_slopes_by_octave(own, np.nan_to_num(logs)).tolist()))
    return findings._replace(**_shape_biases(fit), term_bias=biases[0], detrended_bias=biases[1])
