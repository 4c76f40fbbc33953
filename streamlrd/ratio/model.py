"""The expected increment ratio and its covariance (Bardet and Dola 2012, eq. 2.5 to 2.7)."""

import math
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.reference import NODES, at_d

MULTIPLES = 24
TABLE_WINDOWS = (3, 16)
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
    """Gamma by base window, by d. `replay/make_ir_table.py` writes the file."""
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
    return at_d(gamma.reshape(-1, *gamma.shape[2:]), d, base * NODES) / np.maximum(
        counts[:, :, None], counts[:, None]
    )
