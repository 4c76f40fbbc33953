"""The expected increment ratio and its covariance (Bardet and Dola 2012, eq. 2.5 to 2.7)."""

import math
from functools import cache
from importlib.resources import files

import numpy as np

from streamlrd._jit import helper, kernel
from streamlrd._types import Floats
from streamlrd.inference.reference import NODES, grid_position

MULTIPLES = 24
TABLE_WINDOWS = (3, 16)
LOWEST_D, HIGHEST_D = -0.499, 1.499


@kernel
def correlation(d: float) -> float:
    """rho(d) of eq. 2.7, written so that the 0/0 at d = 1/2 cancels."""
    e = d - 0.5 if d != 0.5 else 1e-300
    return 9 * math.expm1(e * math.log(9)) / (8 * math.expm1(e * math.log(4))) - 2


def expected_ratio(d: float) -> float:
    """Lambda_0(d)."""
    rho = correlation(d)
    odds = math.sqrt((1 + rho) / (1 - rho))
    return (2 * math.atan(odds) + odds * math.log(2 / (1 + rho))) / math.pi


@cache
def ratio_curve() -> Floats:
    """Rows of d and Lambda_0(d), fine enough to invert by interpolation."""
    grid = LOWEST_D + (HIGHEST_D - LOWEST_D) * np.sin(np.linspace(0, np.pi / 2, 2001))
    return np.array([grid, [expected_ratio(d) for d in grid]])


@helper
def invert(curve: Floats, ratio: float) -> tuple[float, float]:
    """The d with this expected ratio, held within the range, and the slope of Lambda_0 there."""
    low, high = 0, curve.shape[1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if curve[1, middle] <= ratio else (low, middle)
    slope = (curve[1, high] - curve[1, low]) / (curve[0, high] - curve[0, low])
    d = min(max(curve[0, low] + (ratio - curve[1, low]) / slope, LOWEST_D), HIGHEST_D)
    return d, min(slope, 0.5)  # The slope diverges at 3/2, which would make the error vanish.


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


@helper
def fill_covariance(table: Floats, d: float, m: int, counts: Floats, covariance: Floats) -> None:
    """The lower triangle of the covariance of IR(m), IR(2m), ..., which have `counts` terms."""
    node, share = grid_position(d)
    small, large = TABLE_WINDOWS
    coarse = min(max((1 / small - 1 / m) / (1 / small - 1 / large), 0.0), 1.0)
    for i in range(len(counts)):
        for j in range(i + 1):
            gamma = 0.0
            for base in range(2):
                at_d = (1 - share) * table[base, node, i, j] + share * table[base, node + 1, i, j]
                gamma += at_d * (coarse if base else 1 - coarse)
            scale = max(m, small) / max(counts[i], counts[j])
            covariance[i, j] = gamma * scale
