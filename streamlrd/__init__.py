"""Estimate the long-memory parameter d (Hurst H = d + 1/2) of a stream as it arrives."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamlrd import _moved, _sources  # noqa: F401

__version__ = "0.2.0"

if TYPE_CHECKING:
    from streamlrd.estimators.batch import estimate as estimate
    from streamlrd.estimators.hindsight import Segment as Segment
    from streamlrd.estimators.hindsight import segments as segments
    from streamlrd.estimators.local import LocalWavelet as LocalWavelet
    from streamlrd.estimators.path import Track as Track
    from streamlrd.estimators.rolling_dfa import RollingDFA as RollingDFA
    from streamlrd.estimators.spurious import spurious_memory_test as spurious_memory_test
    from streamlrd.estimators.tracking import track as track
    from streamlrd.estimators.trailing import rolling as rolling
    from streamlrd.estimators.windowed import AdaptiveWavelet as AdaptiveWavelet
    from streamlrd.estimators.windowed import AveragedWhittle as AveragedWhittle
    from streamlrd.estimators.windowed import IncrementRatio as IncrementRatio
    from streamlrd.inference.result import Estimate as Estimate
    from streamlrd.integrations.differences import FractionalDifference as FractionalDifference
    from streamlrd.integrations.differences import fractional_difference as fractional_difference
    from streamlrd.integrations.features import MemoryFeatures as MemoryFeatures
    from streamlrd.integrations.frames import estimate_many as estimate_many
    from streamlrd.io.loaded import read as read
    from streamlrd.monitoring.checkpoint import from_bytes as from_bytes
    from streamlrd.monitoring.drift import Alarm as Alarm
    from streamlrd.monitoring.drift import MemoryDrift as MemoryDrift
    from streamlrd.monitoring.fleet import Fleet as Fleet
    from streamlrd.monitoring.monitor import Monitor as Monitor
    from streamlrd.monitoring.report import Report as Report
    from streamlrd.simulation.catalogue import simulate as simulate

# Names load on first use, so that `streamlrd --help` imports neither numba nor scipy.
_HOMES = {
    "AdaptiveWavelet": "estimators.windowed",
    "Alarm": "monitoring.drift",
    "AveragedWhittle": "estimators.windowed",
    "Estimate": "inference.result",
    "Fleet": "monitoring.fleet",
    "FractionalDifference": "integrations.differences",
    "IncrementRatio": "estimators.windowed",
    "LocalWavelet": "estimators.local",
    "MemoryDrift": "monitoring.drift",
    "MemoryFeatures": "integrations.features",
    "Monitor": "monitoring.monitor",
    "Report": "monitoring.report",
    "RollingDFA": "estimators.rolling_dfa",
    "Segment": "estimators.hindsight",
    "Track": "estimators.path",
    "estimate": "estimators.batch",
    "estimate_many": "integrations.frames",
    "fractional_difference": "integrations.differences",
    "from_bytes": "monitoring.checkpoint",
    "read": "io.loaded",
    "rolling": "estimators.trailing",
    "segments": "estimators.hindsight",
    "simulate": "simulation.catalogue",
    "spurious_memory_test": "estimators.spurious",
    "track": "estimators.tracking",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "interval":
        return import_module("streamlrd.interval")
    if name not in _HOMES:
        raise AttributeError(f"module 'streamlrd' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"streamlrd.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
