"""Isolated bad values: spikes, short dropouts, and a low value beside a high one.

They are found against running medians (Hampel 1974). Each cluster is then either an additive
outlier, and is replaced, or a shock that the series follows, and stays (Fox 1972).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamlrd._types import Floats
from streamlrd.inference.disturbances import tuning

_ORDER = 8  # Of the autoregression that judges and replaces them.
_QUANTILES = {50: 0.6745, 75: 1.1503}  # of |Z|


def _in_sigmas(deviations: Floats, width: int) -> Floats:
    """Over the larger of a local and a global robust scale, so that volatility is no outlier."""
    from scipy.ndimage import percentile_filter

    sizes = np.abs(deviations)
    overall = np.quantile(sizes[sizes > 0], 0.75) if sizes.any() else 1.0
    # Against a short median many deviations are 0; against a long one, many may be dropouts.
    percent = 75 if width < 20 else 50
    local = percentile_filter(sizes, percent, min(max(4 * width, 41), len(sizes)), mode="mirror")
    return deviations / np.maximum(local / _QUANTILES[percent], overall / _QUANTILES[75])


def _apart_from(sizes: Floats, bound: float) -> float:
    """The least bound from this one up that has many more values above it than just below.

    A heavy tail has no such gap, and is part of the series.
    """
    while (above := np.count_nonzero(sizes > bound)) > 0:
        if above > tuning.GAP * (np.count_nonzero(sizes > bound / 1.5) - above - len(sizes) / 1000):
            break
        bound *= 1.25
    return bound


def _suspects(values: Floats) -> tuple[np.ndarray, Floats]:
    """A mask, and the values with those replaced by medians."""
    from scipy.ndimage import median_filter

    suspect, mended = np.zeros(len(values), bool), values.copy()
    centre = np.median(values)
    reach = tuning.LONG_TAIL * np.quantile(np.abs(values - centre), 0.683) + 1e-300
    for width in tuning.MEDIAN_WIDTHS:
        medians = median_filter(mended, min(width, len(values) // 4 | 1), mode="mirror")
        z = _in_sigmas(mended - medians, width)
        swings = np.abs(_in_sigmas(np.diff(mended - medians), width))
        pairs = (swings > _apart_from(swings, tuning.PAIR_SIGMAS)) & (z[1:] * z[:-1] < -4)
        found = (
            (np.abs(z) > _apart_from(np.abs(z), tuning.SPIKE_SIGMAS))
            | np.append(pairs, False)
            | np.append(False, pairs)
        )
        beside = np.convolve(found, np.ones(3), "same") > 0
        found |= beside & (np.abs(z) > tuning.NEIGHBOUR_SIGMAS)
        found &= np.abs(medians - centre) < reach  # Else it heads a long tail, and is not isolated.
        mended[found] = medians[found]
        suspect |= found
    return suspect, mended


def _whitening_filter(values: Floats) -> tuple[Floats, float]:
    """The filter and the constant of a least-squares autoregression."""
    lags = sliding_window_view(values, _ORDER + 1)[:, ::-1]
    means = lags.mean(axis=0)
    products = (lags - means).T @ (lags - means)
    ridge = 1e-12 * products[0, 0] * np.eye(_ORDER) + 1e-300 * np.eye(_ORDER)
    taps = np.append(1.0, -np.linalg.solve(products[1:, 1:] + ridge, products[1:, 0]))
    return taps, float(taps @ means)


def _residuals(values: Floats, taps: Floats, constant: float) -> Floats:
    """Before the first value, the series is taken to stand at 0."""
    return np.convolve(values, taps)[: len(values)] - constant


def _to_expectations(values: Floats, unknown: np.ndarray, taps: Floats, constant: float) -> None:
    """In place, by damped Jacobi steps on the sum of squared residuals."""
    for _ in range(6):
        pull = np.correlate(_residuals(values, taps, constant), taps, "full")[_ORDER:]
        values[unknown] -= 0.5 * pull[unknown] / (taps @ taps)


def _with_scatter(values: Floats, unknown: np.ndarray) -> Floats:
    """Expectations are too smooth, and many of them would pass for memory. So each gets a residual
    from far away, and the filter is fitted again, as in stochastic EM (Celeux and Diebolt 1985).
    """
    values, count = values.copy(), np.count_nonzero(unknown)
    for _ in range(tuning.REFITS):
        taps, constant = _whitening_filter(values)
        _to_expectations(values, unknown, taps, constant)
        residuals = _residuals(values, taps, constant)[~unknown]
        far = (np.flatnonzero(unknown) + len(values) // 2) % (len(values) - count)
        values[unknown] += residuals[far] / np.sqrt(taps @ taps)
    return values


def _has_own_tail(values: Floats) -> bool:
    """Whether moderate shocks abound, so that the large ones are only the largest of their kind."""
    # Differences, since a short filter leaves the slow end of a vast shock.
    residuals = np.diff(_residuals(values, *_whitening_filter(values)))
    sizes = np.abs(residuals - np.median(residuals))
    sigmas = sizes * _QUANTILES[50] / (np.median(sizes) + 1e-300)
    return bool(np.mean((sigmas > 3) & (sigmas < 6)) > tuning.OWN_TAIL)


def _are_followed(values: Floats, suspect: np.ndarray, deviations: Floats) -> bool:
    """A bad value looks the same from both sides. After a shock, the series stays out its way."""
    starts, stops = np.flatnonzero(np.diff(suspect, prepend=False, append=False)).reshape(-1, 2).T
    net, size = (np.add.reduceat(by * suspect, starts) for by in (deviations, np.abs(deviations)))
    gaps = values[np.minimum(stops, len(values) - 1)] - values[np.maximum(starts - 1, 0)]
    leads = gaps * net / (size + 1e-300)
    least = max(tuning.FOLLOWED_Z * np.sqrt(leads @ leads), tuning.FOLLOWED_SHARE * size.sum())
    return bool(leads.sum() > least)


def without_spikes(values: Floats, is_volatile: bool) -> tuple[Floats, int]:
    """The values with additive outliers replaced by their expectations, and how many those are."""
    centre, unit = np.median(values[: _ORDER * 2]), np.ptp(values)
    raw = (values - centre) / unit
    suspect, mended = _suspects(raw)
    if not 0 < suspect.mean() < tuning.MOST_BAD or _are_followed(raw, suspect, raw - mended):
        return values, 0
    # A crowd of bad values looks like a tail too, until it is taken out.
    if not is_volatile and _has_own_tail(mended if suspect.mean() > tuning.CROWD else raw):
        return values, 0
    taps, constant = _whitening_filter(mended)
    _to_expectations(mended, suspect, taps, constant)
    as_bad, as_shock = (_residuals(series, taps, constant) for series in (mended, raw))
    variances = np.convolve(
        np.minimum(as_bad**2, as_shock**2 + suspect * 1e300), np.full(25, 1 / 25), "same"
    )
    variances = np.maximum(variances, np.median(variances))
    if not variances.min() > 0:
        return values, 0
    skewness = np.mean((as_bad / np.sqrt(variances))[~suspect] ** 3)
    if suspect.mean() > tuning.FEW_BAD and abs(skewness) > tuning.MOST_SKEWNESS:
        return values, 0
    # Each cluster is judged on the values that follow its suspects, and by how the others went.
    reached = np.convolve(suspect, np.ones(_ORDER + 1))[: len(raw)] > 0
    clusters = np.cumsum(np.diff(reached.astype(int), prepend=0) > 0) * reached
    shock, bad = (8 * np.log1p(e * e / variances / 8) * ~suspect for e in (as_shock, as_bad))
    leads = np.bincount(clusters, shock - bad)
    usual = np.clip(leads[1:], -8, 8).sum() + tuning.SHOCK_MARGIN * (-1 if is_volatile else 1)
    runs = np.bincount(
        clusters, np.convolve(suspect * np.sign(raw - mended), np.ones(4), "same") ** 2 > 15
    )
    suspect &= ((leads + tuning.SHOCK_MARGIN * np.sign(usual) > 0) | (runs > 0) & (leads > -1))[
        clusters
    ]
    if suspect.mean() > tuning.CROWD:
        mended = _with_scatter(np.where(suspect, mended, raw), suspect)
    return np.where(suspect, mended * unit + centre, values), int(suspect.sum())


def is_cut_short(values: Floats) -> bool:
    """Whether a vast shock is still fading at either end, where it would look like a path."""
    sizes = np.abs(values - np.median(values))
    reach, inside = tuning.LONG_TAIL * np.quantile(sizes, 0.683), min(64, len(values) // 4)
    return any(
        end[: inside // 2].max() > max(reach, 2 * np.median(end[inside : 2 * inside]))
        for end in (sizes, sizes[::-1])
    )


def tapered(transform: np.ndarray, n: int) -> np.ndarray:
    times = np.linspace(-1, 1, n)
    taper = np.sin(np.pi / 2 * np.minimum((1 - np.abs(times)) / tuning.TAPERED_SHARE, 1)) ** 2
    series = np.fft.irfft(transform, n)
    series -= np.average(series, weights=taper)
    series -= times * ((taper * times) @ series / ((taper * times) @ times))
    return np.fft.rfft(taper * series)
