"""The reference spectrum, and tables computed from it on a grid of d.

At fine scales no sampled process follows a pure power law, so fits use the scalograms and
covariances that the actual filters have under a reference spectrum. For stationary d it lies
midway between fGn and ARFIMA. For paths it is ARFIMA, which includes the random walk, and
fractional Brownian motion is the alternative.
"""

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.simulation.aliasing import aliased_power_law

LOWEST_D, HIGHEST_D = -0.5, 1.5
NODES = 21
NODES_PER_UNIT = (NODES - 1) / (HIGHEST_D - LOWEST_D)
D_GRID = np.linspace(LOWEST_D, HIGHEST_D, NODES).round(12)


def frequency_grid(coarsest_scale: float, per_octave: int = 24) -> tuple[Floats, Floats]:
    """Midpoints and widths of cells that cover (0, pi] down to far below the coarsest scale."""
    octaves = np.log2(coarsest_scale) + 8
    edges = np.pi * 2.0 ** (np.arange(-int(octaves * per_octave), 1) / per_octave)
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)


def reference_spectra(frequencies: Floats, d: float) -> tuple[Floats, Floats]:
    """The reference spectrum and an alternative. Their difference is what is not known."""
    folded = 2 * np.sin(frequencies / 2)
    arfima = folded ** (-2 * d)
    # As H falls to 0, aliasing swamps the power law of fGn and fBm; stop at H = 0.1.
    power = 2 + 2 * max(d if d < 0.5 else d - 1, -0.4)
    self_similar = folded**power * aliased_power_law(frequencies, power)
    if d < 0.5:
        return arfima * self_similar**0.5, arfima
    return arfima, arfima * self_similar ** (0.6 if d > 0.5 else 0.0)


def at_d(table: Floats, d: Floats, start: Ints | int = 0) -> Floats:
    """A table with an entry for each node of D_GRID from `start`, interpolated at each d."""
    place = (np.fmin(np.fmax(d, LOWEST_D), HIGHEST_D) - LOWEST_D) * NODES_PER_UNIT
    node = np.minimum(place.astype(np.int64), NODES - 2)
    share = (place - node).reshape(node.shape + (1,) * (table.ndim - 1))
    below, found = table.take(start + node, 0), table.take(start + node + 1, 0)
    found -= below  # In place, since the entries may be matrices.
    found *= share
    return np.add(found, below, out=found)
