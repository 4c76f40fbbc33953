"""`streamlrd simulate`."""

from collections.abc import Iterator

import numpy as np

from streamlrd._types import Floats
from streamlrd.cli.common import Given, emit
from streamlrd.simulation import catalogue

_LINES = 65_536


def _text(series: Floats, as_json: bool) -> Iterator[str]:
    line = '{{"value": {!r}}}\n' if as_json else "{!r}\n"
    yield "" if as_json else "value\n"
    for start in range(0, len(series), _LINES):
        yield "".join(map(line.format, series[start : start + _LINES].tolist()))


def simulate(given: Given) -> None:
    output, as_json, last_d = given.pop("output"), given.pop("json"), given.pop("to_d")
    if last_d is not None:
        if len(given["d"]) != 1:
            raise ValueError("--to-d needs a single --d to start from")
        given["d"] = np.linspace(given["d"][0], last_d, max(given["n"], 1))
    blocks = _text(catalogue.simulate(**given), as_json)
    if output:
        with output.open("w") as file:
            file.writelines(blocks)
    else:
        all(map(emit, blocks))
