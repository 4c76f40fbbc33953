"""--plot and --report."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from streamlrd._types import Floats
from streamlrd.cli.common import Given, check_targets, note, pick
from streamlrd.display.verdict import Verdict, judge
from streamlrd.estimators.batch import estimate
from streamlrd.inference.result import NoEstimateError
from streamlrd.io.reading.series import SeriesFile

PICTURE_FILES = {"plot": (".png", ".svg"), "report": (".html", ".htm")}


def pictures_wanted(given: Given) -> bool:
    """Also fails now, and not after the work, if they cannot be made."""
    check_targets(given, dict(PICTURE_FILES))
    if not (given["plot"] or given.get("report")):
        return False
    if given.get("key"):
        raise ValueError("--plot and --report show one series, so they do not work with --key")
    import streamlrd.plot  # noqa: F401

    return True


def save_pictures(
    given: Given,
    series: SeriesFile,
    values: Floats,
    times: Floats | None,
    verdict: Verdict | None = None,
) -> None:
    from streamlrd import plot
    from streamlrd.display.page import render

    axis: Any = None
    if times is not None and not np.isnan(times).all():
        known = np.flatnonzero(~np.isnan(times))
        axis = np.interp(np.arange(len(times)), known, times[known])
        if series.time_kind != "number":
            axis = (axis * 1e6).astype("int64").astype("datetime64[us]")
    label = " ".join([*reversed(given["transform"]), series.column])
    settings = pick(given, "memory", "window", "every", "false_alarm_every", "clip", "period")
    figure = plot.overview(
        values, times=axis, label=label, time_label=series.time_column or "observation", **settings
    )
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing"
        )  # A label in a script that the font lacks.
        if given["plot"]:
            figure.savefig(given["plot"], dpi=120)
            note(f"wrote {given['plot']}")
        if given["report"]:
            try:
                cleaning = pick(given, "clip", "period")
                found: Verdict | str = verdict or judge(
                    values, estimate(values, **cleaning), cleaning
                )
            except NoEstimateError as error:
                found = str(error)
            source = "standard input" if given["file"] == "-" else Path(given["file"]).name
            title = f"Long memory of {label} in {source}"
            given["report"].write_text(
                render(title, found, series.notices(), figure), encoding="utf-8"
            )
            note(f"wrote {given['report']}")
