"""`streamlrd estimate`."""

import json
import shutil
import textwrap

from streamlrd.accumulators.transforms import Transform
from streamlrd.cli import common
from streamlrd.cli.common import Given, emit, note, pick
from streamlrd.cli.saving import pictures_wanted, save_pictures
from streamlrd.display.verdict import COLUMNS, Verdict, judge
from streamlrd.estimators import batch
from streamlrd.io.reading.rows import Batch
from streamlrd.io.reading.series import SeriesFile


def estimate(given: Given) -> None:
    common.announce_compiling()
    transform, draw = Transform(given["transform"]), pictures_wanted(given)
    with SeriesFile(given["file"], common.read_options(given)) as series:
        whole = Batch.join(list(series.batches()))
    values = transform.apply(whole.values)
    common.refuse_negatives(transform.negatives)
    own, cleaning = (
        pick(given, "bandwidth", "order", "moments", "ir_window"),
        pick(given, "clip", "period"),
    )
    chosen = batch.estimate(values, given["method"], **own, **cleaning)
    note(*series.notices(), *common.dropped_notices(transform.zeros + transform.overflows))
    verdict = judge(values, chosen, cleaning) if draw or not given["json"] else None
    if verdict and not given["json"]:
        emit(_in_words(verdict))
    else:
        emit(json.dumps(chosen.to_dict(), allow_nan=False) + "\n")
        note(*(f"{code}: {text}" for code, text in chosen.advice().items()), label="warning")
    if draw:
        save_pictures(given, series, values, whole.times, verdict)


def _in_words(verdict: Verdict) -> str:
    width = min(shutil.get_terminal_size((100, 0)).columns, 100)
    rows = [COLUMNS, *verdict.rows()]
    widths = [max(len(row[i]) for row in rows) for i in range(len(COLUMNS))]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    summary = [
        textwrap.fill(line, width, subsequent_indent="  ")
        for line in verdict.chosen.summary().splitlines()
    ]
    return (
        "\n".join([*summary, "", *table, "", textwrap.fill(verdict.comparison(), width)]).rstrip()
        + "\n"
    )
