"""Every public call, beside the fastest peer that does its job, or else beside `estimate`.

Each round has a new series. FOLDER is as for replay/accuracy/real_series.py.
"""

import io
import tempfile
import time
from pathlib import Path

import antropy
import nolds
import numpy as np
import pywt
from pyelw import LW, TwoStepELW

import streamlrd as lrd
from replay.accuracy.real_series import load
from replay.harness import parse_arguments, publish
from replay.speed.timing import duration
from streamlrd import interval, plot
from streamlrd.analysis.methods import METHODS

REAL = "Ethernet traffic", "Heart beats", "Tweets", "Video frame sizes"


def one_by_one(kind, read=lambda stream: stream.get()):
    def job(x):
        stream = kind()
        for value in x.tolist():
            stream.update(value)
            read(stream)

    return job


def read_back(x):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "x.csv")).write_text("\n".join(map(repr, x.tolist())))
        lrd.read(path)


def pair(call):
    return lambda x: call(x, np.roll(x, len(x) // 2))


def published(method):
    return lambda x: lrd.estimate(x, method).d


def correlated(x):
    (stream := lrd.RunningCorrelation()).update_many(x, x[::-1])
    stream.get()


def fed_then_read(kind):
    def job(x):
        (stream := kind()).update_many(x)
        stream.get()

    return job


def transformed(make):
    def job(x):
        transformer = make()
        for value in x.tolist():
            transformer.transform_one(row := {"x": value})
            transformer.learn_one(row)

    return job


def fleet_of_ten(x):
    (fleet := lrd.Fleet()).update_block(x[: len(x) // 10 * 10].reshape(10, -1).T)
    fleet.table()


def stored(x):
    (stream := lrd.LocalWavelet()).update_many(x)
    lrd.from_bytes(stream.to_bytes())


def drawn(picture):
    return lambda x: picture(x).savefig(io.BytesIO(), format="png")


PEERS = {
    "`estimate`": lambda x: lrd.estimate(x).conf_int(),
    "pyelw `LW`": lambda x: LW().fit(x),
    "pyelw `TwoStepELW`": lambda x: TwoStepELW().fit(x),
    "antropy's DFA": antropy.detrended_fluctuation,
    "nolds' R/S": lambda x: nolds.hurst_rs(x, fit="poly"),
    "`pywt.wavedec`": lambda x: pywt.wavedec(x, "db2"),
    "`pywt`, both ways": lambda x: pywt.waverec(pywt.wavedec(x, "db2"), "db2"),
}
PEER_OF = {
    "local_whittle": "pyelw `LW`",
    "exact_local_whittle": "pyelw `TwoStepELW`",
    "dfa": "antropy's DFA",
    "rs": "nolds' R/S",
}
WINDOWED = [
    "AdaptiveWavelet",
    "IncrementRatio",
    "AveragedWhittle",
    "RunningTrend",
    "RunningMultifractal",
]
CALLS = {
    "`estimate`, with its interval": (PEERS["`estimate`"], "pyelw `TwoStepELW`"),
    **{
        f'`estimate(x, "{name}").d`': (published(name), PEER_OF.get(name, "`estimate`"))
        for name in METHODS
        if name != "auto"
    },
    **{
        name: (job, "`estimate`")
        for name, job in {
            "`estimate_many`, on two series": pair(
                lambda *both: lrd.estimate_many(np.transpose(both))
            ),
            "`estimate_pooled`, in records of 50": lambda x: lrd.estimate_pooled(
                x[: len(x) // 50 * 50].reshape(-1, 50)
            ),
            "`compare`": pair(lrd.compare),
            "`correlate`": pair(lrd.correlate),
            "`scaling`": lrd.scaling,
            "`multifractal`": lrd.multifractal,
            "`mean`": lambda x: lrd.mean(x).conf_int(),
            "`trend`": lambda x: lrd.trend(x).conf_int(),
            "`forecast`, 24 steps": lambda x: lrd.forecast(x, 24),
            "`spurious_memory_test`": lrd.spurious_memory_test,
            "`fractional_difference`": lambda x: lrd.fractional_difference(x, 0.4),
            "`track`": lrd.track,
            "`segments`": lrd.segments,
            '`rolling(x, 252, "local_whittle")`': lambda x: lrd.rolling(
                x, 252, method="local_whittle"
            ),
            "`simulate`": lambda x: lrd.simulate(len(x), 0.3),
            "`read`, with writing the file": read_back,
            "`LocalWavelet`, read at each value": one_by_one(lrd.LocalWavelet),
            "`RollingDFA`, likewise": one_by_one(lrd.RollingDFA),
            "`RunningMean`, likewise": one_by_one(lrd.RunningMean),
            "`Forecaster`, likewise": one_by_one(lrd.Forecaster, lambda own: own.forecast(1)),
            "`MemoryDrift`, likewise": one_by_one(lrd.MemoryDrift, lambda own: own.drift_detected),
            "`Monitor`, in bulk and then read": fed_then_read(lrd.Monitor),
            **{f"`{name}`, likewise": fed_then_read(getattr(lrd, name)) for name in WINDOWED},
            "`RunningCorrelation`, likewise": correlated,
            "`Fleet`, likewise, as ten streams": fleet_of_ten,
            "`LocalWavelet`, in bulk, `to_bytes` and `from_bytes`": stored,
            "`MemoryFeatures`, at each value": transformed(lambda: lrd.MemoryFeatures("x")),
            "`FractionalDifference`, likewise": transformed(lrd.FractionalDifference),
            "`plot.timeline`, saved as a PNG": drawn(plot.timeline),
            "`plot.scalogram`, likewise": drawn(plot.scalogram),
            "`plot.overview`, likewise": drawn(plot.overview),
            "`plot.diagram` of an estimate, likewise": drawn(
                lambda x: plot.diagram(lrd.estimate(x))
            ),
        }.items()
    },
    "`interval.wavedec`": (lambda x: interval.wavedec(x, "db2"), "`pywt.wavedec`"),
    "`interval.wavedec`, then `waverec`": (
        lambda x: interval.waverec(interval.wavedec(x, "db2"), "db2"),
        "`pywt`, both ways",
    ),
    "`interval.project`": (lambda x: interval.project(x, "db2"), "`pywt`, both ways"),
}


def timed(jobs, series):
    """The median time of each job, after one call to warm it. They take turns."""
    times = []
    for x in (series[0][::-1].copy(), *series):
        for job in jobs:
            began = time.process_time()
            job(x)
            times.append(time.process_time() - began)
    return np.median(np.reshape(times, (-1, len(jobs)))[1:], axis=0)


def main(arguments):
    rng, rows = np.random.default_rng(arguments.seed), []
    inputs = {
        f"{n:,} values": [lrd.simulate(n, 0.3, ar=[0.3], seed=rng) for _ in range(count)]
        for n, count in ((1000, 15), (100_000, 3))
    }
    inputs["Real series"] = [load(arguments.folder, name)[:1000] for name in REAL]
    for name, (job, peer) in CALLS.items():
        times = (timed([job, PEERS[peer]], series) for series in inputs.values())
        cells = (f"{duration(ours)} ({float(f'{ours / theirs:.2g}'):g})" for ours, theirs in times)
        rows.append([name, peer, *cells])
    publish(arguments, "speed-calls", ["Call", "Beside", *inputs], rows)


if __name__ == "__main__":
    main(parse_arguments(__doc__, folder=True))
