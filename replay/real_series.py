"""Agreement between pieces, and between aggregations, of real series; and errors on real noise.

    python -m replay.real_series FOLDER

The folder holds the public series that docs/real-series.md credits, as CSV files named below.
"""

from functools import partial

import numpy as np

from replay import harness
from replay.hard_series import by_method, judged
from replay.harness import percent, publish, rmse
from streamlrd import MemoryDrift, Monitor, estimate, fractional_difference, read, segments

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
    harness.run_parts(__doc__, [agreement, replays, signs], 300, folder=True)
