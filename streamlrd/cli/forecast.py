"""`streamlrd forecast`."""

from dataclasses import dataclass
from typing import Any

from streamlrd.analysis.means import figures
from streamlrd.cli import common
from streamlrd.cli.common import Options
from streamlrd.cli.saving import cleaning_of, label_of, pictures_wanted, save_figure
from streamlrd.core.inputs import seconds_of
from streamlrd.display.console import emit, note
from streamlrd.display.words import aligned
from streamlrd.forecasting.forecaster import forecast
from streamlrd.io.reading.times import format_time
from streamlrd.io.writing import json_line


@dataclass(frozen=True, kw_only=True)
class ForecastOptions(Options):
    horizon: int
    level: float


def run(options: ForecastOptions) -> None:
    common.announce_compiling()
    draw, channel = pictures_wanted(options), options.channel
    series, values, times, notices = common.read_whole(options)
    found = forecast(
        values, options.horizon, level=options.level, adjust=channel.adjust, **cleaning_of(channel)
    )
    note(*notices, *(f"the forecast continues {cycle}" for cycle in found.cycles))
    if channel.transform:
        words = ": they are logarithms" * (channel.transform[-1] == "log")
        note(f"these forecast the values after --transform {','.join(channel.transform)}{words}")
    seconds = seconds_of(found.index)
    ahead = (found.index.astype(float) if seconds is None else seconds).tolist()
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
        emit("".join(line + "\n" for line in aligned(table)))
    if draw:
        from streamlrd.display.pictures import forecast_figure

        save_figure(forecast_figure(values, found, label_of(options, series)), options.files.plot)
