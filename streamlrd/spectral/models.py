"""The models of a log spectrum that are weighed against each other, with their priors.

Each is a Gaussian law: log f = mean + sum of theta_k * loading_k, with every theta_k standard
normal, and d = its own mean + its deviation * the last theta. A family such as ARMA(1,1) is cut
into cells, in each of which that is nearly true. Below, z = exp(i * frequency).
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.simulation.aliasing import aliased_power_law
from streamlrd.spectral.bands import slopes

# The prior weight of each family, from `python -m replay.tuning.priors`. That of a slow AR(1) is
# three times as much, and that of noise half as much again. Each hides the true d, so an interval
# should allow for it wherever the data cannot rule it out.
WEIGHTS = {
    "ARFIMA": 1.0, "fGn": 0.62, "AR(1)": 0.55, "slow AR(1)": 0.026, "ARMA(1,1)": 0.96, "cusp": 0.17,
    "noise": 0.117, "short memory": 0.13, "rough at fine scales": 0.37, "rough": 0.15,
    "plus AR(1)": 0.094,
}  # fmt: skip
# The log density of d in the same script's processes, at these values and straight between them.
D_KNOTS = (-1.5, -1.0, -0.4, 0.0, 0.4, 0.7, 1.1, 2.0, 3.0)
_D_PRIOR = (-6.0, -3.9, -1.9, 0.1, -0.1, -1.4, -1.3, -3.9, -8.0)
_ANY_D, _ANY_LEVEL = (0.3, 2.0), 30.0  # So broad that they are flat.
_OCTAVES, _CURVES = 1.5, 20  # Over which the smooth error is correlated; and its terms.
_UNSEEN = 0.4  # Standard errors. A shape this small moves a log evidence by about 0.1.
CELL = 0.5  # The deviation of a cell, over the distance to the next.
_FLEXIBLE = 3  # The model with a smooth error about whose fit the others are linearised.
ROUGHNESS = (0.05, 0.15, 0.4, 1.0)  # Its deviations: the errors of 400 frequencies to 1.
# Where something is added to the memory, d is cut into cells too: each one's mean and deviation.
_CELLS_OF_D = (0.18, 0.07), (0.38, 0.1), (0.7, 0.15), (1.05, 0.15)
_ADDED_POLES = 0.35, 0.7, 1.1  # As atanh: the mean in `replay/families.py`, and a deviation off.
_NODES, _NODE_WEIGHTS = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6  # Gauss-Hermite


@dataclass(frozen=True)
class Models:
    """Models side by side. `log_priors` are within the family, and over a flat prior on d."""

    families: tuple[str, ...]
    log_priors: Floats
    d: Floats  # Rows of mean and deviation.
    means: Floats  # By model and band.
    loadings: Floats  # By model, parameter and band.
    roughness: Floats  # The deviation of the smooth error.

    def columns(self) -> tuple[Floats, ...]:
        return self.log_priors, self.d, self.means, self.loadings, self.roughness

    def only(self, chosen: int) -> "Models":
        return Models((self.families[chosen],), *(own[[chosen]] for own in self.columns()))

    @cached_property
    def rows(self) -> Floats:
        """Each loading, and then minus the mean: by model and band."""
        return np.concatenate([self.loadings.swapaxes(0, 1), -self.means[None]], dtype=float).copy()

    @cached_property
    def products(self) -> list[Floats]:
        """Each of those rows, times those up to it."""
        return [
            (row * self.rows[: k + 1]).reshape(-1, row.shape[1]) for k, row in enumerate(self.rows)
        ]


def log_prior_of_d(d: Floats) -> Floats:
    return np.interp(d, D_KNOTS, _D_PRIOR)


def fgn(d: Floats, frequencies: Floats) -> Floats:
    """|1 - z|^2 sum |f + 2 pi k|^(-2d - 2) (Beran 1994, eq. 2.17); from d = 1/2, its sum, fBm."""
    is_path = d > 0.5
    aliased = aliased_power_law(frequencies, 2 * np.maximum(d - is_path, -0.49) + 2)
    return np.log(aliased) + (is_path - 1) * slopes(frequencies)


def _root(atanh: Floats, frequencies: Floats) -> Floats:
    """-log |1 - r z|^2, for the root r = tanh(atanh)."""
    root = np.tanh(atanh)
    return -np.log((1 - root) ** 2 + 4 * root * np.sin(frequencies / 2) ** 2)


def _cells(
    family: str,
    spectrum: Callable[[Floats, Floats], Floats],
    cells: Sequence[tuple[float, ...]],
    tilt: Floats | None = None,
    law: tuple[float, float] = _ANY_D,
) -> Models:
    """A cell is its prior weight, and the mean and the deviation of each of two parameters.

    The spectrum is expanded in Hermite polynomials of both, up to the second degree. If d only
    adds a `tilt`, it is a third parameter; otherwise it is the second.
    """
    weights, *laws = np.array(cells).T
    first, second = np.array(list(product(_NODES, _NODES))).T
    nodes = (
        (mean[:, None] + deviation[:, None] * own)[..., None]
        for mean, deviation, own in ((*laws[:2], first), (*laws[2:], second))
    )
    squares = (np.array([first, second]) ** 2 - 1) / np.sqrt(2)
    basis = np.array([first**0, *squares, first * second, first, second])
    terms = basis * np.outer(_NODE_WEIGHTS, _NODE_WEIGHTS).ravel() @ spectrum(*nodes)
    means, level = terms[:, 0], np.full_like(terms[:, :1], _ANY_LEVEL)
    if tilt is None:
        d, rows = np.transpose(laws[2:]), [level, 0 * level, terms[:, 1:]]
    else:
        d, means = np.tile(law, (len(cells), 1)), means + law[0] * tilt
        rows = [level, terms[:, 1:], 0 * level + law[1] * tilt]
        weights = weights * np.sqrt(2 * np.pi) * law[1]
    return Models((family,) * len(cells), np.log(weights), d, means, np.hstack(rows), 0 * weights)


def _on_a_grid(low: float, high: float, count: int, law: tuple[float, float]) -> list[Floats]:
    """Cells that add up to a normal law: rows of weight, mean and deviation."""
    means, step = np.linspace(low, high, count, retstep=True)
    weights = np.exp(-np.hypot(1, (means - law[0]) / law[1]) * 1.5)
    return list(np.column_stack([weights / weights.sum(), means, np.full(count, step * CELL)]))


def _parametric(f: Floats) -> list[Models]:
    sine = slopes(f)

    def arma(pole: Floats, zero: Floats) -> Floats:
        return _root(pole, f) - _root(zero, f)

    def noisy(crossing: Floats, d: Floats) -> Floats:
        """White noise, as loud as the memory is at the frequency exp(crossing)."""
        return np.logaddexp(d * (sine + 2 * crossing), 0)

    def summed(pole: float) -> Callable[[Floats, Floats], Floats]:
        """An added AR(1), whose innovations have this log variance over the memory's."""
        return lambda ratio, d: np.logaddexp(d * sine, ratio + _root(np.array(pole), f))

    poles, zeros = _on_a_grid(-1.3, 1.3, 6, (0.2, 0.7)), _on_a_grid(-1.3, 1.3, 5, (0.0, 0.7))
    sums = [(0.25 / 6, ratio, 0.6, *d) for ratio in (-0.6, 0.7) for d in _CELLS_OF_D[:2]]
    crossings = _on_a_grid(-4.0, 2.0, 6, (0.0, 1.8))
    return [
        _cells("ARFIMA", arma, [(1, 0, 0, 0, 0)], sine),
        _cells(
            "fGn",
            lambda _, d: fgn(d, f),
            [(0.2, 0, 0, d, 0.08) for d in (-0.34, -0.16, 0.0, 0.18, 0.35, 0.66, 0.85, 1.08, 1.33)],
        ),
        _cells("AR(1)", arma, [(*own, 0, 0) for own in _on_a_grid(-1.4, 1.2, 7, (0.2, 0.7))], sine),
        # With a root near 1, d - 1 fits as well as d. So here d is held near short memory.
        _cells(
            "slow AR(1)",
            arma,
            [(1 / 3, own, 0.25, 0, 0) for own in (1.6, 2.1, 2.6)],
            sine,
            (0.1, 0.2),
        ),
        _cells(
            "ARMA(1,1)",
            arma,
            [(a[0] * b[0], *a[1:], *b[1:]) for a, b in product(poles, zeros)],
            sine,
        ),
        _cells(
            "cusp",
            lambda size, power: np.log1p(np.exp(size) * f**power),
            [(1, 0, 0.6, 1.05, 0.15)],
            -2 * np.log(f),
        ),
        *(_cells("plus AR(1)", summed(pole), sums) for pole in _ADDED_POLES),
        _cells(
            "noise",
            noisy,
            [
                (0.25 * own[0], *own[1:], d, deviation)
                for own in crossings
                for d, deviation in _CELLS_OF_D
            ],
        ),
    ]


def _principal(loadings: Floats, f: Floats) -> Floats:
    """The same laws, by the principal components that would show above the sampling error."""
    counts = np.gradient(f) / f[0]  # Roughly, in each band.
    variances, components = np.linalg.eigh(loadings * counts @ loadings.mT)
    return (components.mT @ loadings)[:, variances.max(axis=0) > _UNSEEN**2]


def _smooth_error(f: Floats) -> Models:
    """ARFIMA, times exp(cosines) for any mild short memory (Bloomfield 1973), times exp(g).

    g is a Matern curve in the log frequency. In some models it fades as f^2 below a corner, as
    any smooth short memory does. In the others no frequency is free of it.
    """
    lags = np.arange(1, 7)[:, None]
    cosines, sine = np.cos(lags * f) * 2 / lags * 0.55**lags, slopes(f)
    apart = abs(np.log2(f[:, None] / f)) / _OCTAVES
    variances, curves = np.linalg.eigh((1 + apart) * np.exp(-apart))
    curves = (curves * np.sqrt(np.maximum(variances, 0))).T[-_CURVES:]
    sizes = [("short memory", 1.0, 0 * f)]
    sizes += [("rough", 1 / len(ROUGHNESS), size + 0 * f) for size in ROUGHNESS]
    sizes += [
        ("rough at fine scales", 1 / 6, size / (1 + (corner / f) ** 2))
        for size, corner in product((1.0, 4.0), (1.5, 0.5, 0.15))
    ]
    families, weights, errors = zip(*sizes, strict=True)
    shapes = _principal(np.array([[*cosines, *own * curves] for own in errors]), f)
    loadings = [[_ANY_LEVEL + 0 * f, *own, _ANY_D[1] * sine] for own in shapes]
    return Models(
        families,
        np.log(np.array(weights) * np.sqrt(2 * np.pi) * _ANY_D[1]),
        np.tile(_ANY_D, (len(sizes), 1)),
        np.tile(_ANY_D[0] * sine, (len(sizes), 1)),
        np.array(loadings),
        np.array(errors)[:, len(f) // 2],
    )


def power_laws(frequencies: Floats, odds: float) -> Models:
    """For a range of scales: f^(-2d), and ARFIMA at these odds. They differ only at the finest."""
    return _joined(
        _cells("ARFIMA", lambda zero, _: zero * frequencies, [(weight, 0, 0, 0, 0)], tilt)
        for weight, tilt in ((1, -2 * np.log(frequencies)), (odds + 1e-9, slopes(frequencies)))
    )


def _joined(parts: Iterable[Models]) -> Models:
    families, *columns = zip(*((own.families, *own.columns()) for own in parts), strict=True)
    return Models(sum(families, ()), *map(np.concatenate, columns))


@lru_cache(maxsize=16)
def models_at(frequencies: tuple[float, ...]) -> tuple[tuple[Models, ...], Models]:
    """Those with a few parameters, and those with a smooth error; and one that can fit anything."""
    rough = _smooth_error(np.array(frequencies))
    return (_joined(_parametric(np.array(frequencies))), rough), rough.only(_FLEXIBLE)
