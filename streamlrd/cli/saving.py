"""--plot and --report."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from streamlrd.cli.common import Options, check_targets
from streamlrd.core.arrays import Floats
from streamlrd.core.result import NoEstimateError
from streamlrd.core.series import Timed
from streamlrd.display.console import note
from streamlrd.display.verdict import Stretches, Verdict, judge
from streamlrd.io.reading.series import SeriesFile
from streamlrd.monitoring.channel import ChannelSettings
from streamlrd.tracking.hindsight import segments


def cleaning_of(channel: ChannelSettings) -> dict[str, Any]:
    return {"clip": channel.clip, "period": channel.period}


def picture_settings(channel: ChannelSettings) -> dict[str, Any]:
    names = ("memory", "window", "every", "false_alarm_every", "adjust", "scales")
    return {name: getattr(channel, name) for name in names} | cleaning_of(channel)


def pictures_wanted(options: Options) -> bool:
    """Also fails now, and not after the work, if any file cannot be made."""
    check_targets(options.files)
    if not (options.files.plot or options.files.report):
        return False
    if options.reading.key:
        raise ValueError("--plot and --report show one series, so they do not work with --key")
    import streamlrd.plot  # noqa: F401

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


def save_pictures(
    options: Options,
    series: SeriesFile,
    values: Timed,
    times: Floats | None,
    verdict: Verdict | None = None,
) -> None:
    from streamlrd import plot
    from streamlrd.display.page import render

    label = label_of(options, series)
    settings = picture_settings(options.channel)
    figure = plot.overview(
        values, label=label, time_label=series.time_column or "observation", **settings
    )
    save_figure(figure, options.files.plot)
    with _without_font_warnings():
        if options.files.report:
            cleaning, stretches = cleaning_of(options.channel), []
            try:
                found: Verdict | str = verdict or judge(values, cleaning)
                stretches = Stretches(
                    segments(values, adjust=options.channel.adjust, **cleaning),
                    times,
                    series.time_kind,
                ).rows()
            except NoEstimateError as error:
                found = str(error)
            source = "standard input" if series.path == "-" else Path(series.path).name
            title = f"Long memory of {label} in {source}"
            options.files.report.write_text(
                render(title, found, stretches, series.notices(), figure), encoding="utf-8"
            )
            note(f"wrote {options.files.report}")
