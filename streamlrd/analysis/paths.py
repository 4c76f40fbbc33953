"""`track`: the path of d(u) through a whole series."""

import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from streamlrd.analysis.hindsight import Hindsight, smooth_path
from streamlrd.core.arrays import Floats
from streamlrd.core.cleaning import whole_series
from streamlrd.core.inputs import drop_missing, flag, one_of
from streamlrd.core.panels import blamed_on, columns_of
from streamlrd.core.progress import run_all
from streamlrd.core.series import Clocked
from streamlrd.core.track import Track, as_columns, track_of
from streamlrd.tracking.auto_memory import Engine
from streamlrd.tracking.lines import line_odds
from streamlrd.tracking.local import PAPERS_MEMORY, LocalWavelet
from streamlrd.wavelet import pyramid
from streamlrd.wavelet.fixed_memory import FixedMemory, two_sided_scalogram
from streamlrd.wavelet.levels import fit_columns

KERNELS = ("recursive", "triangular", "rectangular")
_CHECKED = 2**16  # The latest values, in which a cycle is confirmed.
_SURE_LINE = 10.0  # Log odds.
_NEEDS_AUTO = ("seasonal", "scaling_break")
_CYCLE_UNDER_FIXED_MEMORY = (
    "much of this path is unreliable: the series has a cycle, which a fixed "
    'memory reads as d. Use memory="auto", which takes it out'
)


def track(
    x: Iterable[Any],
    memory: int | str | None = None,
    *,
    kernel: str = "recursive",
    smooth: bool = False,
    axis: int = 0,
    **options: Any,
) -> Track:
    """The path of d(u) through a series.

    Parameters
    ----------
    x
        The series, in any form that `estimate` takes; or a frame or 2-D array of many.
    axis
        For many series, the axis that time runs along.
    memory
        "auto", or a number of observations, as for `LocalWavelet`.
    smooth
        Give the path in hindsight, from the values on both sides. With "auto" it keeps jumps
        sharp; with a fixed memory it is the triangular kernel.
    kernel
        "recursive" uses past values only, and equals `LocalWavelet.get()` after each value.
        "triangular" and "rectangular" are two-sided, `memory` wide in all, and have no lag. They
        select a fixed memory.
    options
        Those of `LocalWavelet`. A missing value repeats the entry before it.

    Returns
    -------
    Track
        A `Track`, with an entry for each value, in a column for each series if there are many.
        Check its `reliable` and its `warnings`.

    References
    ----------
    Roueff and von Sachs (2011), Locally stationary long memory estimation, Stochastic Processes
    and their Applications 121, 813-844.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> path = track(simulate(16_000, [0.0, 0.4], seed=1))
    >>> bool(path.d[7999] < 0.2 < path.d[-1])
    True
    """
    one_of("kernel", kernel, KERNELS)
    memory = PAPERS_MEMORY if memory is None and kernel != "recursive" else memory
    if kernel != "recursive" and LocalWavelet(memory, **options).memory == "auto":
        raise ValueError('a kernel needs a fixed memory; with memory="auto", use smooth=True')
    kernel = "triangular" if flag("smooth", smooth) and kernel == "recursive" else kernel
    columns, tasks = columns_of(x, axis), []
    for name, own in (columns or {None: x}).items():
        running = LocalWavelet(memory, **options)
        with blamed_on(f"series {name!r}" if columns else None):
            tasks.append(
                partial(
                    _track,
                    whole_series(own, running._cleaner, kernel == "recursive"),
                    running.engine,
                    kernel,
                )
            )
    tracks, are_misled = zip(*run_all(tasks, "Tracking"), strict=True)
    if any(are_misled):
        warnings.warn(_CYCLE_UNDER_FIXED_MEMORY, UserWarning, stacklevel=2)
    return as_columns(list(tracks), columns)


def _track(series: Clocked, engine: Engine, kernel: str) -> tuple[Track, bool]:
    """And whether a cycle has misled a fixed memory."""
    values, is_causal = series.values, kernel == "recursive"
    if isinstance(engine, FixedMemory):
        path = engine.follow(
            values, None if is_causal else _two_sided(values, engine, kernel != "rectangular")
        )
    elif is_causal:
        path = engine.follow(values, series.hints)
    else:
        path = smooth_path(Hindsight(series, engine), engine.is_slope)
    is_misled = {*_NEEDS_AUTO} & path.mostly and line_odds(values[-_CHECKED:]) > _SURE_LINE
    return track_of(series, map(series.at_rows, path[:3]), path.codes), bool(is_misled)


def _two_sided(values: Floats, engine: FixedMemory, triangular: bool) -> Floats:
    usable = drop_missing(values)
    sizes = pyramid.coefficients(engine.design, usable)
    taps = int(pyramid.shape_of(engine.design).taps)
    mean_squares, counts = two_sided_scalogram(usable, sizes, taps, engine.memory, triangular)
    if engine.last_level is None:  # A sparser level would drop in and out of the fit.
        counts[max(engine.memory.bit_length() - 4, (engine.first_level or 2) + 2) :] = 0
    path = np.full((2, len(usable) + 1), np.nan)
    fit_columns(mean_squares, counts, engine.model, path[0, 1:], path[1, 1:])
    return path[:, np.cumsum(~np.isnan(values))]
