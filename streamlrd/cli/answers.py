"""The commands that give one answer, for one series or a pair."""

from dataclasses import replace
from typing import Any

from streamlrd.analysis.by_scale import Scaling, scaling
from streamlrd.analysis.correlation import correlate
from streamlrd.analysis.hindsight import segments
from streamlrd.analysis.means import figures, trend
from streamlrd.analysis.multifractality import multifractal
from streamlrd.cli import common
from streamlrd.cli.common import Options, read_whole
from streamlrd.cli.saving import cleaning_of, label_of, pictures_wanted, save_figure, save_pictures
from streamlrd.core.frames import as_seconds
from streamlrd.core.wording import duration, hertz, unit_of
from streamlrd.display.console import aligned, emit, emit_table, note, note_once, wrapped
from streamlrd.display.verdict import Stretches
from streamlrd.io.reading.times import format_time
from streamlrd.io.writing import json_line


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


def _show(options: Options, found: Any, table: str) -> None:
    emit(json_line(found.to_dict()) if options.json else wrapped(found.summary()) + table)
    if options.files.plot:
        from streamlrd.plot import diagram

        save_figure(diagram(found), options.files.plot)


def run_scaling(options: Options) -> None:
    pictures_wanted(options)
    _, values, _, notices = read_whole(options)
    found = scaling(
        values, scales=options.channel.scales, fs=options.channel.fs, **cleaning_of(options.channel)
    )
    note(*notices)
    _show(options, found, _table(found, 1 if options.verbose else 4))


def _keywords(options: Options) -> dict[str, Any]:
    return options.named("order", "scales", "fs") | cleaning_of(options.channel)


def _columns(frame: Any) -> str:
    rows = (
        tuple(f"{own:.3g}" if abs(own) >= 2 else f"{own:.3f}" for own in row)
        for row in frame.rows()
    )
    return "\n" + aligned([frame.columns, *rows])


def run_multifractal(options: Options) -> None:
    pictures_wanted(options)
    _, values, _, notices = read_whole(options)
    found = multifractal(values, options.method, q=options.q, **_keywords(options))
    note(*notices)
    _show(options, found, _columns(found.to_frame()) * options.verbose)


def run_correlate(options: Options) -> None:
    paths, columns = options.paths, options.columns or (None,)
    if max(len(paths), len(columns)) != 2:
        raise ValueError("give two files, or one file and two columns, each with --column")
    pair = []
    with common.rereadable(paths) as files:
        for path, column in zip((files * 2)[:2], (columns * 2)[:2], strict=True):
            own = replace(
                options,
                files=replace(options.files, file=path),
                reading=replace(options.reading, column=column),
            )
            pictures_wanted(own)
            _, values, _, notices = read_whole(
                replace(own, channel=replace(own.channel, transform=()))
            )
            note_once(*notices)
            pair.append(values)
    transform = options.channel.transform or None  # After they are matched, so both span the same.
    found = correlate(pair[0], pair[1], options.method, transform=transform, **_keywords(options))
    _show(options, found, _columns(found.to_frame()) * options.verbose)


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


def run_forecast(options: Options) -> None:
    from streamlrd.forecasting.forecaster import forecast  # It loads river, which is slow.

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
