"""The error in following a moving d against the cost for each value, for us and for each peer.

    python -m replay.speed.frontier FOLDER

The streams with faults are those of replay/accuracy/mixtures.py.
FOLDER is as for replay/accuracy/real_series.py.

Needs the packages in replay/requirements.txt. Peers that fit a window do so every 32 values, which
is how often `memory="auto"` moves.
"""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from replay import harness
from replay.accuracy import mixtures
from replay.accuracy.real_series import corpus
from replay.moving import PATHS, PROCESSES, TIMES, N
from replay.speed.timing import best_times, duration
from streamlrd import simulate, track
from streamlrd.cli.demo import request_rate

CELLS = [(path, process) for path in ("constant", "steps", "slow") for process in ("X2", "X4")]
WINDOWS, REFIT_EVERY = (256, 512, 1024, 2048, 4096), 32
AT, SHORT = TIMES[::2], 10_000
AUTO, FIXED = "streamlrd, by default", "streamlrd, fixed memory"


def tracked(memory, series, at=AT):
    return track(series, memory).d[at]


def on_windows(fit, window, series, at=AT):
    return np.array([fit(series[t + 1 - window : t + 1]) for t in at])


def by_wickra(window, series, at=AT):
    import wickra

    return on_windows(
        lambda x: np.asarray(wickra.HurstExponent(window).batch(x))[-1] - 0.5, window, series, at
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


def feed_trial(rng, _part):
    """The same, on a steady stream with faults. The peers see it with its gaps joined up."""
    drawn = mixtures.draw(rng)
    series, d = drawn.values[~np.isnan(drawn.values)], np.ravel(drawn.d)[0]
    at = np.linspace(len(series) // 2, len(series) - 1, 5).astype(int)
    places = np.flatnonzero(~np.isnan(drawn.values))[at]
    paths = [
        run(drawn.values, places) if name in (AUTO, FIXED) else run(series, at)
        for name, own in contenders().items()
        for _, run, _ in own
    ]
    return np.mean(np.nan_to_num(np.array(paths) - d, nan=0.5) ** 2, axis=1)


def draw(points, title):
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    axes = figure.subplots()
    for name, own in points.items():
        _, costs, errors = np.array(own, object).T
        star = {"marker": "*", "markersize": 17, "linestyle": ""} if name == AUTO else {}
        (line,) = axes.plot(costs * 1e6, errors, label=name, **star)
        if name != AUTO:
            axes.scatter(
                costs * 1e6, errors, 8 * 1.6 ** np.arange(len(own)), color=line.get_color()
            )
    axes.set(
        xscale="log", ylim=(0, None), xlabel="microseconds for each value", ylabel="RMSE of d(u)"
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_title(f"{title}: lower left is better. Larger dots are longer windows.")
    figure.legend(loc="outside lower center", fontsize=8, ncols=4)
    axes.grid(alpha=0.25)
    return figure


def frontier(errors, series, name, title, arguments):
    """By family, the best window's error and cost. The costs are those on `series`."""
    families, errors = contenders(), iter(errors)
    runs = (partial(run, series) for own in families.values() for _, run, _ in own)
    times = iter(best_times(*runs, rounds=1))
    points = {
        family: [(setting, next(times) / served, next(errors)) for setting, _, served in own]
        for family, own in families.items()
    }
    if arguments.write:
        draw(points, title).savefig(harness.ROOT / "docs" / f"{name}.png", dpi=100)
    return {family: min(own, key=lambda point: point[2]) for family, own in points.items()}


def cost_on(many, family, setting):
    """The median over the series, for each value. A peer's is that of one window in 32 values."""
    run, costs = next(run for own, run, _ in contenders()[family] if own == setting), []
    for series in many:
        is_ours = family in (AUTO, FIXED)
        series = series if is_ours else np.resize(series[~np.isnan(series)], setting)
        (time,) = best_times(partial(run, series, [len(series) - 1]), rounds=2)
        costs.append(time / (len(series) if is_ours else REFIT_EVERY))
    return duration(np.median(costs))


def main(arguments):
    moving = harness.run_cells(trial, CELLS, arguments, "A moving d").values()
    cells = [(part,) for part in range(10)]
    faulty = harness.pooled(harness.run_cells(feed_trial, cells, arguments, "Faults"))
    series = PROCESSES["X2"](PATHS["slow"], np.random.default_rng(arguments.seed))
    metric = request_rate(np.full(N, 0.3), arguments.seed)
    metric = np.interp(np.arange(N), np.flatnonzero(~np.isnan(metric)), metric[~np.isnan(metric)])
    errors = np.exp(np.mean([np.log(found.mean(axis=0)) / 2 for found in moving], axis=0))
    first = frontier(errors, series, "frontier", "A moving d", arguments)
    second = frontier(faulty.mean(axis=0) ** 0.5, metric, "frontier-feeds", "Feeds", arguments)
    short = [simulate(SHORT, 0.3, seed=arguments.seed + k) for k in range(9)]
    real = corpus(arguments.folder)
    rows = [
        [
            name,
            *(f"{own[name][2]:.3f}" for own in (first, second)),
            *(cost_on(many, name, first[name][0]) for many in (short, real)),
        ]
        for name in first
    ]
    header = [
        "Estimator",
        "Error on a moving d",
        "Error on messy feeds",
        "Time a value, on 10,000 plain ones",
        "On real series",
    ]
    harness.publish(arguments, "frontier", header, rows)


if __name__ == "__main__":
    main(harness.parse_arguments(__doc__, 6, folder=True))
