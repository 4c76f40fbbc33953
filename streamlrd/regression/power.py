"""The residual's periodogram in bands, allowing for what the terms and the gaps have taken."""

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.regression import tuning
from streamlrd.regression.design import Cycle, Design, conjugate_gradients
from streamlrd.regression.errors import Errors, Losses, periodogram
from streamlrd.regression.terms import Pulses
from streamlrd.regression.volatility import clustering
from streamlrd.spectral.bands import Bands

_LONG_GAP = 12  # A longer run of missing values takes about as much from every frequency.
_DRAWN_VALUES = 16_384


def _running_mean(values: Floats, reach: float) -> Floats:
    """Over `reach` frequencies on each side, reflected at the ends."""
    width = int(min(max(reach, 1), len(values) - 1))
    sums = np.append(0.0, np.pad(values, width, "reflect").cumsum())
    return np.maximum(sums[2 * width + 1 :] - sums[: -2 * width - 1], 0) / (2 * width + 1)


def _amplitude_leverage(cycle: Cycle, errors: Errors) -> Floats | float:
    """The spline's degrees of freedom go to the frequencies around each strong harmonic."""
    if not cycle.amplitude:
        return 0.0
    reach = errors.size / cycle.amplitude.spacing / 2
    density = _running_mean(periodogram(cycle.amplitude.profile) / errors.spectrum, reach)
    return np.minimum(density / density.sum() * len(cycle.amplitude.sizes) / 2, 1.0)


def _left_by_gaps(pulses: Pulses, errors: Errors, by_long_gaps: float) -> Floats:
    """The share of the power that is left when missing values take their conditional means.

    It is f / (f + N), as for Wiener's filter, with an N that changes slowly with frequency. N is
    measured in each octave on draws of u, with a fixed seed.
    """
    rng, starts = np.random.default_rng(0), np.append(0, 2 ** np.arange(3, 40))
    starts, sums = starts[starts < max(len(errors.spectrum) * 0.8, 1)], 0.0
    for _ in range(min(-(-_DRAWN_VALUES // errors.size), 4)):
        draw = errors.draw(rng)
        whole = np.add.reduceat(periodogram(draw) / errors.spectrum, starts)
        conjugate_gradients([Pulses(pulses.size, pulses.places, 0 * pulses.sizes)], draw, errors)
        sums += np.array([whole, np.add.reduceat(periodogram(draw) / errors.spectrum, starts)])
    sizes = np.diff(starts, append=len(errors.spectrum))
    left = np.minimum(np.divide(*np.flipud(sums)) / by_long_gaps, 0.999)
    noise = np.add.reduceat(errors.spectrum, starts) / sizes * (1 / left - 1)
    for _ in range(3):
        shares = errors.spectrum / (errors.spectrum + np.repeat(noise, sizes))
        noise *= (1 / left - 1) / (sizes / np.add.reduceat(shares, starts) - 1)
    places = np.log(np.arange(len(errors.spectrum)) + 0.5)
    noise = np.exp(np.interp(places, np.log(starts + sizes / 2), np.log(noise)))
    return errors.spectrum / (errors.spectrum + noise)


def losses_of(design: Design, errors: Errors, known: Losses | None = None) -> Losses:
    """What scattered gaps leave is taken from `known`, if that is given."""
    by_terms, places = np.ones(len(errors.spectrum)), design.pulses.places
    leverage = design.level.leverage(errors)
    by_terms[: len(leverage)] -= leverage
    for cycle in design.cycles:
        by_terms *= np.maximum(1 - cycle.harmonics.leverage(errors), 0)
    by_amplitudes = sum(_amplitude_leverage(cycle, errors) for cycle in design.cycles)
    by_terms *= np.maximum(1 - by_amplitudes, 0)
    runs = np.diff(np.flatnonzero(np.diff(places, prepend=-2, append=-2) != 1))
    is_long = (runs >= _LONG_GAP) | (np.arange(len(runs)) == len(runs) - 1)
    by_long = 1 - runs[is_long].sum() / errors.size
    scattered = 1 - runs[~is_long].sum() / (by_long * errors.size)
    if known:
        scattered = known.by_scattered_gaps
    elif scattered < 0.998 or by_long < 0.95 - runs[-1] / errors.size:
        scattered = _left_by_gaps(design.pulses, errors, by_long)
    return Losses(np.clip(by_terms, 1e-3, 1.0), float(by_long), scattered, by_amplitudes)


def contamination(cycles: tuple[Cycle, ...], errors: Errors) -> Floats:
    """The share of each frequency's power that changing amplitudes may have left in the residual.

    Some escapes the spline. And a cycle that rises from a baseline moves the mean as its amplitude
    changes, which nothing tells from memory, so all of that power counts, at lower frequencies too.
    """
    found = np.zeros(len(errors.spectrum))
    for amplitude in (cycle.amplitude for cycle in cycles if cycle.amplitude):
        sizes = amplitude.sizes - amplitude.sizes.mean()
        noise = 2 * len(sizes) / (sizes**2 @ amplitude.information(errors) + 1e-300)
        line, reach = (
            amplitude.line(sizes) * np.sqrt(max(1 - noise, 0.1)),
            errors.size / amplitude.spacing / 8,
        )
        missed = tuning.LEFT_OVER * _running_mean(periodogram(line * amplitude.profile), reach)
        of_mean = (
            _running_mean(periodogram(line * amplitude.profile.min()), reach) / errors.spectrum
        )
        found += missed / errors.spectrum + np.maximum.accumulate(of_mean[::-1])[::-1]
    return found + sum(_of_few_turns(cycle, errors) for cycle in cycles)


def _of_few_turns(cycle: Cycle, errors: Errors) -> Floats | float:
    """A few turns cannot show whether they differ, so they are taken to, as a weekend does.

    That power lies evenly up to twice the fundamental, and then falls as a broken line's does.
    """
    turns = errors.size / cycle.turn
    if turns >= tuning.TURNS_TO_COMPARE:
        return 0.0
    level = tuning.UNSEEN_CHANGE**2 * np.var(cycle.profile()) * errors.size / (4 * turns)
    places = np.arange(1, len(errors.spectrum) + 1)
    return level / (1 + (places / (2 * turns)) ** 4) / errors.spectrum


def banded(innovations: Floats, errors: Errors, losses: Losses, trust: Floats) -> Bands:
    """Each band's power is the smooth spectrum times the mean periodogram of the innovations.

    Terms take a share of a frequency's power and of its count, as in restricted likelihood
    (Harville 1977). Scattered gaps, which leave the share s, are like added noise: the power over
    s^2 has the expectation f + f0 (1 - s) / s, to first order about the working spectrum f0.
    """
    layout, left = errors.layout, losses.by_scattered_gaps * np.ones(len(trust))
    ratios = periodogram(innovations) / (losses.by_long_gaps * losses.by_scattered_gaps)
    counts = layout.sums(trust * losses.by_terms) + 1e-300
    share = layout.means(left)
    smooth = np.exp(layout.means(layout.spread(errors.smooth))) / share
    inflation = clustering(innovations) * losses.by_long_gaps * left.mean()
    counts_used = counts * losses.by_long_gaps / max(inflation, 1.0)
    return Bands(
        layout.centres,
        smooth * layout.sums(trust * ratios) / counts,
        counts_used,
        smooth * (1 - share),
    )
