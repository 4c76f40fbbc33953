"""`streamlrd simulate`."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.display.console import emit
from streamlrd.simulation import catalogue

_LINES = 65_536


def _text(series: Floats, as_json: bool) -> Iterator[str]:
    line = '{{"value": {!r}}}\n' if as_json else "{!r}\n"
    yield "" if as_json else "value\n"
    for start in range(0, len(series), _LINES):
        yield "".join(map(line.format, series[start : start + _LINES].tolist()))


@dataclass(frozen=True)
class Process:
    n: int
    d: list[float]
    process: str
    ar: list[float]
    ma: list[float]
    innovations: str
    trend: float
    period: float | None
    amplitude: float
    noise: float
    seed: int | None
    c2: float | None


@dataclass(frozen=True)
class SimulateOptions:
    series: Process
    to_d: float | None
    output: Path | None
    json: bool


def run(options: SimulateOptions) -> None:
    series, arguments = options.series, asdict(options.series)
    if options.to_d is not None:
        if len(series.d) != 1:
            raise ValueError("--to-d needs a single --d to start from")
        arguments["d"] = np.linspace(series.d[0], options.to_d, max(series.n, 1))
    blocks = _text(catalogue.simulate(**arguments), options.json)
    if options.output:
        with options.output.open("w") as file:
            file.writelines(blocks)
    else:
        all(map(emit, blocks))
