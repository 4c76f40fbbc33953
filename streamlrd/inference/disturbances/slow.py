"""Level shifts and curved trends, by a sparse search against a known spectrum.

They have the spectrum of a random walk, so only the time domain tells them from one. In first
differences a shift is an impulse. Impulses and Legendre polynomials are added one at a time by
generalised least squares, with Whittle's circulant approximation to the covariance, and moved while
that helps. Each pays its Occam factor. A straight line is free, as it is for every estimate.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamlrd._types import Floats, Ints
from streamlrd.inference.disturbances import tuning
from streamlrd.inference.disturbances.precision import Precision, Steady, Volatile
from streamlrd.inference.normal import robust_sigma

_CURVES = tuning.HIGHEST_DEGREE - 1
_WRAP = _CURVES  # Atoms are the curves, the impulse where the ends meet, then the other impulses.


class Disturbance(NamedTuple):
    transform: np.ndarray
    shifts: int
    degree: int  # Of the curve, or 0.
    price: float  # Minus the log of its Occam factor.

    def describe(self) -> list[str]:
        shifts = f"{self.shifts} level shift{'s' * (self.shifts > 1)}"
        return [shifts] * (self.shifts > 0) + ["a curved trend"] * (self.degree > 0)

    def spoilt_bins(self) -> int:
        """The fit takes most of the power in about this many of the lowest frequencies."""
        return self.shifts + (self.degree + 1) // 2 + 1


@lru_cache(maxsize=2)
def _curves(n: int) -> np.ndarray:
    """The transforms of the circular differences of Legendre's polynomials, from degree 2."""
    values = np.polynomial.legendre.legvander(np.linspace(-1, 1, n), tuning.HIGHEST_DEGREE).T[2:]
    return np.fft.rfft(values - np.roll(values, 1, axis=1))


def _places(weighted_steps: np.ndarray, n: int) -> Ints:
    """Where impulses are tried: everywhere, or in a long series at each block's sharpest point."""
    block = -(-n // tuning.MOST_PLACES)
    sharpness = np.abs(np.fft.irfft(weighted_steps, n))
    sharpness[0] = np.inf
    blocks = np.pad(sharpness, (0, -n % block)).reshape(-1, block)
    return blocks.argmax(axis=1) + block * np.arange(len(blocks))


class _Atoms:
    """Inner products, under the precision, of the atoms with the data and with each other."""

    def __init__(self, steps: np.ndarray, precision: Precision, places: Ints) -> None:
        self.places, self.n, self._precision = places, precision.n, precision
        curves = _curves(self.n)
        weighted = precision.times(curves)
        with_impulses = np.fft.irfft(weighted, self.n)[:, places]
        weighted *= 2 / self.n
        # `@` would wake BLAS's threads, which costs more.
        curve_rows = np.hstack([np.vecdot(curves[:, None], weighted).real, with_impulses])
        by_place = np.fft.irfft(precision.times(steps), self.n)[places]
        self.scores = np.append(np.vecdot(weighted, steps).real, by_place)
        self.norms = np.append(curve_rows.diagonal(), precision.diagonal(places))
        self._with_curves, self._rows = curve_rows.T, dict(enumerate(curve_rows))

    def row(self, atom: int) -> Floats:
        if atom not in self._rows:
            with_impulses = self._precision.row(self.places[atom - _CURVES], self.places)
            self._rows[atom] = np.append(self._with_curves[atom], with_impulses)
        return self._rows[atom]


class _Fit:
    """Generalised least squares on some atoms."""

    def __init__(self, atoms: _Atoms, chosen: list[int], rows: list[Floats]) -> None:
        table = np.array(rows)
        self._inverse = np.linalg.inv(table[:, chosen])
        self.sizes, self._duals = self._inverse @ atoms.scores[chosen], self._inverse @ table
        self._scores = atoms.scores - self.sizes @ table
        self._norms = atoms.norms - np.einsum("ij,ij->j", table, self._duals)
        self._floor, self.explained = 1e-7 * atoms.norms, self.sizes @ atoms.scores[chosen]

    def gains(self, without: int | None = None) -> Floats:
        """Every atom's z^2, given those chosen, or all of them but one."""
        scores, norms = self._scores, self._norms
        if without is not None:
            dual, variance = self._duals[without], self._inverse[without, without]
            scores = scores + self.sizes[without] * dual / variance
            norms = norms + dual**2 / variance
        return np.where(norms > self._floor, scores**2 / np.maximum(norms, self._floor), 0.0)


def _price(atom: int, gains: Floats, shifts: int) -> float:
    """Minus the log Occam factor of an atom, over its size and over the places it might be."""
    price = math.log1p(gains[atom]) / 2 + 0.5
    if atom < _CURVES:
        return price + tuning.DEGREE_PRICE * (atom + 1)
    near = gains[max(atom - 100, _WRAP + 1) : atom + 100]
    spread = np.exp(np.minimum(near - gains[atom], 0) / 2).sum()
    return price + math.log(2 * (len(gains) - _CURVES) / (shifts + 1) / spread)


def _search(atoms: _Atoms, chosen: list[int]) -> tuple[list[int], _Fit, float]:
    """Add and move atoms while any is worth trying."""
    rows = list(map(atoms.row, chosen))
    handicap = np.full(len(atoms.norms), tuning.STEP_HANDICAP)
    handicap[:_CURVES] = 2 * tuning.DEGREE_PRICE * np.arange(_CURVES)
    fit, most = _Fit(atoms, chosen, rows), min(tuning.MOST_ATOMS, atoms.n // tuning.VALUES_AN_ATOM)
    while len(chosen) < most:
        gains = fit.gains() - handicap
        if gains[atom := int(gains.argmax())] < tuning.LEAST_GAIN:
            break
        chosen, rows = [*chosen, atom], [*rows, atoms.row(atom)]
        fit = _Fit(atoms, chosen, rows)
        nearest = np.argsort(np.abs(np.array(chosen[1:-1]) - atom))[:2] + 1
        for k in nearest.tolist():
            better = int((fit.gains(k) - handicap).argmax())
            if better not in chosen:
                chosen[k], rows[k] = better, atoms.row(better)
                fit = _Fit(atoms, chosen, rows)
    return _pruned(atoms, chosen)


def _pruned(atoms: _Atoms, chosen: list[int]) -> tuple[list[int], _Fit, float]:
    """Drop the atoms that do not repay their price. Returns the rest, their fit and total price."""
    rows = list(map(atoms.row, chosen))
    fit = _Fit(atoms, chosen, rows)
    while len(chosen) > 1:
        shifts, profits, prices = sum(atom > _WRAP for atom in chosen), [], []
        for k, atom in enumerate(chosen[1:], 1):
            gains = fit.gains(k)
            prices.append(_price(atom, gains, shifts // 2))
            profits.append(gains[atom] / 2 - prices[-1])
        if min(profits) > (-1 if shifts > 3 else 1):  # Among many shifts, a weak one is likelier.
            return chosen, fit, sum(prices)
        weakest = 1 + int(np.argmin(profits))
        del chosen[weakest], rows[weakest]
        fit = _Fit(atoms, chosen, rows)
    return chosen, fit, 0.0


def find_disturbances(
    transform: np.ndarray, masked: np.ndarray, noise: Floats, whole: Floats, variances: Floats
) -> list[Disturbance]:
    """The likeliest few: a staircase and a smooth curve may both be near the truth.

    `noise` and `whole` are E|X|^2 by bin, without and with the disturbance. `variances` has the
    local variance at each time, over its mean.
    """
    n = len(variances)
    difference = 1 - np.exp(-2j * np.pi * np.arange(len(transform)) / n)
    steps, difference[0] = transform * difference, np.inf
    summing = ~masked / difference

    def precision_of(power: Floats) -> Precision:
        if np.ptp(variances):
            return Volatile(power, summing, variances)
        return Steady(n * np.abs(summing) ** 2 / power, n)

    places = _places(precision_of(whole).times(steps), n)
    atoms, curves = _Atoms(steps, precision_of(noise), places), [_WRAP, *range(_CURVES)]
    try:
        found = [_search(atoms, [_WRAP]), smooth := _pruned(atoms, curves.copy())]
        if len(smooth[0]) > 2 and found[0][1].explained - smooth[1].explained < 3 * found[0][2]:
            found.append(_search(atoms, curves))
    except np.linalg.LinAlgError:
        return []
    distinct = {frozenset(each[0]): each for each in found if len(each[0]) > 1}
    return [_described(*each, places, difference, n) for each in distinct.values()]


def _described(
    chosen: list[int], fit: _Fit, price: float, places: Ints, difference: np.ndarray, n: int
) -> Disturbance:
    sizes, impulses = np.zeros(_CURVES + len(places)), np.zeros(n)
    sizes[chosen] = fit.sizes
    impulses[places] = sizes[_CURVES:]
    fitted = (np.fft.rfft(impulses) + (sizes[:_CURVES, None] * _curves(n)).sum(axis=0)) / difference
    degree = max((atom + 2 for atom in chosen if atom < _CURVES), default=0)
    shifts = sum(atom > _WRAP for atom in chosen)
    # In a long series each place stands for a block, and is the best in it.
    return Disturbance(fitted, shifts, degree, price + shifts * math.log(n / len(places)) / 2)


def plain_jumps(values: Floats) -> Floats:
    """The staircase of those jumps that stand out among the first differences."""
    steps = np.diff(values, prepend=values[0])
    sizes = np.abs(steps - np.median(steps))
    return np.cumsum(steps * (sizes > tuning.PLAIN_JUMP * robust_sigma(sizes)))
