"""`streamlrd scaling`, `segments`, `trend` and `forecast`: one answer for one series."""

from dataclasses import dataclass
from typing import Any

from streamlrd.analysis.by_scale import Scaling, scaling
from streamlrd.analysis.means import figures, trend
from streamlrd.cli import common
from streamlrd.cli.common import Options, read_whole
from streamlrd.cli.saving import cleaning_of, label_of, pictures_wanted, save_figure, save_pictures
from streamlrd.core.frames import as_seconds
from streamlrd.core.wording import duration, hertz, unit_of
from streamlrd.display.console import aligned, emit, emit_table, note, wrapped
from streamlrd.display.verdict import Stretches
from streamlrd.forecasting.forecaster import forecast
from streamlrd.io.reading.times import format_time
from streamlrd.io.writing import json_line
from streamlrd.tracking.hindsight import segments


@dataclass(frozen=True, kw_only=True)
class ScalingOptions(Options):
    scales: tuple[float, float] | None


def _table(found: Scaling, every: int) -> str:
    step, fs = found.seconds_per_step, found.estimate.fs
    unit = unit_of("auto", fs)
    rows = [("scale", *["Hz" if fs else "time"] * bool(step), unit.name, "95% band")]
    for k in range(0, len(found.scale), every):
        time = (
            [hertz(fs / found.scale[k]) if fs else duration(found.scale[k] * step)] if step else []
        )
        d, low, high = unit.of(found.d[k], found.low[k], found.high[k])
        band = f"{low:5.2f} to {high:.2f}"
        rows.append((f"{found.scale[k]:,.{int(found.scale[k] < 10)}f}", *time, f"{d:5.2f}", band))
    return "\n" + aligned(rows)


def run_scaling(options: ScalingOptions) -> None:
    draw = pictures_wanted(options)
    _, values, _, notices = read_whole(options)
    found = scaling(
        values, scales=options.scales, fs=options.channel.fs, **cleaning_of(options.channel)
    )
    note(*notices)
    if options.json:
        emit(json_line(found.to_dict()))
    else:
        emit(wrapped(found.summary()) + _table(found, 1 if options.verbose else 4))
    if draw:
        from streamlrd.plot import diagram

        save_figure(diagram(found), options.files.plot)


def run_segments(options: Options) -> None:
    common.announce_compiling()
    draw = pictures_wanted(options)
    series, values, times, notices = read_whole(options)
    found = Stretches(
        segments(values, adjust=options.channel.adjust, **cleaning_of(options.channel)),
        times,
        series.time_kind,
    )
    note(*notices)
    if options.json:
        emit("".join(map(json_line, found.to_dicts())))
    else:
        emit_table(found.rows())
    if len(found.segments) == 1:
        note("no change in d was found")
    if draw:
        save_pictures(options, series, values)


def run_trend(options: Options) -> None:
    draw = pictures_wanted(options)
    series, values, _, notices = read_whole(options)
    found = trend(values, **cleaning_of(options.channel))
    note(*notices)
    emit(json_line(found.to_dict()) if options.json else wrapped(found.summary()))
    if draw:
        from streamlrd.display.pictures import trend_figure

        save_figure(trend_figure(values, found, label_of(options, series)), options.files.plot)


@dataclass(frozen=True, kw_only=True)
class ForecastOptions(Options):
    horizon: int
    level: float


def run_forecast(options: ForecastOptions) -> None:
    common.announce_compiling()
    draw, channel = pictures_wanted(options), options.channel
    series, values, times, notices = read_whole(options)
    found = forecast(
        values, options.horizon, level=options.level, adjust=channel.adjust, **cleaning_of(channel)
    )
    note(*notices, *(f"the forecast continues {cycle}" for cycle in found.cycles))
    if channel.transform:
        words = ": they are logarithms" * (channel.transform[-1] == "log")
        note(f"these forecast the values after --transform {','.join(channel.transform)}{words}")
    ahead = as_seconds(found.index).tolist()
    rows: list[dict[str, Any]] = [
        {"step": k + 1}
        | ({} if times is None else {"time": format_time(ahead[k], series.time_kind or "number")})
        | {"forecast": found.values[k], "low": found.low[k], "high": found.high[k]}
        for k in range(options.horizon)
    ]
    if options.json:
        emit("".join(map(json_line, rows)))
    else:
        table = [tuple(rows[0])]
        for *labels, value, low, high in (row.values() for row in rows):
            table.append((*map(str, labels), *figures(value, (high - low) / 4, low, high)))
        emit(aligned(table))
    if draw:
        from streamlrd.display.pictures import forecast_figure

        save_figure(forecast_figure(values, found, label_of(options, series)), options.files.plot)
