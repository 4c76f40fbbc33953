"""The adaptive increment-ratio estimator and its chi-square test (Bardet and Dola 2012).

The ratios are averaged first and inverted once. That is the paper's estimator to first order,
and stays well behaved when a single ratio falls outside the range of Lambda_0.
"""

import math
from functools import cache, lru_cache
from importlib.resources import files
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, gamma

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.fits import Fits, gathered
from streamlrd.core.inputs import whole_number
from streamlrd.core.lines import fit_lines, whiten
from streamlrd.core.result import row_tuples
from streamlrd.core.screening import Batch
from streamlrd.ratio.ratios import ratios_of
from streamlrd.wavelet.method import shifted_scale
from streamlrd.wavelet.reference import NODES, at_d

FEWEST_TERMS = 16  # With fewer, a mean of ratios is far from normal.
LEAST_WINDOW = 8  # Smaller ones inform the choice and the error, but short memory biases them.
# A tilt or misfit at this level shows a bias. The base then goes four steps, a factor of 4, past
# where it last shows. Fewer leave bias on ARFIMA, ARMA and cusp spectra; more gain little.
BIAS_LEVEL, STEPS_PAST_BIAS = 0.01, 4
# The prior odds of short memory, and the squared z-score of a tilt that leaves them unchanged:
# the least that keep coverage on X4 above 85%.
SHORT_MEMORY_ODDS, NEUTRAL_TILT = 0.008, 2.5
# The bias term counts some noise again. This share of the GLS variance covers 95% on X1 to X3.
OVERLAP = 0.89
# The central limit theorem fails at d = 5/4. The variance grows at this rate from a little below.
SLOW_FROM, SLOW_GROWTH = 1.2, 4.0
ARFIMA_WINDOW = 1.4  # The GLS mean acts as one window of this many times the base.
# The longest windows have heavier tails than Gamma says; this sets the test's size.
HEAVY_TAILS = 4
# A ratio cancels a slowly changing scale, so its variance grows only as this power of an energy's.
CLUSTERING_POWER = 0.25
REACH = 2.0  # The frequency at which a ratio's filter peaks, times its window.


# The expected increment ratio and its covariance (Bardet and Dola 2012, eq. 2.5 to 2.7).

MULTIPLES = 24  # The paper's p = 1.5 log N, for up to 17 million values.
TABLE_WINDOWS = (3, 16)  # The base windows at which Gamma was simulated.
LOWEST_D, HIGHEST_D = -0.499, 1.499


def correlation(d: Any) -> Floats:
    """rho(d) of eq. 2.7, written so that the 0/0 at d = 1/2 cancels."""
    e = d - 0.5 + 1e-300
    return 9 * np.expm1(e * math.log(9)) / (8 * np.expm1(e * math.log(4))) - 2


def expected_ratio(d: Any) -> Floats:
    """Lambda_0(d), eq. 2.6."""
    rho = correlation(d)
    odds = np.sqrt((1 + rho) / (1 - rho))
    return (2 * np.arctan(odds) + odds * np.log(2 / (1 + rho))) / math.pi


@cache
def _ratio_curve() -> tuple[Floats, Floats, Floats]:
    """d, Lambda_0(d) and its slope, on a grid fine enough to invert by interpolation."""
    grid = LOWEST_D + (HIGHEST_D - LOWEST_D) * np.sin(np.linspace(0, np.pi / 2, 2001))
    ratios = expected_ratio(grid)
    return grid, ratios, np.diff(ratios) / np.diff(grid)


def invert(ratio: Floats) -> tuple[Floats, Floats]:
    """The d with this expected ratio, held within the range, and the slope of Lambda_0 there."""
    grid, ratios, slopes = _ratio_curve()
    below = np.searchsorted(ratios[1:-1], ratio, "right")
    d = (grid[below] + (ratio - ratios[below]) / slopes[below]).clip(LOWEST_D, HIGHEST_D)
    # The slope diverges at 3/2, which would make the error vanish.
    return d, np.minimum(slopes[below], 0.5)


@cache
def gamma_table() -> Floats:
    """Gamma by base window, by d. `replay/tuning/ir_table.py` writes the file."""
    with files(__package__).joinpath("ir_gamma.csv").open() as lines:
        triangles = np.loadtxt(lines, delimiter=",")
    table = np.empty((len(triangles), MULTIPLES, MULTIPLES))
    rows, columns = np.triu_indices(MULTIPLES)
    table[:, rows, columns] = table[:, columns, rows] = triangles
    table *= 1 + 1e-3 * np.eye(MULTIPLES)  # More than the rounding to four digits can take away.
    return table.reshape(len(TABLE_WINDOWS), NODES, MULTIPLES, MULTIPLES)


def gamma_at(bases: Ints, p: int) -> Floats:
    """m Gamma_p by base window m, then by d. Between the table's windows it is linear in 1 / m."""
    small, large = TABLE_WINDOWS
    coarse = ((1 / small - 1 / bases) / (1 / small - 1 / large)).clip(0, 1)[:, None, None, None]
    fine_table, coarse_table = gamma_table()[..., :p, :p]
    lengths = np.maximum(bases, small)[:, None, None, None]
    return ((1 - coarse) * fine_table + coarse * coarse_table) * lengths


def covariance(gamma: Floats, base: Ints, d: Floats, counts: Floats) -> Floats:
    """That of IR(m), IR(2m), ..., which have `counts` terms; eq. 2.5. `base` indexes `gamma`."""
    tabled = at_d(gamma.reshape(-1, *gamma.shape[2:]), d, base * NODES)
    return tabled / np.maximum(counts[:, :, None], counts[:, None])


_BASE_WINDOWS = np.sort(np.outer([3, 4], 2 ** np.arange(24)).ravel())
_FEWEST_MULTIPLES = 4  # A mean and a tilt then leave two degrees of freedom.
_TOO_FLAT = "the series is almost constant: too few increment ratios exist"
# Candidate biases, closer together near zero, and the width of each one's cell.
_STEPS = np.delete(np.arange(-20.0, 41), 20)
_BIASES, _WIDTHS = _STEPS * np.abs(_STEPS) / 1600, np.abs(_STEPS) / 800


def multiples(n: int) -> int:
    """The paper's p."""
    return min(int(1.5 * math.log(n)), MULTIPLES)


def _longest_window(period: float) -> float:
    return period * REACH / (2 * math.pi)


def _base_windows(n: int, p: int) -> Ints:
    longest = min(n / (6 * p), max(n**0.5 / 4, 12))
    return _BASE_WINDOWS[: max(np.searchsorted(_BASE_WINDOWS, longest, "right"), 1)]


@lru_cache(maxsize=64)
def ratio_windows(n: int, p: int) -> Ints:
    """Every window that a sample of up to n values needs."""
    # A shorter sample, with a smaller p, may reach further.
    return np.unique(np.outer(_base_windows(n, max(p - 1, 1)), np.arange(1, p + 1)))


class Candidates(NamedTuple):
    bases: Ints
    columns: Ints  # Where each one's multiples lie among the `ratio_windows`.
    shifted: Ints  # Where the paper's shift takes each.
    gamma: Floats


@lru_cache(maxsize=16)
def candidates(n: int, p: int, capacity: tuple[int, int], longest: float) -> Candidates:
    bases = _base_windows(n, p if longest == math.inf else multiples(n))
    bases = bases[: max(np.count_nonzero(bases * p <= _longest_window(longest)), 1)]
    columns = np.searchsorted(ratio_windows(*capacity), np.outer(bases, np.arange(1, p + 1)))
    targets = np.log([max(shifted_scale(m, n, p), LEAST_WINDOW) for m in bases])
    shifted = np.abs(np.log(bases) - targets[:, None]).argmin(axis=1)
    return Candidates(bases, columns, shifted, gamma_at(bases, p))


class Pooled(NamedTuple):
    """PGLS on the windows m, 2m, ..., pm. The tilt is the slope of d on the log of the window."""

    d: Floats
    variance: Floats
    misfit: Floats  # Infinite if a window has too few terms.
    tilt: Floats
    tilt_variance: Floats


def pool(ratios: Floats, counts: Floats, gamma: Floats, base: Ints, pilot: Floats) -> Pooled:
    """The GLS mean of section 3, and its residual form."""
    columns = np.ones((len(ratios), 3, ratios.shape[1]))
    columns[:, 1], columns[:, 2] = np.log(np.arange(1, ratios.shape[1] + 1)), ratios
    white = whiten(covariance(gamma, base, pilot, np.maximum(counts, 1)), columns)
    line, (information, _, total) = fit_lines(white), np.vecdot(white, white[:, :1]).T
    d, slope = invert(total / information)
    enough = counts.min(axis=1) >= FEWEST_TERMS
    misfit = np.where(enough, line.misfit + line.slope**2 / line.variance, np.inf)
    return Pooled(
        d, 1 / (information * slope**2), misfit, line.slope / slope, line.variance / slope**2
    )


def squared_bias(d: Floats, tilt: Floats, tilt_variance: Floats, odds: Floats, m: Ints) -> Floats:
    """The expected squared bias from short memory, given the tilt of d across the windows.

    Short memory adds a constant to the variance of a sum of m values. If that is a share s of
    the variance, rho + 2/3 shrinks by 1 - s, and then grows with log m at the rate (2d + 1) s.
    So every true d implies a share and a tilt, and the observed tilt weights them.
    """
    seen = correlation(d) + 2 / 3
    d_per_share = seen / ((correlation(d + 1e-4) + 2 / 3 - seen) / 1e-4)
    truth = d[:, None] + _BIASES
    share = 1 - seen[:, None] / (correlation(truth) + 2 / 3)
    implied = (2 * truth + 1) * share * d_per_share[:, None]
    prior = (odds / d_per_share)[:, None] * _WIDTHS / np.maximum(np.abs(share), 0.1)
    likelihood = np.exp(-((tilt[:, None] - implied) ** 2) / (2 * tilt_variance[:, None]))
    weights = np.where(np.abs(truth - 0.5) < 1, prior * likelihood, 0.0)
    total = np.exp(-(tilt**2) / (2 * tilt_variance)) + 1e-300 + weights.sum(axis=1)
    # Plain ARFIMA with d < 0 has such a constant too, which fades too slowly to show as a tilt.
    arfima_share = gamma(1 + d) / gamma(-d) / (ARFIMA_WINDOW * m) ** (2 * d + 1)
    own = np.where(d < 0, (arfima_share * d_per_share) ** 2, 0.0)
    return np.vecdot(weights, _BIASES**2) / total + own


def _stderr(chosen: Pooled, finest: Pooled, m: Ints, p: int) -> Floats:
    # A misfit or a tilt at the finest windows is evidence of short memory. A gross misfit also
    # means that more than a constant is at work, so the tilt says less about the bias.
    misfit = np.where(np.isinf(finest.misfit), 2 * p, np.maximum(finest.misfit, 2 * p))
    tilted = finest.tilt**2 / finest.tilt_variance - NEUTRAL_TILT
    odds = SHORT_MEMORY_ODDS * np.exp(np.minimum(np.maximum(misfit - 2 * p, tilted), 20.0))
    tilt_variance = chosen.tilt_variance * (misfit / (2 * p)) ** 2
    bias = squared_bias(chosen.d, chosen.tilt, tilt_variance, odds, m)
    slow = SLOW_GROWTH * np.maximum(chosen.d - SLOW_FROM, 0.0)
    return np.sqrt(chosen.variance * (OVERLAP + slow) + bias)


def _clear_of_bias(each: Pooled, count: int, p: int) -> Ints:
    """For each sample, the least of `count` bases to use, if a bias shows at the finest.

    A bias stops being significant while it still exceeds the error, so this goes some way further.
    """
    tilted = each.tilt**2 / each.tilt_variance > chdtri(1, BIAS_LEVEL)
    biased = (tilted | (each.misfit > chdtri(p - 1, BIAS_LEVEL))).reshape(-1, count)
    run, usable = biased.cumprod(axis=1).sum(axis=1), np.isfinite(each.misfit).reshape(-1, count)
    coarsest = usable.cumprod(axis=1).sum(axis=1) - 1
    return np.where(run > 0, np.minimum(run + STEPS_PAST_BIAS, coarsest), 0)


@np.errstate(all="ignore")
def fit_ratios(
    measured: Floats, n: int, p: int, capacity: tuple[int, int], longest: float = math.inf
) -> Fits:
    """`measured` has each sample's ratios and counts, at the windows `ratio_windows(*capacity)`."""
    p = int(min(p, max(_longest_window(longest) / _BASE_WINDOWS[0], _FEWEST_MULTIPLES)))
    bases, columns, shifted, gamma = candidates(n, p, capacity, longest)
    ratios, counts = (measured[:, row, columns].reshape(-1, p) for row in (0, 1))
    base = np.tile(np.arange(len(bases)), len(measured))
    each = pool(ratios, counts, gamma, base, invert((ratios[:, 0] + ratios[:, 1]) / 2)[0])
    starts = np.arange(0, len(base), len(bases))
    best = (each.misfit.reshape(-1, len(bases)) * bases).argmin(axis=1)  # Eq. 3.1: no factor N/m.
    best = np.where(np.isinf(each.misfit[starts + shifted[best]]), best, shifted[best])
    rows = starts + np.maximum(best, _clear_of_bias(each, len(bases), p))
    chosen, m = pool(ratios[rows], counts[rows], gamma, base[rows], each.d[rows]), bases[base[rows]]
    statistic = np.maximum(chosen.misfit, 0.0) / (1 + p * m / (HEAVY_TAILS * counts[rows, 0]))
    windows = [tuple(range(each, each * p + 1, each)) for each in m.tolist()]
    observed = row_tuples(invert(ratios[rows])[0], repeat(0), repeat(p))
    return Fits(
        "ir",
        np.where(np.isinf(chosen.misfit), np.nan, chosen.d),
        _stderr(chosen, Pooled(*(figure[starts] for figure in each)), m, p),
        lambda: (windows, observed, [(d,) * p for d in chosen.d.tolist()]),
        _TOO_FLAT,
        test=(statistic, np.full(len(m), p - 1)),
        reach=REACH,
    )


def fit_single_ratio(measured: Floats, m: int) -> Fits:
    """The estimator of Surgailis, Teyssière and Vaičiulis (2008), on one window."""
    (d, slope), counts = invert(measured[:, 0, 0]), measured[:, 1]
    table = gamma_at(np.array([m]), 1)
    variance = covariance(table, np.zeros(len(d), int), d, np.maximum(counts, 1))[:, 0, 0]
    stderr = np.where(counts[:, 0] >= FEWEST_TERMS, np.sqrt(variance) / slope, np.nan)
    return Fits(
        "ir",
        d,
        stderr,
        lambda: gathered(((m,), (each,), (each,)) for each in d),
        _TOO_FLAT,
        reach=REACH,
    )


def fit_measured(measured: Floats, batch: Batch, p: int, capacity: tuple[int, int]) -> Fits:
    fits = fit_ratios(measured, batch.n, p, capacity, batch.longest)
    return batch.widened(fits._replace(refit=fit), CLUSTERING_POWER)


def fit(batch: Batch, ir_window: int | None = None, p: int | None = None) -> Fits:
    n, p = batch.n, p or multiples(batch.n)
    if ir_window is None:
        measured = ratios_of(batch.windows, ratio_windows(n, p))
        return fit_measured(measured, batch, p, (n, p))
    m = whole_number("ir_window", ir_window, 1, n // 6)
    return fit_single_ratio(ratios_of(batch.windows, np.array([m])), m)
