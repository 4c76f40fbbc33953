"""`MemoryFeatures`: running d as features in a river pipeline."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any

from river.base import Transformer

from streamlrd.core.checks import real_number
from streamlrd.core.intake import as_observation
from streamlrd.core.stream import Estimator
from streamlrd.tracking.local import LocalWavelet


class MemoryFeatures(Transformer):
    """Adds `<name>_d` and `<name>_d_ready` for each chosen feature, and keeps the others.

    Parameters
    ----------
    on
        The feature, or features, to follow.
    estimator
        Each feature gets a fresh copy. By default `LocalWavelet()`.
    fill
        The value of `<name>_d` while there is no estimate; `<name>_d_ready` is then 0.

    Examples
    --------
    >>> features = MemoryFeatures("load")
    >>> features.learn_one({"load": 0.5})
    >>> features.transform_one({"load": 0.7})
    {'load': 0.7, 'load_d': 0.0, 'load_d_ready': 0.0}
    """

    def __init__(
        self, on: str | Iterable[Hashable], *, estimator: Estimator | None = None, fill: float = 0.0
    ) -> None:
        self.on = [on] if isinstance(on, str) else list(on)
        if not self.on:
            raise ValueError("on must name at least one feature")
        self.estimator = LocalWavelet() if estimator is None else estimator
        if not isinstance(self.estimator, Estimator):
            raise TypeError(f"estimator must be one of streamlrd's estimators, not {estimator!r}")
        self.fill = real_number("fill", fill)
        self._estimators = {name: self.estimator.clone() for name in self.on}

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
            features[f"{name}_d_ready"] = float(d is not None)
        return features
