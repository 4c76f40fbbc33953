"""The only classes that a checkpoint can name."""

from streamlrd._container import CheckpointError
from streamlrd.estimators.local import LocalWavelet
from streamlrd.estimators.stream import Stream
from streamlrd.estimators.windowed import AdaptiveWavelet, AveragedWhittle, IncrementRatio
from streamlrd.monitoring.drift import MemoryDrift
from streamlrd.monitoring.monitor import Monitor

_CLASSES = (LocalWavelet, AdaptiveWavelet, IncrementRatio, AveragedWhittle, Monitor, MemoryDrift)


def stream_class(kind: str) -> type[Stream]:
    for known in _CLASSES:
        if known.__name__ == kind:
            return known
    raise CheckpointError(f"the checkpoint holds a {kind!r}, which this release does not know")
