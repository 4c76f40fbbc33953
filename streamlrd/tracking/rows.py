"""Arithmetic on the rows of the tracker's small matrices."""

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import helper

ROW = 8


@helper
def blend(target: Floats, kept: float, source: Floats, added: float) -> None:
    for i in range(ROW):
        target[i] = kept * target[i] + added * source[i]
