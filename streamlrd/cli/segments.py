"""`streamlrd segments`."""

from dataclasses import dataclass

from streamlrd.cli import common
from streamlrd.cli.common import Options
from streamlrd.cli.saving import cleaning_of, pictures_wanted, save_pictures
from streamlrd.display.console import emit, note
from streamlrd.display.verdict import Stretches
from streamlrd.display.words import aligned
from streamlrd.io.writing import json_line
from streamlrd.tracking.hindsight import segments


@dataclass(frozen=True, kw_only=True)
class SegmentsOptions(Options):
    """It has none of its own."""


def run(options: SegmentsOptions) -> None:
    common.announce_compiling()
    draw = pictures_wanted(options)
    series, values, times, notices = common.read_whole(options)
    found = Stretches(
        segments(values, adjust=options.channel.adjust, **cleaning_of(options.channel)),
        times,
        series.time_kind,
    )
    note(*notices)
    if options.json:
        emit("".join(map(json_line, found.to_dicts())))
    else:
        emit("".join(line + "\n" for line in aligned(found.rows())))
    if len(found.segments) == 1:
        note("no change in d was found")
    if draw:
        save_pictures(options, series, values, times)
