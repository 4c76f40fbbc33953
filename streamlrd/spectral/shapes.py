"""The parts that model spectra are made of. Each gives a log spectrum, up to its level.

A part takes a row of parameters for each spectrum, and gives a row over the frequencies f, in
radians a step. Below, z = exp(i f).
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.reference import aliased_power_law
from streamlrd.spectral.bands import slopes

_MOST_LAGS = 10


class Grid:
    """Frequencies, with the `lowest` that the series has and the `top` of those that are fitted."""

    def __init__(self, frequencies: Floats, lowest: float, top: float = np.pi) -> None:
        self.frequencies, self.lowest, self.top = frequencies, lowest, top
        self.logs, self.slopes = np.log(frequencies), slopes(frequencies)

    @cached_property
    def waves(self) -> tuple[Floats, Floats]:
        """cos k f and sin k f, for k from 1."""
        angles = np.outer(np.arange(1, _MOST_LAGS + 1), self.frequencies)
        return np.cos(angles), np.sin(angles)


def arfima(d: Floats, grid: Grid) -> Floats:
    """|1 - z|^(-2d) (Granger and Joyeux 1980; Hosking 1981)."""
    return d * grid.slopes


def power_law(d: Floats, grid: Grid) -> Floats:
    """f^(-2d)."""
    return -2 * d * grid.logs


def fgn(d: Floats, grid: Grid) -> Floats:
    """|1 - z|^2 times the sum over k of |f + 2 pi k|^(-2d - 2) (Beran 1994, eq. 2.17)."""
    return np.log(aliased_power_law(grid.frequencies, 2 * d + 2)) - grid.slopes


def fbm(d: Floats, grid: Grid) -> Floats:
    """Fractional Brownian motion: the running sum of fractional Gaussian noise with d - 1."""
    return fgn(d - 1, grid) + grid.slopes


def coefficients(partials: Floats) -> Floats:
    """A stable polynomial's, from partial autocorrelations, by Durbin's (1960) recursion."""
    found = partials.copy()
    for k in range(1, partials.shape[1]):
        found[:, :k] -= partials[:, k, None] * found[:, k - 1 :: -1]
    return found


def moving_average(theta: Floats, grid: Grid) -> Floats:
    """|1 - sum c_k z^k|^2, where tanh(theta) are the partial autocorrelations of c."""
    own, (cosines, sines) = coefficients(np.tanh(theta)), grid.waves
    real, imaginary = 1 - own @ cosines[: own.shape[1]], own @ sines[: own.shape[1]]
    return np.log(real * real + imaginary * imaginary + 1e-300)


def autoregression(theta: Floats, grid: Grid) -> Floats:
    """The reciprocal of `moving_average`."""
    return -moving_average(theta, grid)


def cosines(theta: Floats, grid: Grid) -> Floats:
    """exp(sum theta_k cos k f) (Bloomfield 1973)."""
    return theta @ grid.waves[0][: theta.shape[1]]


def cusp(theta: Floats, grid: Grid) -> Floats:
    """1 + exp(theta) f."""
    return np.log1p(np.exp(theta) * grid.frequencies)


def peak(theta: Floats, grid: Grid) -> Floats:
    """A Gaussian bump in the log spectrum (Donoghue et al. 2020).

    The parameters are the logs of its height, of its centre, and of its width over its centre.
    """
    height, centre, width = np.exp(theta).T[:, :, None]
    return height * np.exp(-(((grid.frequencies / centre - 1) / width) ** 2) / 2)


def resonance(theta: Floats, grid: Grid) -> Floats:
    """A complex pair of AR roots, with the logs of their angle, and of their damping over it."""
    angle, damping = np.exp(theta).T[:, :, None]
    radius = np.exp(-angle * damping)
    sides = (
        1 + radius**2 - 2 * radius * np.cos(grid.frequencies + sign * angle) for sign in (1, -1)
    )
    return -np.log(np.multiply(*sides))


def roll_off(theta: Floats, grid: Grid) -> Floats:
    """The exponential of a polynomial in (f / top)^2, as in Andrews and Sun (2004)."""
    return theta @ np.minimum(grid.frequencies / grid.top, 2.0) ** np.array([[2], [4], [8]])


# What follows is added to the spectrum. Each also takes d.


def noise(theta: Floats, _d: Floats, grid: Grid) -> Floats:
    """An independent AR(1), with the log variance of its innovations and the atanh of its root."""
    return theta[:, :1] + autoregression(theta[:, 1:], grid)


def loud_noise(theta: Floats, d: Floats, grid: Grid) -> Floats:
    """White noise that hides the memory at all but the lowest exp(theta) frequencies."""
    return -2 * d * (theta + np.log(grid.lowest)) + 0 * grid.logs


def small_steps(theta: Floats, _d: Floats, grid: Grid) -> Floats:
    """exp(theta) / (n |1 - z|^2), the spectrum of level shifts (Hou and Perron 2014)."""
    return theta + np.log(grid.lowest) + grid.slopes


def slow_swing(theta: Floats, d: Floats, grid: Grid) -> Floats:
    """Power at the lowest frequencies alone, from a smooth trend or a few turns of a cycle.

    The parameters are the log of its height over the memory's, and of the frequencies it covers.
    """
    edge = theta[:, 1:] + np.log(grid.lowest)
    return theta[:, :1] - 2 * d * edge - np.logaddexp(0, 8 * (grid.logs - edge))


Part = Callable[..., Floats]
ADDED = (noise, loud_noise, small_steps, slow_swing)
