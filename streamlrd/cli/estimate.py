"""`streamlrd estimate`."""

import shutil
import textwrap
from dataclasses import asdict, dataclass

from streamlrd.accumulators.cleaning import Cleaner
from streamlrd.cli import common
from streamlrd.cli.saving import cleaning_of, pictures_wanted, save_pictures
from streamlrd.cli.settings import Options
from streamlrd.display.console import emit, note
from streamlrd.display.verdict import COLUMNS, Verdict, judge
from streamlrd.display.words import aligned
from streamlrd.estimators import batch
from streamlrd.inference.result import marked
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
    marked([chosen], Cleaner(**cleaning, transform=options.channel.transform).applied)
    verdict = judge(values, chosen, cleaning)
    if options.json:
        emit(json_line(verdict.to_dict()))
        for code, text in chosen.advice().items():
            note(f"{code}: {text}", label="note" if code in chosen.notes else "warning")
    else:
        emit(_in_words(verdict))
    if draw:
        save_pictures(options, series, values, times, verdict)


def _in_words(verdict: Verdict) -> str:
    width = min(shutil.get_terminal_size((100, 0)).columns, 100)
    table = aligned([COLUMNS, *verdict.rows()])
    summary = [textwrap.fill(line, width, subsequent_indent="  ") for line in verdict.lines()]
    return (
        "\n".join([*summary, "", *table, "", textwrap.fill(verdict.comparison(), width)]).rstrip()
        + "\n"
    )
