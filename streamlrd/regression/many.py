"""Many series or windows at once: batched by length, and spread over the cores."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.jit import cores
from streamlrd.core.result import NoEstimateError, Outcome
from streamlrd.core.window import Samples, side_by_side
from streamlrd.regression.diagnosis import Diagnosis, require_length
from streamlrd.regression.methods import METHODS

T = TypeVar("T")
_VALUES, _ROWS = 2**18, 512  # In a batch: enough to hide NumPy's cost for each call.


def _batches(lengths: Ints) -> Iterator[list[int]]:
    by_length = defaultdict(list)
    for index, length in enumerate(lengths.tolist()):
        by_length[length].append(index)
    for length, indices in by_length.items():
        size = max(min(_VALUES // max(length, 1), _ROWS, -(-len(lengths) // cores())), 1)
        yield from (indices[start : start + size] for start in range(0, len(indices), size))


def in_batches(
    usable: Floats, places: Ints, starts: Ints, lengths: Ints, work: Callable[[Samples], T]
) -> Iterator[tuple[list[int], T]]:
    """Do `work` on stretches of usable values. FFTs release the GIL, so threads gain a little."""

    def one(rows: list[int]) -> tuple[list[int], T]:
        indices = starts[rows][:, None] + np.arange(lengths[rows[0]])
        return rows, work(side_by_side(usable[indices], places[indices]))

    with ThreadPoolExecutor(cores()) as pool:
        yield from pool.map(one, _batches(lengths))


def outcomes_of(
    samples: Samples, method: str, options: dict[str, Any], is_brief: bool = False
) -> list[Outcome]:
    try:
        require_length(samples.n, METHODS[method].shortest)
        return METHODS[method].infer(Diagnosis(samples, is_brief), **options)
    except NoEstimateError as error:
        return [str(error)] * len(samples)
