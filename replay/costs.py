"""The cost of the main calls on a clean series and on a real-looking one, beside `pywt.wavedec`."""

import time
from functools import partial

import numpy as np
import pywt

from replay import harness
from streamlrd import LocalWavelet, Monitor, estimate, simulate
from streamlrd.cli.demo import request_rate

N = 2**16
CALLS = {
    "`LocalWavelet(1024)`": lambda x: LocalWavelet().update_many(x),
    '`LocalWavelet("auto", adjust=False)`': lambda x: LocalWavelet(
        "auto", adjust=False
    ).update_many(x),
    '`LocalWavelet("auto")`': lambda x: LocalWavelet("auto").update_many(x),
    '`Monitor("auto")`': lambda x: Monitor("auto").update_many(x),
    "`estimate`": estimate,
}


def seconds(call, x):
    """The best of two, in processor time."""
    spans = []
    for _ in range(2):
        start = time.process_time()
        call(x)
        spans.append(time.process_time() - start)
    return min(spans)


def main(arguments):
    clean = simulate(N, 0.3, seed=arguments.seed)
    metric = request_rate(np.full(N, 0.3), arguments.seed)
    peer, rows = seconds(partial(pywt.wavedec, wavelet="db2"), clean), []
    for name, call in CALLS.items():
        spans = (seconds(call, x) for x in (clean, metric))
        rows.append(
            [name, *(f"{1e6 * s / N:.2g} µs, or {float(f'{s / peer:.2g}'):,g} ×" for s in spans)]
        )
    header = ["For each value", "A clean series", "A metric with cycles and gaps"]
    harness.publish(arguments, "costs", header, rows)


if __name__ == "__main__":
    main(harness.parse_arguments(__doc__))
