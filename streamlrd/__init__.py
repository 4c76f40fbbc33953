"""Estimate the long-memory parameter d (Hurst H = d + 1/2) of a stream as it arrives."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamlrd import _moved, _sources  # noqa: F401

__version__ = "0.4.0"

if TYPE_CHECKING:
    from streamlrd.analysis.by_scale import scaling as scaling
    from streamlrd.analysis.comparison import compare as compare
    from streamlrd.analysis.means import mean as mean
    from streamlrd.analysis.means import trend as trend
    from streamlrd.analysis.pooling import estimate_pooled as estimate_pooled
    from streamlrd.analysis.rolling import rolling as rolling
    from streamlrd.analysis.running_means import RunningMean as RunningMean
    from streamlrd.analysis.running_means import RunningTrend as RunningTrend
    from streamlrd.analysis.spurious import spurious_memory_test as spurious_memory_test
    from streamlrd.analysis.whole import estimate as estimate
    from streamlrd.analysis.windowed import AveragedWhittle as AveragedWhittle
    from streamlrd.core.result import Estimate as Estimate
    from streamlrd.core.track import Track as Track
    from streamlrd.fluctuation.rolling_dfa import RollingDFA as RollingDFA
    from streamlrd.forecasting.forecaster import Forecaster as Forecaster
    from streamlrd.forecasting.forecaster import forecast as forecast
    from streamlrd.integrations.frames import estimate_many as estimate_many
    from streamlrd.integrations.transformers import FractionalDifference as FractionalDifference
    from streamlrd.integrations.transformers import MemoryFeatures as MemoryFeatures
    from streamlrd.integrations.transformers import fractional_difference as fractional_difference
    from streamlrd.io.loaded import read as read
    from streamlrd.monitoring.checkpoint import from_bytes as from_bytes
    from streamlrd.monitoring.fleet import Fleet as Fleet
    from streamlrd.monitoring.monitor import Monitor as Monitor
    from streamlrd.monitoring.report import Report as Report
    from streamlrd.ratio.estimator import IncrementRatio as IncrementRatio
    from streamlrd.simulation.catalogue import simulate as simulate
    from streamlrd.tracking.drift import Alarm as Alarm
    from streamlrd.tracking.drift import MemoryDrift as MemoryDrift
    from streamlrd.tracking.hindsight import Segment as Segment
    from streamlrd.tracking.hindsight import segments as segments
    from streamlrd.tracking.local import LocalWavelet as LocalWavelet
    from streamlrd.tracking.local import track as track
    from streamlrd.wavelet.estimator import AdaptiveWavelet as AdaptiveWavelet

# Names load on first use, so that `streamlrd --help` imports neither numba nor scipy.
_HOMES = {
    "AdaptiveWavelet": "wavelet.estimator",
    "Alarm": "tracking.drift",
    "AveragedWhittle": "analysis.windowed",
    "Estimate": "core.result",
    "Fleet": "monitoring.fleet",
    "Forecaster": "forecasting.forecaster",
    "FractionalDifference": "integrations.transformers",
    "IncrementRatio": "ratio.estimator",
    "LocalWavelet": "tracking.local",
    "MemoryDrift": "tracking.drift",
    "MemoryFeatures": "integrations.transformers",
    "Monitor": "monitoring.monitor",
    "Report": "monitoring.report",
    "RollingDFA": "fluctuation.rolling_dfa",
    "RunningMean": "analysis.running_means",
    "RunningTrend": "analysis.running_means",
    "Segment": "tracking.hindsight",
    "Track": "core.track",
    "compare": "analysis.comparison",
    "estimate": "analysis.whole",
    "estimate_many": "integrations.frames",
    "estimate_pooled": "analysis.pooling",
    "forecast": "forecasting.forecaster",
    "fractional_difference": "integrations.transformers",
    "from_bytes": "monitoring.checkpoint",
    "mean": "analysis.means",
    "read": "io.loaded",
    "rolling": "analysis.rolling",
    "scaling": "analysis.by_scale",
    "segments": "tracking.hindsight",
    "simulate": "simulation.catalogue",
    "spurious_memory_test": "analysis.spurious",
    "track": "tracking.local",
    "trend": "analysis.means",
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
