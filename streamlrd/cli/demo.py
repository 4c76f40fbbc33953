"""`streamlrd demo`."""

import sys
import time
from contextlib import ExitStack, closing

import numpy as np

from streamlrd.cli import common, running
from streamlrd.cli.common import Options
from streamlrd.cli.saving import picture_settings, pictures_wanted
from streamlrd.core.arrays import Floats
from streamlrd.display.console import emit, note
from streamlrd.display.live import LiveView
from streamlrd.display.terminal import TableOutput, sparklines
from streamlrd.io.writing import event_dict, json_line
from streamlrd.monitoring.report import Report
from streamlrd.monitoring.rows import Batch
from streamlrd.simulation.catalogue import simulate
from streamlrd.tracking.drift import Alarm

_PIECES = (0.1, 0.4)
_DAY = 288
_FRAMES, _ROWS, _BARS = 120, 12, 60


def request_rate(truth: Floats, seed: int) -> Floats:
    """A value every five minutes, around noise with this d at each step."""
    step, rng = np.arange(len(truth)), np.random.default_rng([seed, _DAY])
    hour = 2 * np.pi * step / _DAY
    daily = 1 - np.cos(hour) + 0.25 * np.sin(2 * hour) * (1 - np.cos(hour))
    weekend = step // _DAY % 7 >= 5
    values = (
        200 + 60 * daily * np.where(weekend, 0.6, 1.0) + 10 * simulate(len(step), truth, seed=rng)
    )
    values[len(step) // 5 :] += 80  # The deploy.
    outage = abs(step - 0.55 * len(step)) < len(step) / 400
    return np.where(outage | (rng.random(len(step)) < 0.02), np.nan, values)


def run(options: Options) -> None:
    common.announce_compiling(always=True)
    draw, n = pictures_wanted(options), options.length
    pipeline, _ = running.open_pipeline(options, "demo", ExitStack())
    truth = np.array(_PIECES)[np.arange(n) * len(_PIECES) // n]
    series = request_rate(truth, options.seed)
    note(
        f"{n} simulated values of a request rate, with a day of {_DAY}, a week, a deploy and gaps; "
        f"the true d is {', then '.join(map(str, _PIECES))}"
    )
    present = np.flatnonzero(~np.isnan(series))

    def true_d(count: int) -> float:
        return float(truth[present[count - 1]])

    def is_shown(outcome: Report | Alarm) -> bool:
        """Every alarm, and as many reports as fit a screen."""
        every = options.channel.every
        return isinstance(outcome, Alarm) or outcome.n // every % -(-(n // every) // _ROWS) == 0

    reports: list[Report] = []
    is_brief = not (options.verbose or options.channel.method)
    if is_brief and not options.json:
        # The periodic estimates are not shown, and compiling them would delay the first run.
        next(pipeline.channels())[1].monitor.refits = {}
    with ExitStack() as cleanup:
        live = sys.stdout.isatty() and not options.json
        view = (
            cleanup.enter_context(closing(LiveView(true_d, is_brief, options.channel.fs)))
            if live
            else None
        )
        screen = view or TableOutput(options.channel, true_d, is_brief)
        for piece in np.array_split(series, _FRAMES):
            events = pipeline.feed(Batch(piece))
            reports += [event.outcome for event in events if isinstance(event.outcome, Report)]
            if options.json:
                lines = (event_dict(e, None) | {"true_d": true_d(e.outcome.n)} for e in events)
                emit("".join(map(json_line, lines)))
            else:
                screen.show(events if view else [e for e in events if is_shown(e.outcome)], None)
            if view:
                view.redraw(pipeline)
                time.sleep(options.seconds / _FRAMES)
    if reports and not live and not options.json:
        reports = reports[:: -(-len(reports) // _BARS)]
        paths = sparklines(reports, true_d)
        emit("".join(f"\n{name:>12}  {bars}" for name, bars in paths.items()) + "\n")
    if draw and options.files.plot:
        from streamlrd import plot

        settings = picture_settings(options.channel)
        settings["reports"] = not is_brief
        plot.timeline(series, truth=truth, label="requests a second", **settings).savefig(
            options.files.plot, dpi=110
        )
        note(f"wrote {options.files.plot}")
    elif not options.json:
        note("add --plot demo.png for a picture, or --verbose for the other methods")
