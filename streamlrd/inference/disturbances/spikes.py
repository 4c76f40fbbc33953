"""Isolated bad values: spikes, short dropouts, and a low value beside a high one.

Each cluster of suspects is either an additive outlier, and is replaced, or a shock that the series
follows, and stays (Fox 1972).
"""

from typing import NamedTuple

import numpy as np

from streamlrd._types import Floats, Ints
from streamlrd.accumulators.window import whole_sample
from streamlrd.inference.diagnostics.roughness import examine_roughness
from streamlrd.inference.disturbances import tuning
from streamlrd.inference.disturbances.autoregression import filled_with_scatter, least_squares
from streamlrd.inference.disturbances.stretches import runs_in
from streamlrd.inference.disturbances.suspects import find_suspects
from streamlrd.inference.normal import MEDIAN_SIZE


class _Readings(NamedTuple):
    """The residuals if the suspects are bad values and if they are shocks; the local variance."""

    as_bad: Floats
    as_shock: Floats
    variances: Floats


def _has_own_tail(values: Floats) -> bool:
    """Whether moderate shocks abound, so that the large ones are only the largest of their kind."""
    # Differences, since a short filter leaves the slow end of a vast shock.
    residuals = np.diff(least_squares(values).residuals(values))
    sizes = np.abs(residuals - np.median(residuals))
    sigmas = sizes * MEDIAN_SIZE / (np.median(sizes) + 1e-300)
    low, high = tuning.MODERATE_SIGMAS
    return bool(np.mean((sigmas > low) & (sigmas < high)) > tuning.OWN_TAIL)


def _hid_volatility(mended: Floats) -> bool:
    """Vast spikes can, and it then passes for a heavy tail. A skewed rest has bursts instead."""
    residuals = least_squares(mended).residuals(mended)
    residuals -= np.median(residuals)
    is_skewed = abs(residuals.mean()) > tuning.MOST_SKEW * np.abs(residuals).mean()
    return bool(not is_skewed and examine_roughness(whole_sample(mended)).is_volatile[0])


def _are_followed(values: Floats, suspect: np.ndarray, deviations: Floats) -> bool:
    """A bad value looks the same from both sides. After a shock, the series stays out its way."""
    starts, stops = runs_in(suspect).T
    net, size = (np.add.reduceat(by * suspect, starts) for by in (deviations, np.abs(deviations)))
    gaps = values[np.minimum(stops, len(values) - 1)] - values[np.maximum(starts - 1, 0)]
    leads = gaps * net / (size + 1e-300)
    least = max(tuning.FOLLOWED_Z * np.sqrt(leads @ leads), tuning.FOLLOWED_SHARE * size.sum())
    return bool(leads.sum() > least)


def _read_both_ways(raw: Floats, mended: Floats, suspect: np.ndarray) -> tuple[Floats, _Readings]:
    """Also returns the series with the suspects at their expectations."""
    model = least_squares(mended)
    filled = model.filled(mended, suspect)
    as_bad, as_shock = model.residuals(filled), model.residuals(raw)
    squares = np.where(suspect, as_bad**2, np.minimum(as_bad**2, as_shock**2))
    span = tuning.VARIANCE_SPAN
    variances = np.convolve(squares, np.full(span, 1 / span), "same")
    return filled, _Readings(as_bad, as_shock, np.maximum(variances, np.median(variances)))


def _are_a_skewed_tail(readings: _Readings, suspect: np.ndarray) -> bool:
    skewness = np.mean((readings.as_bad / np.sqrt(readings.variances))[~suspect] ** 3)
    return bool(suspect.mean() > tuning.FEW_BAD and abs(skewness) > tuning.MOST_SKEWNESS)


def _clusters(suspect: np.ndarray) -> Ints:
    """Numbers from 1 for each run of the residuals that suspects touch, and 0 elsewhere."""
    reached = np.convolve(suspect, np.ones(tuning.ORDER + 1))[: len(suspect)] > 0
    return np.where(reached, np.cumsum(np.diff(reached.astype(int), prepend=0) > 0), 0)


def _are_bad(
    readings: _Readings, suspect: np.ndarray, signs: Floats, is_volatile: bool
) -> np.ndarray:
    """Judge each cluster on the values that follow its suspects, and by how the others went."""
    clusters, dof = _clusters(suspect), tuning.TAIL_DOF
    shock, bad = (
        dof * np.log1p(e * e / readings.variances / dof) * ~suspect  # About Student's deviance.
        for e in (readings.as_shock, readings.as_bad)
    )
    leads = np.bincount(clusters, shock - bad)
    votes = np.clip(leads[1:], -tuning.LOUDEST_VOTE, tuning.LOUDEST_VOTE).sum()
    usual = np.sign(votes + tuning.SHOCK_MARGIN * (-1 if is_volatile else 1))
    in_a_row = np.abs(np.convolve(suspect * signs, np.ones(tuning.DROPOUT_RUN), "same"))
    is_dropout = np.bincount(clusters, in_a_row == tuning.DROPOUT_RUN) > 0
    is_bad = (leads + tuning.SHOCK_MARGIN * usual > 0) | is_dropout & (leads > -1)
    return suspect & is_bad[clusters]


def without_spikes(values: Floats, is_volatile: bool) -> tuple[Floats, int]:
    """The values with additive outliers replaced by their expectations, and how many those are."""
    centre, unit = np.median(values[: tuning.ORDER * 2]), np.ptp(values)
    raw = (values - centre) / unit
    suspect, mended = find_suspects(raw)
    if not 0 < suspect.mean() < tuning.MOST_BAD or _are_followed(raw, suspect, raw - mended):
        return values, 0
    is_volatile = is_volatile or _hid_volatility(mended)
    # A crowd of bad values looks like a tail too, until it is taken out.
    if not is_volatile and _has_own_tail(mended if suspect.mean() > tuning.CROWD else raw):
        return values, 0
    filled, readings = _read_both_ways(raw, mended, suspect)
    if not readings.variances.min() > 0 or _are_a_skewed_tail(readings, suspect):
        return values, 0
    bad = _are_bad(readings, suspect, np.sign(raw - filled), is_volatile)
    if bad.mean() > tuning.CROWD:
        filled = filled_with_scatter(np.where(bad, filled, raw), bad)
    return np.where(bad, filled * unit + centre, values), int(bad.sum())
