"""`track`: d(u) at every point of a series."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.checks import flag, one_of
from streamlrd.core.cleaning import Cleaner
from streamlrd.core.inputs import labels_of, whole_series
from streamlrd.core.intake import drop_missing
from streamlrd.core.track import Track
from streamlrd.core.warnings import WARNINGS
from streamlrd.tracking.hindsight import Hindsight, smooth_path
from streamlrd.tracking.local import LocalWavelet
from streamlrd.wavelet import pyramid
from streamlrd.wavelet.fixed_memory import FixedMemory
from streamlrd.wavelet.levels import fit_columns
from streamlrd.wavelet.smoothing import two_sided_scalogram

KERNELS = ("recursive", "triangular", "rectangular")
_NEEDS_AUTO = ("seasonal", "scaling_break")
_CYCLE_UNDER_FIXED_MEMORY = (
    "much of this path is unreliable: the series seems to have a cycle or a trend, which a fixed "
    'memory reads as d. Use memory="auto", which takes them out'
)


def track(
    x: Iterable[Any],
    memory: int | str = 1024,
    *,
    kernel: str = "recursive",
    smooth: bool = False,
    **options: Any,
) -> Track:
    """The path of d(u) through a series.

    Parameters
    ----------
    x
        The series, in any form that `estimate` takes.
    memory
        "auto", or a number of observations, as for `LocalWavelet`.
    smooth
        Give the path in hindsight, from the values on both sides. With "auto" it keeps jumps
        sharp; with a fixed memory it is the triangular kernel.
    kernel
        "recursive" uses past values only, and equals `LocalWavelet.get()` after each value.
        "triangular" and "rectangular" are two-sided, `memory` wide in all, and have no lag.
    options
        Those of `LocalWavelet`. A missing value repeats the entry before it.

    Returns
    -------
    Track
        A `Track`, with an entry for each value. Check its `reliable` and its `warnings`.

    References
    ----------
    Roueff and von Sachs (2011), Locally stationary long memory estimation, Stochastic Processes
    and their Applications 121, 813-844.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> path = track(simulate(16_000, [0.0, 0.4], seed=1), "auto")
    >>> bool(path.d[7999] < 0.2 < path.d[-1])
    True
    """
    one_of("kernel", kernel, KERNELS)
    running = LocalWavelet(memory, **options)
    engine, cleaner = (
        running.engine,
        Cleaner(running.on_missing, running.clip, running.period, running.transform),
    )
    series = whole_series(x, engine.cleaner_like(cleaner))
    values = series.values
    if kernel != "recursive" and not isinstance(engine, FixedMemory):
        raise ValueError('a kernel needs a fixed memory; with memory="auto", use smooth=True')
    if isinstance(engine, FixedMemory):
        is_two_sided = flag("smooth", smooth) or kernel != "recursive"
        rows = _two_sided(values, engine, kernel != "rectangular") if is_two_sided else None
        path = engine.follow(values, rows)
    elif flag("smooth", smooth):
        path = smooth_path(Hindsight(series, engine))
    else:
        path = engine.follow(values, series.hints)
    d, stderr, reliable = (series.at_rows(own) for own in path[:3])
    codes = tuple(code for code in WARNINGS if code in path.codes)
    if isinstance(engine, FixedMemory) and {*_NEEDS_AUTO} & path.mostly:
        warnings.warn(_CYCLE_UNDER_FIXED_MEMORY, UserWarning, stacklevel=2)
    return Track(d, stderr, reliable=reliable, warnings=codes, _labels=labels_of(x))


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
