"""The error in following a moving d against the cost for each value, for us and for each peer.

    python -m replay.frontier

Needs the packages in replay/requirements.txt. Peers that fit a window do so every 32 values, which
is how often `memory="auto"` moves.
"""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from replay import harness
from replay.moving import PATHS, PROCESSES, TIMES, N
from replay.timing import best_times, duration
from streamlrd import track

CELLS = [(path, process) for path in ("constant", "steps", "slow") for process in ("X2", "X4")]
WINDOWS, REFIT_EVERY = (256, 512, 1024, 2048, 4096), 32
AT = TIMES[::2]
AUTO, FIXED = 'streamlrd, memory="auto"', "streamlrd, fixed memory"


def tracked(memory, series):
    return track(series, memory).d[AT]


def on_windows(fit, window, series):
    return np.array([fit(series[t + 1 - window : t + 1]) for t in AT])


def by_wickra(window, series):
    import wickra

    return on_windows(
        lambda x: np.asarray(wickra.HurstExponent(window).batch(x))[-1] - 0.5, window, series
    )


def contenders():
    """By family: each setting, its function of a series, and how many values that call serves."""
    import antropy
    import pyelw
    import whittlehurst

    def whittle(power, x):
        return pyelw.LW().fit(x, m=int(len(x) ** power)).d_hat_

    fits = {
        "pyelw LW, m = w^0.65": partial(whittle, 0.65),
        "pyelw LW, m = w^0.8": partial(whittle, 0.8),
        "antropy DFA": lambda x: antropy.detrended_fluctuation(x) - 0.5,
        "whittlehurst": lambda x: whittlehurst.whittle(x) - 0.5,
    }
    served = len(AT) * REFIT_EVERY
    return {
        AUTO: [("", partial(tracked, "auto"), N)],
        FIXED: [(w, partial(tracked, w), N) for w in (128, *WINDOWS[:-1])],
        **{
            name: [(w, partial(on_windows, fit, w), served) for w in WINDOWS]
            for name, fit in fits.items()
        },
        "wickra R/S": [(w, partial(by_wickra, w), served) for w in WINDOWS],
    }


def trial(rng, path, process):
    series, truth = PROCESSES[process](PATHS[path], rng), PATHS[path][AT]
    return [
        np.mean((run(series) - truth) ** 2) for own in contenders().values() for _, run, _ in own
    ]


def draw(points):
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    axes = figure.subplots()
    for name, own in points.items():
        _, costs, errors = np.array(own, object).T
        star = {"marker": "*", "markersize": 17, "linestyle": ""} if name == AUTO else {}
        (line,) = axes.plot(costs * 1e6, errors, label=name, **star)
        if name != AUTO:
            axes.scatter(costs * 1e6, errors, 8 * 1.6 ** np.arange(len(own)), line.get_color())
    axes.set(
        xscale="log", ylim=(0, None), xlabel="microseconds for each value", ylabel="RMSE of d(u)"
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_title("Following a moving d: lower left is better. Larger dots are longer windows.")
    axes.legend(loc="lower right", fontsize=8, ncols=2)
    axes.grid(alpha=0.25)
    return figure


def main(arguments):
    results = harness.run_cells(trial, CELLS, arguments, "Errors")
    errors = iter(
        np.exp(np.mean([np.log(found.mean(axis=0)) / 2 for found in results.values()], axis=0))
    )
    series = PROCESSES["X2"](PATHS["slow"], np.random.default_rng(arguments.seed))
    families = contenders()
    times = iter(
        best_times(
            *(partial(run, series) for own in families.values() for _, run, _ in own), rounds=4
        )
    )
    points = {
        name: [(setting, next(times) / served, next(errors)) for setting, _, served in own]
        for name, own in families.items()
    }
    best = {name: min(own, key=lambda point: point[2]) for name, own in points.items()}
    rows = [
        [name, setting, f"{error:.3f}", duration(cost)]
        for name, (setting, cost, error) in best.items()
    ]
    harness.publish(
        arguments, "frontier", ["Estimator", "Best window", "RMSE", "For each value"], rows
    )
    if arguments.write:
        draw(points).savefig("frontier.png", dpi=110)


if __name__ == "__main__":
    main(harness.parse_arguments(__doc__, 6))
