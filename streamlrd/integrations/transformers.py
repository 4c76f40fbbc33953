"""Steps for a river pipeline: running d as a feature, and fractional differences."""

import math
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np
from river.base import Transformer

from streamlrd.core import transforms
from streamlrd.core.clock import time_order
from streamlrd.core.container import picklable
from streamlrd.core.frames import as_frame, as_seconds, columns_and_labels, is_frame, is_pandas
from streamlrd.core.incremental import Estimator
from streamlrd.core.inputs import as_observation, as_observations, real_number, scales_of
from streamlrd.core.jit import size_of
from streamlrd.core.series import split, times_of
from streamlrd.simulation.linear import fractional_filter
from streamlrd.tracking.local import LocalWavelet

_AT_REST = np.zeros(size_of(transforms.STATE))


@picklable
class MemoryFeatures(Transformer):
    """Adds `<name>_d` and `<name>_d_ready` for each chosen feature, and keeps the others.

    Parameters
    ----------
    on
        The feature, or features, to follow.
    estimator
        Each feature gets a fresh copy. By default `LocalWavelet()`.
    fill
        The value of `<name>_d` while there is no estimate. `<name>_d_ready` is 1 while there is
        one whose `verdict` is "reliable", and otherwise 0.
    scales
        (low, high): follow the slope over these scales, as `LocalWavelet(scales=...)` does.
    fs, frequencies
        The sampling rate in Hz, and a range (low, high) in Hz that stands for `scales`.

    Examples
    --------
    >>> features = MemoryFeatures("load")
    >>> features.learn_one({"load": 0.5})
    >>> features.transform_one({"load": 0.7})
    {'load': 0.7, 'load_d': 0.0, 'load_d_ready': 0.0}
    """

    # An older pickle has none of these.
    scales: tuple[float, float] | None = None
    fs: float | None = None
    frequencies: tuple[float, float] | None = None

    def __init__(
        self,
        on: str | Iterable[Hashable],
        *,
        estimator: Estimator | None = None,
        fill: float = 0.0,
        scales: tuple[float, float] | None = None,
        fs: float | None = None,
        frequencies: tuple[float, float] | None = None,
    ) -> None:
        self.on = [on] if isinstance(on, str) else list(on)
        if not self.on:
            raise ValueError("on must name at least one feature")
        self.estimator = LocalWavelet() if estimator is None else estimator
        if not isinstance(self.estimator, Estimator):
            raise TypeError(f"estimator must be one of streamlrd's estimators, not {estimator!r}")
        self.fill = real_number("fill", fill)
        self.scales, self.fs, self.frequencies = scales, fs, frequencies
        scales = scales_of(scales, fs, frequencies)
        if scales is not None and not isinstance(self.estimator, LocalWavelet):
            raise TypeError("scales goes with a LocalWavelet; give any other estimator its own")
        changes = {} if scales is None else {"scales": scales, "frequencies": None}
        self._estimators = {name: self.estimator.clone(changes) for name in self.on}

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"on": "x"}

    def learn_one(self, x: dict[Any, Any]) -> None:
        """An absent feature counts as a missing value."""
        values = [
            as_observation(x.get(name), self.estimator.on_missing) for name in self._estimators
        ]
        for estimator, value in zip(self._estimators.values(), values, strict=True):
            estimator.update(value)

    def transform_one(self, x: dict[Any, Any]) -> dict[Any, Any]:
        features = dict(x)
        for name, estimator in self._estimators.items():
            d = estimator.get()
            features[f"{name}_d"] = self.fill if d is None else d
            features[f"{name}_d_ready"] = float(d is not None and estimator._is_fit_to_act_on())
        return features


def fractional_difference(x: Any, d: float) -> Any:
    """(1 - B)^d x, with every lag back to the first value, by FFT.

    Parameters
    ----------
    x
        A series, or a frame of them. A missing value stays missing, and the rest are joined up.
    d
        The order. A negative one undoes a positive one. `estimate(x).least_difference()` is the
        least that makes a series stationary.

    Returns
    -------
    object
        The same kind of pandas or polars object, with its index and names; otherwise an array.
        Values before the first count as 0, so subtract the first value if the level is far from
        that.

    References
    ----------
    Jensen and Nielsen (2014), A fast fractional difference algorithm, Journal of Time Series
    Analysis 35, 428-436.

    Examples
    --------
    >>> fractional_difference([1.0, 1.0, 1.0], 0.5).round(3).tolist()
    [1.0, 0.5, 0.375]
    """
    order = real_number("d", d)
    if not is_frame(x):
        return _differenced(*split(x), order)
    frame = as_frame(x)
    labels = columns_and_labels(frame)[1]
    if is_pandas(frame):
        return frame.apply(
            lambda c: _differenced(c, labels, order) if c.dtype.kind in "biuf" else c
        )
    x = x if isinstance(x, type(frame)) else frame  # A polars frame keeps its time zones.
    return x.with_columns(_differenced(c, labels, order) for c in x if c.dtype.is_numeric())


def _differenced(x: Any, labels: Any, order: float) -> Any:
    result, times = as_observations(x).copy(), times_of(labels)
    rows = None if times is None else time_order(as_seconds(times))
    rows = np.arange(len(result)) if rows is None else rows
    present = rows[~np.isnan(result[rows])]
    values, whole = result[present], math.trunc(order)
    for _ in range(abs(whole)):  # Whole orders are exact without the FFT.
        values = np.diff(values, prepend=0.0) if whole > 0 else np.cumsum(values)
    result[present] = (
        fractional_filter(values, whole - order) if order != whole and len(values) else values
    )
    if is_pandas(x):
        return type(x)(result, index=x.index, name=x.name)
    return type(x)(x.name, result, nan_to_null=True) if hasattr(x, "to_arrow") else result


@picklable
class FractionalDifference(Transformer):
    """Replaces features by their fractional differences, at constant cost for each row.

    It is `fractional_difference` with each weight right to one part in a million, for 10^8 rows.
    `transform_one` takes its row as the next one, unless that row has just been learnt.

    Parameters
    ----------
    d
        The order, from -1 to 2.
    on
        The feature, or features, to replace. By default every one that is a number.

    Examples
    --------
    >>> halved = FractionalDifference(0.5)
    >>> halved.learn_one({"price": 1.0})
    >>> halved.transform_one({"price": 2.0})
    {'price': 1.5}
    """

    # Since the last row was learnt: the transforms, and whether the first was of an equal row.
    # And whether this caller, as a pipeline does, transforms a row again after learning it.
    _transforms, _first_was_equal, _rereads = 0, False, True

    def __init__(self, d: float = 0.5, *, on: str | Iterable[Hashable] | None = None) -> None:
        transforms.new_filter(real_number("d", d))
        self.d, self.on = d, [on] if isinstance(on, str) else on and list(on)
        self._states: dict[Hashable, np.ndarray] = {}
        self._previewed: dict[Hashable, float] | None = None
        # The row last learnt, its numbers and results, and whether it was transformed beforehand.
        self._learnt: tuple[Any, dict[Hashable, float], dict[Hashable, float], bool] = (
            None,
            {},
            {},
            False,
        )

    def _numbers(self, x: dict[Any, Any]) -> dict[Hashable, float]:
        names = self.on or [
            name
            for name, value in x.items()
            if isinstance(value, int | float | np.number) and not isinstance(value, bool)
        ]
        numbers = {name: as_observation(x.get(name)) for name in names}
        return {name: value for name, value in numbers.items() if value == value}

    def _next(self, name: Hashable, value: float) -> tuple[np.ndarray, float]:
        state, result = self._states.get(name, _AT_REST).copy(), np.empty(1)
        transforms.run_filter(transforms.new_filter(self.d), state, np.array([value]), result)
        return state, float(result[0])

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_learnt": (None, *self._learnt[1:])}  # The row is the caller's.

    def learn_one(self, x: dict[Any, Any]) -> None:
        numbers, results = self._numbers(x), {}
        if self._transforms and self._learnt[1]:
            self._rereads = self._first_was_equal and (self._rereads or self._transforms > 1)
        self._transforms = 0
        for name, value in numbers.items():
            self._states[name], results[name] = self._next(name, value)
        self._learnt, self._previewed = (x, numbers, results, self._previewed == numbers), None

    def transform_one(self, x: dict[Any, Any]) -> dict[Any, Any]:
        numbers, (row, learnt, results, was_previewed) = self._numbers(x), self._learnt
        if not self._transforms:
            self._first_was_equal = numbers == learnt
        self._transforms += 1
        # A pipeline learns a row and then transforms it, once. After a preview, any other equal
        # row is a repeated price.
        is_reread = row is x and self._rereads and self._transforms == 1
        if numbers == learnt and (is_reread or not was_previewed):
            return x | results
        self._previewed = numbers
        return x | {name: self._next(name, value)[1] for name, value in numbers.items()}
