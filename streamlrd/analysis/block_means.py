"""The law of a mean or a slope, given block means, with d and the short memory integrated out.

Means of long blocks are nearly fractional Gaussian noise, whatever the short memory (Beran 1994,
section 2.3). So they are y = X b + e, with cov(e) = s^2 (K_d + w I + r D), where w I is added noise
and r D, with D = tridiag(-1, 2, -1), is the first-order effect of short memory. With flat priors on
b and log s, each (d, w, r) gives a Student t for b, weighted by its restricted likelihood.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.special import stdtr, stdtrit

from streamlrd.core.arrays import Floats
from streamlrd.core.container import picklable, stored_array
from streamlrd.core.inputs import whole_number

# So there are at least 48. `python -m replay.accuracy.means` gives their coverage.
MOST_BLOCKS = 96


class Blocks:
    """By block: how many values are present, the sum of their steps, and the sum of their values.

    Values are counted from the first, so that a large offset costs no precision.
    """

    def __init__(self) -> None:
        self.sums = np.zeros((3, MOST_BLOCKS))
        self.clock, self.length = 0, 1
        self.origin, self.total, self.squares = 0.0, 0.0, 0.0

    @property
    def n(self) -> int:
        return int(self.sums[0].sum())

    def add(self, values: Floats) -> "Blocks":
        """Sums run in order, so the split into calls changes nothing."""
        while len(values):
            if self.clock == self.length * MOST_BLOCKS:
                pairs = self.sums[:, ::2] + self.sums[:, 1::2]
                self.sums, self.length = np.hstack([pairs, 0 * pairs]), 2 * self.length
            room = self.length * MOST_BLOCKS - self.clock
            own, values = values[:room], values[room:]
            (present,) = (own == own).nonzero()
            if len(present) and not self.squares and not self.n:
                self.origin = float(own[present[0]])
            steps, centred = self.clock + present, own[present] - self.origin
            numbers = steps // self.length
            for k, terms in enumerate((1.0, steps.astype(float), centred)):
                np.add.at(self.sums[k], numbers, terms)
            self.total = float(np.concatenate(([self.total], centred)).cumsum()[-1])
            self.squares = float(np.concatenate(([self.squares], centred**2)).cumsum()[-1])
            self.clock += len(own)
        return self

    @property
    def numbers(self) -> np.ndarray:
        """Of the blocks that hold a value."""
        return np.flatnonzero(self.sums[0])

    def means(self) -> tuple[Floats, Floats, Floats]:
        """Each such block's count, mean step, and mean value less `origin`."""
        counts, steps, values = self.sums[:, self.numbers]
        return counts, steps / counts, values / counts

    @property
    def average(self) -> float:
        return self.origin + self.total / self.n

    @property
    def variance(self) -> float:
        """Of the single values."""
        return float((self.squares - self.total**2 / self.n) / max(self.n - 1, 1))

    def dump(self) -> dict[str, Any]:
        return {**vars(self), "sums": self.sums.ravel()}

    def load(self, stored: dict[str, Any]) -> "Blocks":
        self.sums = stored_array(stored["sums"], self.sums.size).reshape(3, -1).copy()
        self.length = whole_number("length", stored["length"], 1, 2**55)
        self.clock = whole_number("clock", stored["clock"], 0, self.length * MOST_BLOCKS)
        self.origin, self.total, self.squares = (
            float(stored[name]) for name in ("origin", "total", "squares")
        )
        return self


D_GRID = np.arange(-0.4875, 1.45, 0.025)
# A fit is smooth in d, so it is made at Chebyshev's points, and interpolated to the grid.
_POINTS = chebpts1(12)
_D_NODES = D_GRID.mean() + np.ptp(D_GRID) / 2 * _POINTS
_TO_GRID = chebvander(np.linspace(-1, 1, len(D_GRID)), 11) @ np.linalg.inv(chebvander(_POINTS, 11))
# Rows of w, r and the prior weight.
# `python -m replay.accuracy.means` scores these and the two below.
_SHAPES = np.array(
    [
        (0, 0, 0.6),
        (0.4, 0, 0.08),
        (2, 0, 0.04),
        (10, 0, 0.02),
        (0, -0.07, 0.12),
        (0, -0.14, 0.08),
        (0, 0.3, 0.06),
    ]
)
# The d of all scales guides that of the blocks. It may be off by this much more than it claims,
# and with this chance it says nothing of them.
_SLACK, _NO_GUIDE = 0.02, 0.05


@picklable
class Law(NamedTuple):
    """A mixture of Student t laws, and the posterior of d."""

    weights: Floats
    centres: Floats
    scales: Floats
    dof: int
    d: float
    chance_of_wandering: float

    def below(self, x: float) -> float:
        return float(self.weights @ stdtr(self.dof, (x - self.centres) / self.scales))

    def quantile(self, p: float) -> float:
        """It lies between those of the parts."""
        from scipy.optimize import brentq  # Slow to import.

        middle, unit = float(self.weights @ self.centres), float(self.weights @ self.scales)
        own = self._replace(centres=(self.centres - middle) / unit, scales=self.scales / unit)
        parts = own.centres + own.scales * stdtrit(self.dof, p)
        root = brentq(lambda x: own.below(x) - p, parts.min() - 1, parts.max() + 1, xtol=1e-9)
        return middle + unit * float(root)


def covariances(numbers: np.ndarray, d: Floats = D_GRID) -> Floats:
    """K_d for each d, with neighbours' differences of variance 2.

    Above d = 1/2 it is a generalised covariance, which holds for contrasts (Matheron 1973).
    """
    lags, power = np.arange(numbers[-1] + 2.0), 2 * d[:, None] + 1
    own = (lags + 1) ** power - 2 * lags**power + abs(lags - 1) ** power
    own /= own[:, :1] - own[:, 1:2]
    own -= 20 * own[:, -1:] * (d[:, None] > 0.5)  # A constant, so that it inverts well.
    return own[:, abs(numbers[:, None] - numbers)]


def _power_at_nyquist(d: Floats) -> Floats:
    """Of K_d. It is the unit of r, so that every model's spectrum stays positive."""
    signs = np.hanning(32) * (-1) ** np.arange(32)
    return covariances(np.arange(32), d) @ signs @ signs / (signs @ signs)


def _log_prior(guide: Floats | None) -> Floats:
    """`guide` is a normal mixture for d, as rows of weight, mean and standard deviation."""
    if guide is None:
        return np.zeros(len(D_GRID))
    weights, means, deviations = guide.T
    deviations = np.hypot(deviations, _SLACK)
    density = np.exp(-(((D_GRID[:, None] - means) / deviations) ** 2) / 2) @ (weights / deviations)
    return np.log((1 - _NO_GUIDE) * density / (density.sum() + 1e-300) + _NO_GUIDE / len(D_GRID))


def _short_memory(blocks: Blocks) -> tuple[Floats, Floats]:
    """The noise by shape and block, and D. A block with few values has more noise."""
    numbers, counts, w = blocks.numbers, blocks.means()[0], _SHAPES[:, :1]
    noise = w + (1 + w) * np.maximum(np.median(counts) / counts - 1, 0)
    return noise, 2 * np.eye(len(counts)) - (abs(numbers[:, None] - numbers) == 1)


def _models(blocks: Blocks) -> Iterator[Floats]:
    """The covariance under each d of the nodes, and each shape."""
    noise, second = _short_memory(blocks)
    diagonals, shapes = noise[:, None] * np.eye(len(second)), _SHAPES[:, 1, None, None] * second
    memories = covariances(blocks.numbers, _D_NODES)
    for memory, unit in zip(memories, _power_at_nyquist(_D_NODES), strict=True):
        yield from memory + unit * shapes + diagonals


def _on_grid(at_nodes: Floats) -> Floats:
    return (_TO_GRID @ at_nodes.reshape(len(_D_NODES), -1)).ravel()


def _regressed(y: Floats, design: Floats, blocks: Blocks) -> tuple[Floats, Floats, Floats, Floats]:
    """By generalised least squares: the log restricted likelihood, the first b, s^2 and var(b)."""
    both, dof = np.column_stack([design, y]), len(y) - design.shape[1]
    roots = [dpotrf(own.T, lower=True, overwrite_a=True)[0] for own in _models(blocks)]
    white = np.array([dtrtrs(root, both, lower=True)[0] for root in roots])
    products = white.mT @ white
    inverse = np.linalg.inv(products[:, :-1, :-1])
    b = np.einsum("mij,mj->mi", inverse, products[:, :-1, -1])
    squares = np.maximum(products[:, -1, -1] - np.sum(b * products[:, :-1, -1], axis=1), 1e-24)
    logs = np.linalg.slogdet(inverse)[1] - dof * np.log(squares)
    logs = logs / 2 - np.log([root.diagonal() for root in roots]).sum(axis=1)
    variances = (
        np.exp(_on_grid(np.log(own / dof))) for own in (squares, squares * inverse[:, 0, 0])
    )
    return _on_grid(logs), _on_grid(b[:, 0]), next(variances), next(variances)


def _mixed(logs: Floats, guide: Floats | None, centres: Floats, variances: Floats, dof: int) -> Law:
    """Models under which the quantity does not exist have a NaN variance."""
    d = np.repeat(D_GRID, len(_SHAPES))
    logs = logs + (_log_prior(guide)[:, None] + np.log(_SHAPES[:, 2])).ravel()
    weights = np.exp(logs - np.logaddexp.reduce(logs))
    kept = variances > 0
    own = np.exp(logs[kept] - np.logaddexp.reduce(logs[kept]))
    return Law(own, centres[kept], np.sqrt(variances[kept]), dof, weights @ d, weights @ (d > 0.5))


def _standardised(blocks: Blocks) -> tuple[Floats, float]:
    values = blocks.means()[2]
    unit = float(np.ptp(values)) or blocks.variance**0.5
    return (values - values.mean()) / unit, unit


def law_of_mean(blocks: Blocks, guide: Floats | None) -> Law:
    """Around the plain average a'y, whose variance is s^2 a'Ca."""
    counts, (y, unit) = blocks.means()[0], _standardised(blocks)
    logs, _, variances, _ = _regressed(y, np.ones((len(y), 1)), blocks)
    a, (noise, second) = counts / counts.sum(), _short_memory(blocks)
    short = np.outer(_power_at_nyquist(D_GRID), _SHAPES[:, 1]) * (a @ second @ a) + noise @ a**2
    variances *= ((covariances(blocks.numbers) @ a @ a)[:, None] + short).ravel()
    variances[np.repeat(D_GRID, len(_SHAPES)) > 0.5] = np.nan
    law = _mixed(logs, guide, np.zeros(len(logs)), variances, len(y) - 1)
    return law._replace(centres=law.centres + blocks.average, scales=law.scales * unit)


def law_of_slope(blocks: Blocks, guide: Floats | None, others: Floats | None = None) -> Law:
    """Per step. `others` has a row of block means for each further regressor."""
    steps, (y, unit) = blocks.means()[1], _standardised(blocks)
    columns = [(steps - steps.mean()) / blocks.clock, np.ones(len(y))]
    design = np.column_stack([*columns, *(() if others is None else others)])
    logs, b, _, variances = _regressed(y, design, blocks)
    law = _mixed(logs, guide, b, variances, len(y) - design.shape[1])
    per_step = unit / blocks.clock
    return law._replace(centres=law.centres * per_step, scales=law.scales * per_step)
