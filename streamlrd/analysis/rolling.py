"""`rolling`: an estimate on each trailing window."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamlrd.analysis.diagnosis import Diagnosis, Finding, by_regression, figures_of
from streamlrd.analysis.methods import METHODS
from streamlrd.analysis.survey import SharedFindings
from streamlrd.analysis.whole import split_options
from streamlrd.core.arrays import PUBLISHED_D, Floats, Ints
from streamlrd.core.cleaning import whole_series
from streamlrd.core.clock import with_gaps
from streamlrd.core.inputs import whole_number
from streamlrd.core.panels import blamed_on, columns_of
from streamlrd.core.progress import run_all
from streamlrd.core.result import NoEstimateError
from streamlrd.core.screening import Batch, is_straight
from streamlrd.core.series import Clocked
from streamlrd.core.track import Track, as_columns, track_of
from streamlrd.core.warnings import MOST_GAPS, MOST_TIES
from streamlrd.core.window import Samples, side_by_side, sliding
from streamlrd.spectral import exact

_VALUES = 2**19  # In a batch: enough to hide NumPy's cost for each call.
_QUICK_TASK, _SLOW_TASK = 8192, 32  # Windows, for a second's work or less.
_LONG_RUN = 64  # Evenly spaced windows, which are then not copied.
_SHARED_WITHIN = 1 / 8  # A step, as a share of the window.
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


class Windows(NamedTuple):
    """Stretches of usable values. `places` has each value's place on the clock."""

    values: Floats
    places: Ints
    starts: Ints
    stops: Ints

    def part(self, rows: slice) -> "Windows":
        starts, stops = self.starts[rows], self.stops[rows]
        span = slice(starts[0], stops[-1])
        return Windows(self.values[span], self.places[span], starts - starts[0], stops - starts[0])

    def on_clock(self, k: int) -> Floats:
        span = slice(self.starts[k], self.stops[k])
        return with_gaps(self.values[span], self.places[span])

    def batches(self) -> Iterator[tuple[Ints, Samples]]:
        """Those of one length together, with their numbers."""
        lengths, steps, others = self.stops - self.starts, np.diff(self.starts), defaultdict(list)
        breaks = np.flatnonzero((np.diff(lengths) != 0) | (np.diff(steps, prepend=steps[:1]) != 0))
        for run in np.split(np.arange(len(lengths)), breaks + 1):
            n = int(lengths[run[0]])
            if len(run) < _LONG_RUN or not (step := int(steps[run[0]])):
                others[n].append(run)
                continue
            for rows in np.array_split(run, min(1 + len(run) * n // _VALUES, len(run))):
                own = self.part(slice(rows[0], rows[-1] + 1))
                yield rows, sliding(own.values, own.places, n, step)
        for n, runs in others.items():
            run = np.concatenate(runs)
            for rows in np.array_split(run, min(1 + len(run) * n // _VALUES, len(run))):
                indices = self.starts[rows, None] + np.arange(n)
                yield rows, side_by_side(self.values[indices], self.places[indices])

    def shared_findings(self, n: int) -> list[Finding]:
        """Whether a window has changed is judged every n / 16 values, so from the past alone."""
        step, first = max(n // 16, 1), self.stops[0]
        looks = (self.stops - first) // step
        values = np.pad(self.values, (n, 0), "edge")[first : first + n + looks[-1] * step]
        samples = Samples(values, n, step, len(values), [0] * (looks[-1] + 1))
        found = SharedFindings().of(
            samples, lambda k: self.on_clock(int(np.searchsorted(looks, k)))
        )
        return [found[k] for k in looks.tolist()]


def _figures(
    samples: Samples, method: str, options: dict[str, Any], findings: Any
) -> Floats | float:
    # A transform may take a value or two from the first windows, and still leave an answer.
    if samples.n < METHODS[method].shortest:
        is_exact = method == "auto" and not options and samples.n >= _SHORTEST_EXACT - 2
        return _exact_figures(samples) if is_exact else np.nan
    batch = Batch(samples)
    if method == "auto":
        return figures_of(by_regression(batch, True, **options))
    try:
        return Diagnosis(batch, findings, PUBLISHED_D).figures(
            METHODS[method].fit(batch, **options)
        )
    except NoEstimateError:
        return np.nan


def _task(windows: Windows, method: str, options: dict[str, Any], shared_over: int) -> Floats:
    found = np.empty((3, len(windows.starts)))
    findings = windows.shared_findings(shared_over) if shared_over else None
    for rows, samples in windows.batches():
        own = findings and [findings[row] for row in rows.tolist()]
        found[:, rows] = _figures(samples, method, options, own)
    return found


def _windows_of(series: Clocked, window: int, step: int, fewest: int) -> tuple[Ints, Windows]:
    """Those with enough values, and the rows at which they end."""
    places = series.at_rows(np.arange(len(series.values)))
    present = np.flatnonzero(~np.isnan(series.values))
    ends = np.arange(window - 1, len(places), step)
    starts, stops = np.searchsorted(present, [places[ends - window + 1], places[ends] + 1])
    ends, starts, stops = (own[stops - starts >= fewest] for own in (ends, starts, stops))
    return ends, Windows(series.values[present], present, starts, stops)


def rolling(
    x: Iterable[Any],
    window: int,
    *,
    method: str = "auto",
    step: int = 1,
    axis: int = 0,
    **options: Any,
) -> Track:
    """Estimate d on each trailing window of a series.

    Parameters
    ----------
    x
        The series, in any form that `estimate` takes; or a frame or 2-D array of many.
    axis
        For many series, the axis that time runs along.
    window
        Its length in rows, missing ones included. The default method serves 20 and up: below 64
        values it is the exact posterior, as in `estimate_pooled`, with a wide interval.
    method
        As for `estimate`. The published methods are hundreds of times faster than the default.
        Where windows overlap by over 7/8, they share the search for faults, as a Monitor's do.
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
        trading halt. Many series have a column each.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> found = rolling(simulate(1500, 0.3, seed=1), 1000, step=100)
    >>> found.to_frame().drop_nulls().height, round(float(found.hurst[-1]), 1)
    (6, 0.8)
    """
    own, step = split_options(method, options)[1], whole_number("step", step, 1)
    fewest = _SHORTEST_EXACT if method == "auto" and not own else METHODS[method].shortest
    window = whole_number("window", window, fewest)
    is_shared = method != "auto" and step < _SHARED_WITHIN * window
    is_quick = (is_shared and METHODS[method].is_batched) or window < METHODS[method].shortest
    size, columns = _QUICK_TASK if is_quick else _SLOW_TASK, columns_of(x, axis)
    paths, tasks, targets = [], [], []
    for name, values in (columns or {None: x}).items():
        with blamed_on(f"series {name!r}" if columns else None):
            series = whole_series(values, split_options(method, options)[0], is_causal=True)
        ends, windows = _windows_of(series, window, step, fewest - 2 * (method == "auto"))
        paths.append((series, path := np.full((3, len(series.at_rows(series.values))), np.nan)))
        for rows in (slice(start, start + size) for start in range(0, len(ends), size)):
            tasks.append(partial(_task, windows.part(rows), method, own, window * is_shared))
            targets.append((path, ends[rows]))
    for (path, ends), found in zip(targets, run_all(tasks, "Estimating"), strict=True):
        path[:, ends] = found
    tracks = [track_of(series, [*path[:2], path[2] * (path[1] > 0)]) for series, path in paths]
    return as_columns(tracks, columns)
