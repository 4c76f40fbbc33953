"""Arithmetic on the rows of the tracker's small matrices."""

from streamlrd._jit import helper
from streamlrd._types import Floats

ROW = 8


@helper
def blend(target: Floats, kept: float, source: Floats, added: float) -> None:
    for i in range(ROW):
        target[i] = kept * target[i] + added * source[i]
