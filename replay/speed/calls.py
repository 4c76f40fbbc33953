"""Every public call, beside the fastest peer that does its job, or else beside `estimate`.

Each round has a new series, of a slightly different length, so that no cache flatters a call.
"""

import tempfile
from itertools import count
from pathlib import Path

import antropy
import numpy as np
from pyelw import LW, TwoStepELW

import streamlrd as lrd
from replay.harness import parse_arguments, publish
from replay.speed.timing import best_times, duration
from streamlrd.analysis.methods import METHODS

LENGTHS, ROUNDS = (1000, 100_000), (9, 2)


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


PEERS = {
    "`estimate`": lambda x: lrd.estimate(x).conf_int(),
    "pyelw `LW`": lambda x: LW().fit(x),
    "pyelw `TwoStepELW`": lambda x: TwoStepELW().fit(x),
    "antropy's DFA": antropy.detrended_fluctuation,
}
PEER_OF = {
    "local_whittle": "pyelw `LW`",
    "exact_local_whittle": "pyelw `TwoStepELW`",
    "dfa": "antropy's DFA",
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
        }.items()
    },
}


def timed(jobs, n, rounds, seed):
    series = [lrd.simulate(n + 3 * k, 0.3, ar=[0.3], seed=seed + k) for k in range(rounds + 1)]
    turns = [count() for _ in jobs]
    return best_times(
        *(lambda job=job, k=k: job(series[next(k)]) for job, k in zip(jobs, turns, strict=True)),
        rounds=rounds,
    )


def row_of(name, seed):
    job, peer = CALLS[name]
    cells = []
    for n, rounds in zip(LENGTHS, ROUNDS, strict=True):
        ours, theirs = timed([job, PEERS[peer]], n, rounds, seed)
        cells += [duration(ours), f"{float(f'{ours / theirs:.2g}'):g}"]
    return [name, peer, *cells]


if __name__ == "__main__":
    arguments = parse_arguments(__doc__)
    header = ["Call", "Beside", "1,000 values", "Ratio", "100,000 values", "Ratio"]
    publish(arguments, "speed-calls", header, [row_of(name, arguments.seed) for name in CALLS])
