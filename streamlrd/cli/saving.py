"""--plot and --report."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import streamlrd
from streamlrd.cli.common import Options, check_targets, transformed
from streamlrd.core.progress import run_all
from streamlrd.core.result import Estimate, NoEstimateError
from streamlrd.core.series import Timed
from streamlrd.core.transforms import Transform
from streamlrd.display.console import note
from streamlrd.display.verdict import Verdict, judge, stretches_of
from streamlrd.io.reading.series import SeriesFile
from streamlrd.monitoring.settings import ChannelSettings

_MOST_IN_FULL = 24  # Series in a report. Each takes a few seconds, and half a megabyte.


def cleaning_of(channel: ChannelSettings) -> dict[str, Any]:
    return {"clip": channel.clip, "period": channel.period}


def picture_settings(channel: ChannelSettings) -> dict[str, Any]:
    names = ("memory", "window", "every", "false_alarm_every", "adjust", "scales", "fs")
    return {name: getattr(channel, name) for name in names} | cleaning_of(channel)


def pictures_wanted(options: Options) -> bool:
    """Also fails now, and not after the work, if any file cannot be made."""
    check_targets(options.files)
    if not (options.files.plot or options.files.report):
        return False
    import_module("streamlrd.plot")

    return True


def label_of(options: Options, series: SeriesFile) -> str:
    return " ".join([*reversed(options.channel.transform), series.column])


@contextmanager
def _without_font_warnings() -> Iterator[None]:
    """A label may be in a script that the font lacks."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def save_figure(figure: Any, path: Path | None) -> None:
    if path:
        with _without_font_warnings():
            figure.savefig(path, dpi=120)
        note(f"wrote {path}")


def _section(options: Options, values: Timed, figure: Any, verdict: Verdict | None) -> str:
    from streamlrd.display.page import of_one

    own, cleaning, stretches = options.channel, cleaning_of(options.channel), []
    try:
        found: Verdict | str = verdict or judge(values, cleaning, scales=own.scales, fs=own.fs)
        parts = streamlrd.segments(values, adjust=own.adjust, **cleaning)
        stretches = stretches_of(values, parts).rows()
    except NoEstimateError as error:
        found = str(error)
    with _without_font_warnings():
        return of_one(found, stretches, figure)


def _write_page(options: Options, title: str, body: str, notices: list[str]) -> None:
    from streamlrd.display.page import page

    if path := options.files.report:
        path.write_text(page(title, body, notices), encoding="utf-8")
        note(f"wrote {path}")


def _source(path: str) -> str:
    return "standard input" if path == "-" else Path(path).name


def save_pictures(
    options: Options, series: SeriesFile, values: Timed, verdict: Verdict | None = None
) -> None:
    from streamlrd.plot import overview

    label, settings = label_of(options, series), picture_settings(options.channel)
    figure = overview(
        values, label=label, time_label=series.time_column or "observation", **settings
    )
    save_figure(figure, options.files.plot)
    if options.files.report:
        title = f"Long memory of {label} in {_source(series.path)}"
        _write_page(options, title, _section(options, values, figure, verdict), series.notices())


def _in_full(options: Options, name: str, values: Timed, method: dict[str, Any]) -> tuple[str, str]:
    from streamlrd.plot import overview

    values = transformed(values, Transform(options.channel.transform))
    axis = "observation" if values.times is None else "time"
    figure = overview(values, label=name, time_label=axis, **picture_settings(options.channel))
    verdict = judge(values, cleaning_of(options.channel), **method)
    return name, _section(options, values, figure, verdict)


def save_pictures_of_many(
    options: Options,
    found: list[tuple[str, Timed, Estimate]],
    rows: list[tuple[str, ...]],
    method: dict[str, Any],
) -> None:
    """`found` has each series with an answer, `rows` the table of all, and `method` its options."""
    from matplotlib.figure import Figure

    from streamlrd.display.diagrams import draw_each
    from streamlrd.display.page import of_many

    figure = Figure(figsize=(10, 4), layout="constrained")
    draw_each(figure.subplots(), [own for *_, own in found], [name for name, *_ in found])
    save_figure(figure, options.files.plot)
    if options.files.report:
        tasks = [partial(_in_full, options, *own[:2], method) for own in found[:_MOST_IN_FULL]]
        with _without_font_warnings():
            body = of_many(rows, figure, run_all(tasks, "Drawing"))
        _write_page(options, f"Long memory of {len(rows) - 1} series", body, [])
