"""`streamlrd estimate`."""

import shutil
import textwrap
from dataclasses import asdict, dataclass

from streamlrd.cli import common
from streamlrd.cli.saving import cleaning_of, pictures_wanted, save_pictures
from streamlrd.cli.settings import Options
from streamlrd.display.console import emit, note
from streamlrd.display.terminal import aligned
from streamlrd.display.verdict import COLUMNS, Verdict, judge
from streamlrd.estimators import batch
from streamlrd.io.writing import json_line


@dataclass(frozen=True)
class MethodOptions:
    bandwidth: int | None
    order: int | None
    moments: int | None
    ir_window: int | None


@dataclass(frozen=True, kw_only=True)
class EstimateOptions(Options):
    file: str
    method: str
    own: MethodOptions


def run(options: EstimateOptions) -> None:
    common.announce_compiling()
    draw = pictures_wanted(options)
    series, values, times, notices = common.read_whole(options)
    own, cleaning = asdict(options.own), cleaning_of(options.channel)
    chosen = batch.estimate(values, options.method, **own, **cleaning)
    note(*notices)
    verdict = judge(values, chosen, cleaning) if draw or not options.json else None
    if verdict and not options.json:
        emit(_in_words(verdict))
    else:
        emit(json_line(chosen.to_dict()))
        note(*(f"{code}: {text}" for code, text in chosen.advice().items()), label="warning")
    if draw:
        save_pictures(options, series, values, times, verdict)


def _in_words(verdict: Verdict) -> str:
    width = min(shutil.get_terminal_size((100, 0)).columns, 100)
    table = aligned([COLUMNS, *verdict.rows()])
    summary = [
        textwrap.fill(line, width, subsequent_indent="  ")
        for line in verdict.chosen.summary().splitlines()
    ]
    return (
        "\n".join([*summary, "", *table, "", textwrap.fill(verdict.comparison(), width)]).rstrip()
        + "\n"
    )
