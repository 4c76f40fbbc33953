"""The rows that stand in for the ordinary filters at the ends of an interval.

At each level the ordinary rows that lie well inside are kept. At each end, what they leave is split
in two: the part spanned by polynomials below the wavelet's order gives the edge scaling rows, and
the rest gives edge wavelets, whose moments therefore vanish (Bibi 2011, after Cohen, Daubechies
and Vial 1993).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from streamlrd.core.arrays import Floats
from streamlrd.wavelet.pyramid import orthogonal_wavelet


class Edge(NamedTuple):
    """Rows over the entries nearest an end, which come first."""

    scaling: Floats
    wavelets: Floats


class Level(NamedTuple):
    """The ordinary rows begin at `start`, and every second entry after it."""

    start: int
    rows: int
    left: Edge
    right: Edge


@lru_cache(maxsize=32)
def filters_of(wavelet: str) -> tuple[Floats, Floats]:
    """The low and high rows, polished: PyWavelets' symlets are orthogonal only to 1e-11."""
    bank = orthogonal_wavelet(wavelet)
    low, size = np.array(bank.dec_lo[::-1]), bank.dec_len
    if bank.vanishing_moments_psi != size // 2 or size > 20:
        raise ValueError(f"wavelet must be haar, dbN or symN with N up to 10, not {wavelet!r}")
    signs = (-1.0) ** np.arange(size)
    moments = legvander(np.linspace(-1, 1, size), size // 2 - 1).T * signs
    shifts = np.array([np.eye(size, k=k) + np.eye(size, k=-k) for k in range(0, size, 2)])
    for _ in range(3):  # Newton's method on the conditions that define the filter.
        errors = np.append(shifts @ low @ low / 2 - np.eye(size // 2)[0], moments @ low)
        low -= np.linalg.solve(np.vstack([shifts @ low, moments]), errors)
    return low, signs * low[::-1] * np.sign(signs * low[::-1] @ bank.dec_hi[::-1])


def _orthonormal(columns: Floats) -> Floats:
    """Rows that span the first columns in turn, and then all else; with signs fixed."""
    q, r = np.linalg.qr(columns, "complete")
    signs = np.sign(q[np.argmax(np.abs(q) > 1e-8, axis=0), np.arange(len(q))])
    signs[: columns.shape[1]] = np.where(r.diagonal() < 0, -1, 1)
    return (q * signs).T


def _basis(count: int, order: int) -> Floats:
    """Polynomials on the ordinary entries, scaled to the stretch that an edge can see."""
    return legvander(np.arange(count) / (2 * order) - 1, order - 1).astype(np.float64)


def _edge(low: Floats, high: Floats, start: int, polynomials: Floats) -> tuple[Edge, Floats]:
    """`polynomials` is what `_basis` continues into on the edge's own entries. Returns it anew."""
    order, reach = len(low) // 2, start + len(low) - 2
    length = start + len(low) + 8 * order
    rows = np.zeros((2, 4 * order + 1, length))
    for k in range(rows.shape[1]):
        rows[:, k, start + 2 * k : start + 2 * k + len(low)] = low, high
    inside = rows[..., :reach].reshape(-1, reach)
    values, vectors = np.linalg.eigh(inside.T @ inside)
    left_over = vectors[:, values < 0.5].T
    whole = np.vstack([polynomials, _basis(length - len(polynomials), order)])
    split = _orthonormal(left_over @ whole[:reach]) @ left_over
    # Each wavelet's first entry is positive, as Haar's is.
    split[order:] *= np.sign(split[order:, :1] + 1e-300)
    onward = np.linalg.lstsq(_basis(rows.shape[1], order), rows[0] @ whole)[0]
    return Edge(split[:order], split[order:]), split[:order] @ whole[:reach] @ np.linalg.inv(onward)


def forward(values: Floats, level: Level, wavelet: str) -> tuple[Floats, Floats]:
    """One level's approximation and details, of a vector."""
    inner = values[level.start : level.start + 2 * level.rows + len(filters_of(wavelet)[0]) - 2]
    near, far = values[: level.left.scaling.shape[1]], values[::-1][: level.right.scaling.shape[1]]
    smooth, rough = (
        np.concatenate(
            [left @ near, np.correlate(inner, row)[::2] if level.rows else [], (right @ far)[::-1]]
        )
        for left, right, row in zip(level.left, level.right, filters_of(wavelet), strict=True)
    )
    return smooth, rough


def backward(smooth: Floats, rough: Floats, level: Level, wavelet: str) -> Floats:
    """The transpose of `forward`, and so its inverse."""
    values, spread = np.zeros(len(smooth) + len(rough)), np.zeros(2 * level.rows)
    for part, left, right, row in zip(
        (smooth, rough), level.left, level.right, filters_of(wavelet), strict=True
    ):
        values[: left.shape[1]] += part[: len(left)] @ left
        values[::-1][: right.shape[1]] += part[::-1][: len(right)] @ right
        if level.rows:
            spread[::2] = part[len(left) : len(left) + level.rows]
            inner = np.convolve(spread[:-1], row)
            values[level.start : level.start + len(inner)] += inner
    return values


def polynomials_after(n: int, wavelet: str, levels: tuple[Level, ...], order: int) -> Floats:
    """The approximation that these levels make of each polynomial below this order."""
    columns = list(legvander(np.linspace(-1, 1, n), order - 1).T)
    for level in levels:
        columns = [forward(column, level, wavelet)[0] for column in columns]
    return np.array(columns).T


def _all_edge(polynomials: Floats) -> Level:
    """For a level too short to hold two edges: its smoothest half is the approximation."""
    size, order = polynomials.shape
    more = legvander(np.linspace(-1, 1, size), size - 1)[:, order : (size + 1) // 2]
    rows, nothing = _orthonormal(np.hstack([polynomials, more])), np.empty((0, 0))
    return Level(
        0, 0, Edge(rows[: (size + 1) // 2], rows[(size + 1) // 2 :]), Edge(nothing, nothing)
    )


def deepest_level(n: int, wavelet: str) -> int:
    """An approximation must be long enough to hold the polynomials."""
    order, count = len(filters_of(wavelet)[0]) // 2, 0
    while n > 1 and (n := (n + 1) // 2) >= order:
        count += 1
    return count


@lru_cache(maxsize=32)
def plan(n: int, wavelet: str, count: int) -> tuple[Level, ...]:
    """Each level halves the length, rounding the approximation up."""
    levels: list[Level] = []
    (low, high), size = filters_of(wavelet), n
    order = len(low) // 2
    left = right = np.empty((0, order))
    offset = 0  # PyWavelets' index of entry 0, which keeps the ordinary rows the same as its own.
    for _ in range(count):
        if size < max(6 * order - 2, 4):
            levels.append(_all_edge(polynomials_after(n, wavelet, tuple(levels), order)))
        else:
            start = order + (order + offset) % 2
            stop = 2 * order + 2 - size % 2 - start
            near, left = _edge(low, high, start, left)
            far, right = _edge(low[::-1], high[::-1], stop, right)
            far = Edge(far.scaling, -far.wavelets)
            levels.append(Level(start, (size - start - stop) // 2 - order + 1, near, far))
            offset = (offset + start) // 2 - 1
        size = (size + 1) // 2
    return tuple(levels)
