"""Two-sided local scalograms (Roueff and von Sachs, eq. 32)."""

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import kernel
from streamlrd.core.limits import ROUNDING


@kernel
def _smooth(
    squares: Floats, first_centre: float, spacing: int, width: int, triangular: bool,
    step: int, mean_squares: Floats, counts: Floats,
) -> None:  # fmt: skip
    for start in range(0, len(counts), step):
        t = start + (step - 1) / 2
        low = max(int(np.ceil((t - width / 2 - first_centre) / spacing)), 0)
        high = min(int(np.floor((t + width / 2 - first_centre) / spacing)) + 1, len(squares))
        total = weights = squared_weights = 0.0
        for k in range(low, high):
            weight = 1 - 2 * abs(first_centre + k * spacing - t) / width if triangular else 1.0
            total += weight * squares[k]
            weights += weight
            squared_weights += weight * weight
        for i in range(start, min(start + step, len(counts)) if weights > 0 else 0):
            mean_squares[i], counts[i] = total / weights, weights**2 / squared_weights


def two_sided_scalogram(
    values: Floats, sizes: Floats, taps: int, width: int, triangular: bool
) -> tuple[Floats, Floats]:
    """Mean squares and effective counts, by level and time, from `pyramid.coefficients`.

    Each coefficient sits at the middle of its support. Sums are taken afresh, so that a spike
    leaves no trace, but only about 256 times in each kernel width, which keeps the cost linear.
    """
    mean_squares, counts = np.zeros((2, *sizes.shape))
    step = max(width // 256, 1)
    for row, level_sizes in enumerate(sizes):
        ends = np.flatnonzero(~np.isnan(level_sizes))
        if len(ends):
            spacing = 2 ** (row + 1)
            first_centre = ends[0] - (taps - 1) * (spacing - 1) / 2
            floor = ROUNDING * spacing * np.abs(values[ends])
            squares = np.where(level_sizes[ends] > floor, level_sizes[ends] ** 2, 0.0)
            _smooth(
                squares,
                first_centre,
                spacing,
                width,
                triangular,
                step,
                mean_squares[row],
                counts[row],
            )
    return mean_squares, counts
