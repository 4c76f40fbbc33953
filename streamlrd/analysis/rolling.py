"""`rolling`: an estimate on each trailing window."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from streamlrd.analysis.diagnosis import Diagnosis
from streamlrd.analysis.methods import METHODS
from streamlrd.analysis.whole import split_options
from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.cleaning import whole_series
from streamlrd.core.inputs import drop_missing, whole_number
from streamlrd.core.jit import cores
from streamlrd.core.result import NoEstimateError, Outcome, require_length
from streamlrd.core.track import Track
from streamlrd.core.warnings import MOST_GAPS, MOST_TIES
from streamlrd.core.window import Samples, side_by_side
from streamlrd.regression.circle import is_straight
from streamlrd.spectral import exact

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


_SHORTEST_EXACT = 20  # The interval is then already 0.7 wide: the error is 0.78 / sqrt(n).


def _exact_figures(samples: Samples) -> Floats:
    """d, its standard error, and whether it is reliable, by the exact posterior."""
    ties, found = is_straight(samples.windows).mean(axis=1), np.full((3, len(samples)), np.nan)
    gaps = np.array(samples.skipped) / (samples.n + np.array(samples.skipped))
    if (varies := ties < 1).any():
        d, weights = exact.posteriors(list(np.diff(samples.windows[varies])))
        found[:2, varies] = d @ weights, np.sqrt(d**2 @ weights - (d @ weights) ** 2)
    found[2] = (ties <= MOST_TIES) & (gaps <= MOST_GAPS)
    return found


def rolling(
    x: Iterable[Any], window: int, *, method: str = "auto", step: int = 1, **options: Any
) -> Track:
    """Estimate d on each trailing window of a series.

    Parameters
    ----------
    x
        The series, in any form that `estimate` takes.
    window
        Its length in rows, missing ones included. The default method serves 20 and up: below 64
        values it is the exact posterior, as in `estimate_pooled`, with a wide interval.
    method
        As for `estimate`.
    step
        Estimate only every this many rows, from the first full window.
    options
        Those of `estimate`. `transform`, `period` and `clip` run once through the whole series,
        on past values only.

    Returns
    -------
    Track
        A `Track` with an entry for each row: `estimate` of the window that ends there. It is NaN
        before the first full window, between steps, and where a window has no answer, as in a
        trading halt.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> found = rolling(simulate(1500, 0.3, seed=1), 1000, step=100)
    >>> found.to_frame().drop_nulls().height, round(float(found.hurst[-1]), 1)
    (6, 0.8)
    """
    cleaner, own = split_options(method, options)
    is_exact = method == "auto" and not own
    window = whole_number(
        "window", window, _SHORTEST_EXACT if is_exact else METHODS[method].shortest
    )
    series, step = whole_series(x, cleaner), whole_number("step", step, 1)
    values, places = series.values, series.at_rows(np.arange(len(series.values)))
    present, ends = np.flatnonzero(~np.isnan(values)), np.arange(window - 1, len(places), step)
    starts, stops = np.searchsorted(present, [places[ends - window + 1], places[ends] + 1])
    ends, starts, stops = (each[stops > starts] for each in (ends, starts, stops))

    def figures(samples: Samples) -> Floats:
        # A transform may take a value or two from the first windows, and still leave an answer.
        if is_exact and _SHORTEST_EXACT - 2 <= samples.n < METHODS[method].shortest:
            return _exact_figures(samples)
        found = outcomes_of(samples, method, own, is_brief=True)
        rows = [
            (np.nan, np.nan, 0) if isinstance(e, str) else (e.d, e.stderr, e.reliable)
            for e in found
        ]
        return np.transpose(rows)

    path = np.full((3, len(places)), np.nan)
    for rows, found in in_batches(drop_missing(values), present, starts, stops - starts, figures):
        path[:, ends[rows]] = found
    d, stderr, is_sound = map(series.as_given, path)
    reliable = (is_sound == 1) & ~np.isnan(d)
    return Track(d, stderr, reliable=reliable, _labels=series.as_given(series.labels))
