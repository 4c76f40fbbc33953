"""`Forecaster` on real series, beside HAR, the seasonal naive forecast and river's models.

The folder holds the series of docs/real-series.md, and its sibling `feeds` those of the Numenta
Anomaly Benchmark.
"""

import time

import numpy as np
from river.time_series import SNARIMAX, HoltWinters

from replay import harness
from replay.harness import geometric_mean, publish
from streamlrd import Forecaster, read, simulate
from streamlrd.core.series import on_clock

SERIES = {
    "ethernet_bellcore": ("traffic", None),
    "nile_minima": ("level", None),
    "nhemi_temp": ("anomaly", None),
    "video_vbr": ("size", None),
    "spx_realized_variance": ("rv5", "log"),
    "sp500_daily_hurvich_chen": ("close", "log-return,abs"),
    "tippecanoe_discharge_daily": ("discharge_cfs", "log"),
    "rr_intervals_013": ("rr_ms", None),
    "nab_twitter_aapl_5min": ("value", None),
}
HORIZONS, LONGEST, ORIGINS = np.array([1, 5, 22]), 8000, 2000


def ours(x, origins, horizons):
    """The errors, and whether the band covers at every fifth origin."""
    model, errors, covered = Forecaster(), [], []
    for count, (start, stop) in enumerate(zip([0, *origins], origins, strict=False)):
        model.update_many(x[start:stop])
        truth = x[stop - 1 + horizons]
        errors.append(np.array(model.forecast(horizons[-1]))[horizons - 1] - truth)
        if count % 5 == 0:
            low, high = np.array(model.conf_int(horizons[-1]))[:, horizons - 1]
            covered.append((low <= truth) & (truth <= high))
    return np.array(errors), np.mean(covered, axis=0)


def har(x, origins):
    """Corsi's (2009) regression on the means of 1, 5 and 22 values, refitted for each horizon."""
    means = [np.convolve(x, np.ones(k) / k)[: len(x)] for k in (1, 5, 22)]
    design = np.column_stack([np.ones(len(x)), *means])

    def error(stop, h):
        rows = design[21 : stop - h]
        b = np.linalg.lstsq(rows.T @ rows, rows.T @ x[21 + h : stop])[0]
        return design[stop - 1] @ b - x[stop - 1 + h]

    return np.array([[error(stop, h) for h in HORIZONS] for stop in origins])


def river(model, x, origins, horizons):
    errors = []
    for start, stop in zip([0, *origins], origins, strict=False):
        for y in x[start:stop].tolist():
            model.learn_one(y)
        errors.append(np.array(model.forecast(horizons[-1]))[horizons - 1] - x[stop - 1 + horizons])
    return np.array(errors)


def filled(x):
    known = np.flatnonzero(~np.isnan(x))
    return np.interp(np.arange(known[0], known[-1] + 1), known, x[known])[:LONGEST]


def mse(errors):
    with np.errstate(over="ignore"):
        return np.mean(errors**2, axis=0)


def series_trial(_rng, folder, name):
    column, transform = SERIES[name]
    x = read(folder / f"{name}.csv", column=column).values
    x = abs(np.diff(np.log(x))) if transform == "log-return,abs" else np.log(x) if transform else x
    x = filled(x)
    origins = np.unique(np.linspace(max(len(x) // 5, 150), len(x) - 22, ORIGINS).astype(int))
    errors, covered = ours(x, origins, HORIZONS)
    # Its gradient descent needs values of about unit size.
    arma = x.std() * river(SNARIMAX(2, 0, 1), (x - x[:150].mean()) / x.std(), origins, HORIZONS)
    return [*(np.array([mse(errors), mse(arma)]) / mse(har(x, origins))).ravel(), *covered]


def feed_trial(_rng, path):
    clocked = on_clock(read(path))
    x, day = filled(clocked.values), round(86_400 / clocked.step)
    horizons = np.array([max(day // 24, 1), day])
    origins = np.arange(len(x) // 3, len(x) - day, 13)
    errors, covered = ours(x, origins, horizons)
    places = origins[:, None] - 1 + horizons
    smoothing = river(HoltWinters(0.1, gamma=0.2, beta=1e-4, seasonality=day), x, origins, horizons)
    return [*(mse(errors) / np.minimum(mse(x[places - day] - x[places]), mse(smoothing))), *covered]


def cost_ratio():
    x, seconds = simulate(30_000, 0.3, seed=1).tolist(), []
    Forecaster().update_many(x[:1000])
    for model in (Forecaster(), SNARIMAX(2, 0, 1)):
        start = time.perf_counter()
        for y in x:
            model.learn_one(y)
        seconds.append(time.perf_counter() - start)
    return seconds[0] / seconds[1]


def main(arguments):
    def triple(values, form="{:.2f}"):
        return ", ".join(map(form.format, values))

    cells = [(arguments.folder, name) for name in SERIES]
    found = harness.pooled(harness.run_cells(series_trial, cells, arguments, "Series", 1))
    means = [*map(geometric_mean, found[:, :6].T), *found[:, 6:].mean(axis=0)]
    rows = [
        [
            name,
            triple(row[:3]),
            triple(row[3:6], "{:.3g}") if row[3] < 99 else "diverges",
            triple(row[6:], "{:.0%}"),
        ]
        for name, row in zip([*SERIES, "All"], [*found, means], strict=True)
    ]
    cells = [(path,) for path in sorted((arguments.folder.parent / "feeds").glob("*.csv"))]
    feeds = harness.pooled(harness.run_cells(feed_trial, cells, arguments, "Feeds", 1))
    note = (
        f"On {len(feeds)} operations feeds, an hour and a day ahead, its mean squared error is "
        f"{triple(map(geometric_mean, feeds[:, :2].T))} times that of the better of the seasonal "
        "naive forecast and river's HoltWinters, both given the period. It is the better on "
        f"{triple((feeds[:, :2] < 1).sum(axis=0), '{}')} of them, and its bands cover "
        f"{triple(feeds[:, 2:].mean(axis=0), '{:.0%}')}. Over 30,000 values, `learn_one` takes "
        f"{cost_ratio():.1f} times as long as that of SNARIMAX(2,0,1)."
    )
    header = ["Series", "`Forecaster` over HAR", "SNARIMAX(2,0,1) over HAR", "95% band covers"]
    publish(arguments, "forecasts", header, rows, note)


if __name__ == "__main__":
    main(harness.parse_arguments(__doc__, folder=True))
