"""How a pyramid is stored. Its parts are named, so their order in memory is free to change."""

from itertools import pairwise

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.container import stored_array
from streamlrd.core.stored import check_counts, places
from streamlrd.wavelet import pyramid

_PYRAMID_HEAD = (
    *("used", "missing", "count", "last_value", "last_step", "flat_run", "epoch"),
    *("ties", "ties_before", "gaps", "gaps_before", "earlier_energy", "earlier_weight"),
)
_PYRAMID_LEVEL = ("energy", "magnitude", "weight")  # Then the tail of its input, oldest first.


def _pyramid_places(design: Floats) -> Ints:
    levels = range(1, int(pyramid.shape_of(design).levels) + 2)
    starts = [pyramid.level_start(design, level) for level in levels]
    by_level = (places(pyramid.SUMS, _PYRAMID_LEVEL, *span) for span in pairwise(starts))
    return np.concatenate([places(pyramid.HEAD, _PYRAMID_HEAD, 0, starts[0]), *by_level])


def encode_pyramids(states: Floats, design: Floats) -> Floats:
    return states[..., _pyramid_places(design)]


def decode_pyramids(stored: object, design: Floats, count: int) -> Floats:
    order, states = _pyramid_places(design), np.zeros((count, pyramid.state_size(design)))
    states[:, order] = stored_array(stored, count * len(order)).reshape(count, len(order))
    for name in ("used", "missing", "count"):
        check_counts(pyramid.head_of(states)[name])
    return states
