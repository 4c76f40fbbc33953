"""`streamlrd trend`."""

from dataclasses import dataclass

from streamlrd.analysis.means import trend
from streamlrd.cli import common
from streamlrd.cli.common import Options
from streamlrd.cli.saving import cleaning_of, label_of, pictures_wanted, save_figure
from streamlrd.display.console import emit, note
from streamlrd.display.words import wrapped
from streamlrd.io.writing import json_line


@dataclass(frozen=True, kw_only=True)
class TrendOptions(Options):
    """It has none of its own."""


def run(options: TrendOptions) -> None:
    draw = pictures_wanted(options)
    series, values, _, notices = common.read_whole(options)
    found = trend(values, **cleaning_of(options.channel))
    note(*notices)
    emit(json_line(found.to_dict()) if options.json else wrapped(found.summary()))
    if draw:
        from streamlrd.display.pictures import trend_figure

        save_figure(trend_figure(values, found, label_of(options, series)), options.files.plot)
