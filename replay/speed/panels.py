"""Rolling windows beside loops over the peers, and the load of live channels.

python -m replay.speed.panels
"""

import time
from functools import partial

import antropy
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pyelw import LW

from replay.accuracy.peaks import FS, RANGE, eeg
from replay.harness import parse_arguments, publish
from replay.speed.timing import best_times, duration, each
from streamlrd import Fleet, LocalWavelet, RollingDFA, rolling, simulate

WINDOW, CHANNELS, READS = 252, 64, 10
SETTLING, TIMED = 120, 60  # seconds
PEERS = {
    "local_whittle": ("pyelw `LW`", lambda x: LW().fit(x)),
    "dfa": ("antropy's DFA", antropy.detrended_fluctuation),
}


def table_of(x, method):
    return rolling(x, WINDOW, method=method).to_frame()


def windows(rng):
    x = simulate(5000, 0.2, ar=[0.3], seed=rng)
    some = sliding_window_view(x, WINDOW)[::10].copy()
    for method, (name, peer) in PEERS.items():
        ours, theirs = best_times(partial(table_of, x, method), each(peer, some), rounds=5)
        ours, theirs = ours / (len(x) - WINDOW + 1), theirs / len(some)
        figure = f"{duration(ours)} a window, {theirs / ours:.2g} times the rate of {name}"
        yield f'`method="{method}"`', figure


def share_of_a_core(template, values):
    fleet, blocks = Fleet(template), np.split(values[SETTLING * FS :], TIMED * READS)
    fleet.update_block(values[: SETTLING * FS])
    began = time.process_time()
    for block in blocks:
        fleet.update_block(block)
        for key in range(CHANNELS):
            fleet.get(key)
    return (time.process_time() - began) / TIMED


def channels(rng):
    values = np.transpose([eeg(rng, "Resonances", SETTLING + TIMED)[0] for _ in range(CHANNELS)])
    for name, template in {
        "`LocalWavelet()`": LocalWavelet(),
        "The same, from 2 to 40 Hz": LocalWavelet(fs=FS, frequencies=RANGE),
        "`LocalWavelet(1024)`": LocalWavelet(1024),
        "`RollingDFA()`": RollingDFA(),
    }.items():
        yield name, f"{share_of_a_core(template, values):.1%} of a core"


def main(arguments):
    rng = np.random.default_rng(arguments.seed)
    publish(arguments, "speed-panels", ["Job", "Cost"], [*windows(rng), *channels(rng)])


if __name__ == "__main__":
    main(parse_arguments(__doc__))
