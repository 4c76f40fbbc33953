"""`estimate_pooled`: one d from many short records."""

from typing import Any

import numpy as np
from scipy.special import chdtrc, softmax

from streamlrd.core.arrays import Floats
from streamlrd.core.cleaning import Cleaner, whole_series
from streamlrd.core.inputs import sampling_rate, scales_of
from streamlrd.core.panels import blamed_on, records_of
from streamlrd.core.result import Estimate, NoEstimateError
from streamlrd.core.screening import is_straight, runs_in
from streamlrd.core.transforms import Steps
from streamlrd.regression.circle import tapered_periodogram
from streamlrd.regression.findings import Findings
from streamlrd.regression.summaries import summarised
from streamlrd.spectral import exact
from streamlrd.spectral.bands import layout_for, slopes

# Values in a stretch and in all, and frequencies. With fewer, the answer is little but the prior.
SHORTEST, _FEWEST_IN_ALL, _FEWEST_FREQUENCIES = 8, 20, 6
_LONGEST = 160  # Of a piece, since the exact likelihood's cost goes as its length squared.
_TAPERED = 0.1  # At each end, as Tukey (1967) advises.
# Deviations of d over the records. The first is above the grid's step.
_SPREADS = 0.04, 0.07, 0.12, 0.2, 0.35
_MIXED = 0.01  # The p-value below which the records are said to differ.


def _pieces(values: Floats, longest: int) -> list[Floats]:
    """The stretches between gaps, with the long ones cut."""
    stretches = (values[start:stop] for start, stop in runs_in(~np.isnan(values)))
    pieces = (piece for own in stretches for piece in np.array_split(own, -(-len(own) // longest)))
    return [piece for piece in pieces if len(piece) >= SHORTEST and not is_straight(piece).all()]


def _over_scales(pieces: list[Floats], low: float, high: float) -> tuple[Floats, Floats]:
    """As `exact.pooled`, by Whittle's likelihood over these periods, with each piece's level free.

    It is -m log mean(I / f) - sum log f, for f = frequency^(-2d) and for ARFIMA.
    """
    logs, count = np.zeros((2, len(exact.GRID), len(pieces))), 0
    for k, piece in enumerate(pieces):
        f = layout_for(len(piece)).frequencies
        inside = (2 * np.pi / f >= low) & (2 * np.pi / f <= min(high, len(piece) / 2))
        if inside.sum() > 1:
            power = tapered_periodogram(piece / np.ptp(piece), len(piece), _TAPERED)[inside]
            x = np.array([-2 * np.log(f[inside]), slopes(f[inside])])
            spectra = exact.GRID[:, None] * (x - x.mean(axis=1, keepdims=True))[:, None]
            logs[..., k] = -len(power) / (1 + _TAPERED) * np.log(np.exp(-spectra) @ power + 1e-300)
            count += len(power) - 1
    if count < _FEWEST_FREQUENCIES:
        raise NoEstimateError(f"scales {low:g} to {high:g} hold too few frequencies: widen them")
    weights = softmax(logs.sum(axis=2))
    return weights.sum(axis=0), logs[weights.sum(axis=1).argmax()]


def _heterogeneity(logs: Floats) -> float:
    """The likelihood ratio statistic for a d that is normal over the records, against one d.

    `logs` is by d and record. If they share a d, it is 0 or chi-square, with even chances.
    """
    likelihoods, apart = np.exp(logs - logs.max(axis=0)), exact.GRID[:, None] - exact.GRID
    laws = [softmax(-((apart / spread) ** 2) / 2, axis=1) for spread in _SPREADS]
    varied = np.log(np.vstack(laws) @ likelihoods + 1e-300).sum(axis=1).max()
    return max(2 * float(varied - (logs - logs.max(axis=0)).sum(axis=1).max()), 0.0)


def estimate_pooled(
    records: Any,
    *,
    scales: tuple[float, float] | None = None,
    transform: Steps = None,
    on_missing: str = "skip",
    fs: float | None = None,
    frequencies: tuple[float, float] | None = None,
) -> Estimate:
    """Estimate one d from many short records that share it, such as particle tracks or trials.

    The records are independent, and each has its own mean and variance. Their exact Gaussian
    likelihoods are multiplied, for ARFIMA and fractional Gaussian noise or Brownian motion, with or
    without an AR(1) term or added noise. No trend, cycle or spike is removed.

    Parameters
    ----------
    records
        A list or dict of series, a 2-D array with a row for each, or a frame with a column for
        each. A missing value splits its record, and a stretch of under 8 values is left out.
    scales
        (low, high), as periods in samples. d is then the slope of the periodograms over them.
    fs, frequencies
        The sampling rate in Hz, and a range (low, high) in Hz that stands for `scales`.
    transform, on_missing
        As for `estimate`. They apply to each record.

    Returns
    -------
    Estimate
        An `Estimate`, whose `n` counts the values used. `set_aside` counts any that were not.
        Its `p_value` tests that the records share a d, and it is unreliable if they do not.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> tracks = [simulate(40, 0.7, process="fgn", seed=k) for k in range(100)]
    >>> round(estimate_pooled(tracks).d, 1)
    0.7
    """
    series, span = [], scales_of(scales, fs, frequencies)
    for number, record in enumerate(records_of(records).values(), 1):
        with blamed_on(f"record {number}"):
            series.append(whole_series(record, Cleaner(on_missing, transform=transform)).values)
    by_record = [_pieces(values, 2**62 if span else _LONGEST) for values in series]
    pieces = [piece for own in by_record for piece in own]
    n, present = sum(map(len, pieces)), sum(int(np.sum(~np.isnan(values))) for values in series)
    if n < _FEWEST_IN_ALL:
        raise NoEstimateError(
            f"the records are too short or constant: {n} usable values, of {_FEWEST_IN_ALL} "
            f"needed, in stretches of at least {SHORTEST}"
        )
    weights, logs = _over_scales(pieces, *span) if span else exact.pooled([*map(np.diff, pieces)])
    mixture = np.column_stack([weights, exact.GRID, np.full(len(weights), exact.D_STEP / 2)])
    starts = np.cumsum([0, *(len(own) for own in by_record if own)])[:-1]
    statistic = _heterogeneity(np.add.reduceat(logs, starts, axis=1))
    p_value = float(chdtrc(1, statistic) / 2) if statistic else 1.0
    mixed = ("mixed_records",) * (p_value < _MIXED)
    test = {"statistic": statistic, "dof": 1, "p_value": p_value} if len(starts) > 1 else {}
    unused = f"{present - n} values in constant stretches, or ones under {SHORTEST} long"
    return summarised(
        mixture[mixture[:, 0] > 1e-6],
        n,
        "pooled",
        Findings(mixed, mixed),
        set_aside=(unused,) * (present > n),
        _span=span,
        fs=sampling_rate(fs),
        **test,
    )
