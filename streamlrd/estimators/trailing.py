"""`rolling`: an estimate on each trailing window."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamlrd._checks import whole_number
from streamlrd._types import Floats
from streamlrd.accumulators.intake import drop_missing
from streamlrd.accumulators.window import Samples
from streamlrd.estimators.batch import split_options
from streamlrd.estimators.inputs import labels_of, whole_series
from streamlrd.estimators.many import in_batches, outcomes_of
from streamlrd.estimators.methods import METHODS
from streamlrd.estimators.path import Track
from streamlrd.inference import tiny
from streamlrd.inference.diagnostics.tuning import MOST_GAPS, MOST_TIES


def _tiny_figures(samples: Samples) -> Floats:
    ties = np.mean(np.diff(samples.windows, 2) == 0, axis=1)
    gaps = np.array(samples.skipped) / (samples.n + np.array(samples.skipped))
    return np.array([*tiny.posterior(samples.windows), (ties <= MOST_TIES) & (gaps <= MOST_GAPS)])


def rolling(
    x: Iterable[Any], window: int, *, method: str = "auto", step: int = 1, **options: Any
) -> Track:
    """Estimate d on each trailing window of a series.

    Parameters
    ----------
    window
        Its length in rows, missing ones included. The default method serves 20 and up: below 64
        values it is the exact posterior of an ARFIMA(1,d,0) model, with a wide interval.
    method
        As for `estimate`.
    step
        Estimate only every this many rows, from the first full window.
    options
        Those of `estimate`. `transform`, `period` and `clip` run once through the whole series,
        on past values only.

    Returns
    -------
    A `Track` with an entry for each row: `estimate` of the window that ends there. It is NaN before
    the first full window, between steps, and where a window has no answer, as in a trading halt.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> found = rolling(simulate(1500, 0.3, seed=1), 1000, step=100)
    >>> found.to_frame().drop_nulls().height, round(float(found.hurst[-1]), 1)
    (6, 0.8)
    """
    cleaner, own = split_options(method, options)
    takes_tiny = method == "auto" and not own
    window = whole_number(
        "window", window, tiny.SHORTEST if takes_tiny else METHODS[method].shortest
    )
    values, step = whole_series(x, cleaner), whole_number("step", step, 1)
    present = np.flatnonzero(~np.isnan(values))
    ends = np.arange(window - 1, len(values), step)
    starts, stops = np.searchsorted(present, [ends - window + 1, ends + 1])
    ends, starts, stops = (each[stops > starts] for each in (ends, starts, stops))

    def figures(samples: Samples) -> Floats:
        # A transform may take a value or two from the first windows, and still leave an answer.
        if takes_tiny and tiny.SHORTEST - 2 <= samples.n < METHODS[method].shortest:
            return _tiny_figures(samples)
        found = outcomes_of(samples, method, own, is_brief=True)
        rows = [
            (np.nan, np.nan, 0) if isinstance(e, str) else (e.d, e.stderr, e.reliable)
            for e in found
        ]
        return np.transpose(rows)

    path = np.full((3, len(values)), np.nan)
    for rows, found in in_batches(drop_missing(values), present, starts, stops - starts, figures):
        path[:, ends[rows]] = found
    return Track(
        path[0], path[1], reliable=(path[2] == 1) & ~np.isnan(path[0]), _labels=labels_of(x)
    )
