"""What a run is asked to do. The commands read these without loading the estimators."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class ChannelSettings:
    memory: int | str = "auto"
    window: int = 4096
    every: int = 512
    method: str | None = None
    false_alarm_every: int = 100_000
    clip: float | None = None
    period: float | None = None
    transform: Sequence[str] = ()
    scales: tuple[float, float] | None = None
    lateness_seconds: float | None = None
    step_seconds: float | None = None  # To resample by,
    step_aggregate: str | None = None  # and how.
    adjust: bool = True
    fs: float | None = None


@dataclass(frozen=True)
class KeyLimits:
    max_keys: int = 10_000
    idle: int | None = None


ESTIMATE_NAMES = ("local", "wavelet", "ir", "whittle", "dfa", "slope")
