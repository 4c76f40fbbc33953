"""The commands' options, as typed groups."""

from dataclasses import dataclass
from pathlib import Path

from streamlrd.io.reading.options import ReadOptions
from streamlrd.monitoring.channel import ChannelSettings
from streamlrd.monitoring.pipeline import KeyLimits


@dataclass(frozen=True)
class Files:
    """What is read, and what is written besides standard output."""

    file: str | None = None
    follow: Path | None = None
    output: Path | None = None
    checkpoint: Path | None = None
    plot: Path | None = None
    report: Path | None = None


@dataclass(frozen=True, kw_only=True)
class Options:
    """What every command on a series has."""

    files: Files
    reading: ReadOptions
    channel: ChannelSettings
    json: bool


@dataclass(frozen=True, kw_only=True)
class RunOptions(Options):
    """What every command that runs the pipeline has."""

    limits: KeyLimits
    checkpoint_every: float = 1.0
    lateness: str | None = None
    memory_is_default: bool
