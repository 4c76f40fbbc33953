"""`streamlrd simulate`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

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


def run(to_d: float | None, output: Path | None, json: bool, **series: Any) -> None:
    if to_d is not None:
        if len(series["d"]) != 1:
            raise ValueError("--to-d needs a single --d to start from")
        series["d"] = np.linspace(series["d"][0], to_d, max(series["n"], 1))
    blocks = _text(catalogue.simulate(**series), json)
    if output:
        with output.open("w") as file:
            file.writelines(blocks)
    else:
        all(map(emit, blocks))
