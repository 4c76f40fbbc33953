"""`estimate_pooled`: one d from many short records."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.cleaning import Cleaner
from streamlrd.core.inputs import only_column
from streamlrd.core.result import Estimate, NoEstimateError
from streamlrd.core.transforms import Steps
from streamlrd.regression.circle import is_straight, runs_in
from streamlrd.regression.findings import Findings, summarised
from streamlrd.spectral import exact

SHORTEST, _LONGEST, _FEWEST_IN_ALL = 8, 160, 20


def _each_record(records: Any) -> Iterable[Any]:
    if isinstance(records, Mapping):
        return records.values()
    if hasattr(records, "columns"):
        return (records[name] for name in records.columns)
    return records


def _pieces(values: Floats) -> list[Floats]:
    """The stretches between gaps. Long ones are cut, since the cost goes as the length squared."""
    stretches = (values[start:stop] for start, stop in runs_in(~np.isnan(values)))
    pieces = (piece for own in stretches for piece in np.array_split(own, -(-len(own) // _LONGEST)))
    return [piece for piece in pieces if len(piece) >= SHORTEST and not is_straight(piece).all()]


def estimate_pooled(records: Any, *, transform: Steps = None, on_missing: str = "skip") -> Estimate:
    """Estimate one d from many short records that share it, such as particle tracks or trials.

    The records are independent, and each has its own mean and variance. Their exact Gaussian
    likelihoods are multiplied, for ARFIMA and fractional Gaussian noise or Brownian motion, with or
    without an AR(1) term or added noise. No trend, cycle or spike is removed.

    Parameters
    ----------
    records
        A list or dict of series, a 2-D array with a row for each, or a frame with a column for
        each. A missing value splits its record, and a stretch of under 8 values is left out.
    transform, on_missing
        As for `estimate`. They apply to each record.

    Returns
    -------
    Estimate
        An `Estimate`, whose `n` counts the values used. `set_aside` counts any that were not.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> tracks = [simulate(40, 0.7, process="fgn", seed=k) for k in range(100)]
    >>> round(estimate_pooled(tracks).d, 1)
    0.7
    """
    series = []
    for number, record in enumerate(_each_record(records), 1):
        try:
            series.append(Cleaner(on_missing, transform=transform).whole(only_column(record)))
        except (TypeError, ValueError) as error:
            raise type(error)(f"record {number}: {error}") from None
    pieces = [piece for values in series for piece in _pieces(values)]
    n, present = sum(map(len, pieces)), sum(int(np.sum(~np.isnan(values))) for values in series)
    if n < _FEWEST_IN_ALL:
        raise NoEstimateError(
            f"the records are too short or constant: {n} usable values, of {_FEWEST_IN_ALL} "
            f"needed, in stretches of at least {SHORTEST}"
        )
    d, weights = exact.posteriors([np.diff(piece) for piece in pieces], is_pooled=True)
    mixture = np.column_stack([weights[:, 0], d, np.full(len(d), exact.D_STEP / 2)])
    words = (f"{present - n} values in constant stretches, or ones under {SHORTEST} long",) * (
        present > n
    )
    return summarised(mixture[mixture[:, 0] > 1e-6], n, "pooled", Findings(), set_aside=words)
