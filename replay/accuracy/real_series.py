"""Agreement between pieces, and between aggregations, of real series; and errors on real noise.

    python -m replay.accuracy.real_series FOLDER

The folder holds the public series that docs/accuracy.md credits, as CSV files named below.
The folder `feeds` beside it holds feeds of the Numenta Anomaly Benchmark, and in
`incidents.json` its labelled windows for each file.
"""

import json
from functools import partial

import numpy as np
import polars as pl

from replay import harness
from replay.accuracy.hard_series import by_method, hou_perron, judged
from replay.harness import percent, publish, rmse
from streamlrd import MemoryDrift, Monitor, estimate, fractional_difference, read, segments, track

# The file, its column, and a transform.
SERIES = {
    "Nile minima": ("nile_minima", "level", None),
    "Sea level": ("sea_level", "sea_level", None),
    "Northern temperature": ("nhemi_temp", "anomaly", None),
    "S&P 500, log price": ("sp500_daily_hurvich_chen", "close", "log"),
    "S&P 500, returns": ("sp500_daily_hurvich_chen", "close", "log-return"),
    "S&P 500, log realized variance": ("spx_realized_variance", "rv5", "log"),
    "Video frame sizes": ("video_vbr", "size", None),
    "Ethernet traffic": ("ethernet_bellcore", "traffic", None),
    "River, log discharge": ("tippecanoe_discharge_daily", "discharge_cfs", "log"),
    "Heart beats": ("rr_intervals_013", "rr_ms", None),
    "Tweets": ("nab_twitter_aapl_5min", "value", None),
}


def load(folder, name):
    file, column, transform = SERIES[name]
    values = np.asarray(read(folder / f"{file}.csv", column=column))
    values = np.log(values) if transform else values
    return np.diff(values) if transform == "log-return" else values


def beside(results, whole):
    """Each d, and how many of their intervals meet the whole series' own."""
    low, high = whole.conf_int()
    meet = sum(r.conf_int()[0] <= high and low <= r.conf_int()[1] for r in results)
    return ", ".join(
        f"{r.d:.2f}{'' if r.reliable else '†'}" for r in results
    ), f"{meet} of {len(results)}"


def agreement(arguments):
    rows = []
    for name in SERIES:
        x = load(arguments.folder, name)
        whole, pieces = estimate(x), [estimate(piece) for piece in np.array_split(x, 4)]
        means = [estimate(x[: len(x) // k * k].reshape(-1, k).mean(axis=1)) for k in (2, 4, 8)]
        answer = "{} ({:.2f} to {:.2f})".format(beside([whole], whole)[0], *whole.conf_int())
        rows.append([name, len(x), answer, *beside(pieces, whole), *beside(means, whole)])
    header = ["Series", "N", "d", "Quarters", "Agree", "Means of 2, 4, 8", "Agree"]
    publish(arguments, "real-agreement", header, rows)


def corpus(folder):
    series = [load(folder, name)[:20_000] for name in SERIES]
    return series + [np.asarray(read(own)) for own in sorted(folder.glob("../feeds/*.csv"))]


def path_figures(x, scales):
    """Over the last three quarters: the band's width, the largest move in 32 values, the parting
    of paths that began a moment apart, and the move of the median when x is read backwards."""
    runs = [track(own, scales=scales) for own in (x, x[2:], x[5:], x[::-1])]
    settled = len(x) * 3 // 4
    paths = np.array([run.d[-settled:] for run in runs])
    return (
        3.92 * np.nanmedian(runs[0].stderr[-settled:]),
        np.nanmax(abs(paths[0, 32:] - paths[0, :-32])),
        np.nanquantile(np.ptp(paths[:3], axis=0), 0.9),
        abs(np.nanmedian(paths[0]) - np.nanmedian(paths[3])),
    )


def joining(arguments):
    series, rows, again = corpus(arguments.folder), [], []
    for name, scales in (("d(u)", None), ("The slope", (4, 64))):
        figures = np.array([path_figures(x, scales) for x in series])
        medians = map("{:.3f}".format, np.median(figures, axis=0))
        rows.append([name, *medians, f"{np.mean(figures[:, 2] > 0.1):.0%}"])
    for x in series:
        runs = [
            np.array([a.n for a in MemoryDrift().update_many(x[k:]) if a.reliable])
            for k in (0, 2, 5)
        ]
        again += [all(any(abs(run - at) <= 200) for run in runs) for at in np.concatenate(runs)]
    header = ["", "Width", "Leap", "Parting", "Change on reversal", "Part by over 0.1"]
    note = f"{np.mean(again):.0%} of reliable alarms come in all three runs, within 200 values."
    publish(arguments, "real-joining", header, rows, note)


def incidents(arguments):
    """By chance, a feed's alarms would fall in its incidents in proportion to their length."""
    feeds, counts = arguments.folder / "../feeds", []
    for name, spans in json.loads((feeds / "incidents.json").read_text()).items():
        frame = pl.read_csv(feeds / name, try_parse_dates=True)
        times, spans = frame["timestamp"].to_numpy(), np.array(spans, "datetime64[us]")
        is_inside = (spans[:, :1] <= times) & (times <= spans[:, 1:])
        alarms = MemoryDrift().update_many(frame["value"])
        rows = [own.n + own.n_missing - 1 for own in alarms if own.reliable]
        by_chance = np.sum(1 - (1 - is_inside.mean(axis=1)) ** len(rows))
        counts.append([1, len(rows), len(spans), is_inside[:, rows].any(axis=1).sum(), by_chance])
    header = ["Feeds", "Reliable alarms", "Incidents", "With an alarm in them", "By chance"]
    publish(arguments, "incidents", header, [[f"{own:.2g}" for own in np.sum(counts, axis=0)]])


def steadiness(arguments):
    """Dropping a few values from an end cannot change d. Nor can a planted cycle, step or spike."""
    series = corpus(arguments.folder)
    rows, rivals = [], {"pyelw `LWLFC`": hou_perron, "Local Whittle": _local_whittle}
    for name, method in {"`estimate`": lambda x: estimate(x).d, **rivals}.items():
        rng, ranges, moves = np.random.default_rng(arguments.seed), [], []
        for x in series:
            found = [method(own) for own in (x, x[1:], x[2:], x[3:], x[:-1], x[:-7])]
            time = np.arange(len(x)) / len(x)
            planted = np.sin(time * len(x) / rng.uniform(5, 15)) + 2 * (
                time > rng.uniform(0.3, 0.7)
            )
            planted[rng.integers(len(x), size=3)] += 10
            ranges.append(np.ptp(found))
            moves.append(abs(method(x + x.std() * planted) - found[0]))
        figures = np.median(ranges), max(ranges), np.median(moves)
        rows.append(
            [name, f"{np.mean(np.array(ranges) > 0.05):.0%}", *map("{:.3f}".format, figures)]
        )
    whole = [estimate(x) for x in series]
    note = (
        f"On these {len(series)} series, the median interval of `estimate` is "
        f"{np.median([np.ptp(own.conf_int()) for own in whole]):.2f} wide, and "
        f"{np.mean([own.reliable for own in whole]):.0%} of its answers are reliable."
    )
    header = ["", "Move by over 0.05", "Median move", "Largest move", "Moved by planted terms"]
    publish(arguments, "real-steadiness", header, rows, note)


def _local_whittle(x):
    return estimate(x, "local_whittle").d


def replays(arguments):
    rows = []
    for name in SERIES:
        x = load(arguments.folder, name)
        reports = Monitor("auto").update_many(x)
        reliable = f"{sum(report.reliable for report in reports)} of {len(reports)}"
        rows.append([name, reliable, len(MemoryDrift().update_many(x)), len(segments(x))])
    publish(arguments, "real-replays", ["Series", "Reliable reports", "Alarms", "Segments"], rows)


def signs_trial(folder, rng, d):
    """Real returns with random signs have real volatility and tails, and no memory."""
    returns = load(folder, "S&P 500, returns")
    x = fractional_difference(returns * rng.choice([-1, 1], len(returns)), -d)
    results = [by_method(x, method) for method in ("auto", "wavelet", "ir", "running")]
    spurious = [bool({"seasonal", "trend", "level_shift"} & {*r.warnings}) for r in results]
    return [[*judged(r, d)[:2], flag] for r, flag in zip(results, spurious, strict=True)]


def signs(arguments):
    results = harness.run_cells(
        partial(signs_trial, arguments.folder), [(0.0,), (0.3,), (1.0,)], arguments, "Signs"
    )
    rows = [
        [
            d,
            *(f"{rmse(e):.3f}, {c.mean():.0%}" for e, c, _ in r.transpose(1, 2, 0)),
            percent(r[:, 0, 2]),
        ]
        for (d,), r in results.items()
    ]
    header = [
        "d",
        "`auto`",
        "`wavelet`",
        "`ir`",
        '`memory="auto"`',
        "`auto` finds a cycle, trend or shift",
    ]
    publish(arguments, "real-signs", header, rows)


if __name__ == "__main__":
    harness.run_parts(
        __doc__, [agreement, steadiness, joining, incidents, replays, signs], 300, folder=True
    )
