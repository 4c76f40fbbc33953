"""`streamlrd demo`."""

import sys
import time
from contextlib import ExitStack, closing

import numpy as np

from streamlrd.cli import common
from streamlrd.cli.common import Given, emit, note, pick
from streamlrd.cli.saving import pictures_wanted
from streamlrd.cli.session import new_run
from streamlrd.display.terminal import LiveView, TableOutput
from streamlrd.io.reading.rows import Batch
from streamlrd.io.writing import event_dict, json_line
from streamlrd.simulation.catalogue import simulate

_PIECES = (0.1, 0.4, -0.1)
_FRAMES = 120


def demo(given: Given) -> None:
    common.announce_compiling()
    draw, run, n = pictures_wanted(given), new_run(given, "demo"), given["length"]
    truth = np.array(_PIECES)[np.arange(n) * len(_PIECES) // n]
    series = simulate(n, truth, seed=given["seed"])
    note(f"{n} simulated values; the true d is {', then '.join(map(str, _PIECES))}")

    def true_d(count: int) -> float:
        return float(truth[count - 1])

    with ExitStack() as cleanup:
        live = sys.stdout.isatty() and not given["json"]
        view = cleanup.enter_context(closing(LiveView(true_d))) if live else None
        screen = view or TableOutput(given["method"], true_d)
        for piece in np.array_split(series, _FRAMES):
            events = [event for _, event in run.feed(Batch(piece))]
            if given["json"]:
                lines = (event_dict(e, None) | {"true_d": true_d(e.outcome.n)} for e in events)
                emit("".join(map(json_line, lines)))
            else:
                screen.show(events, None)
            if view:
                view.redraw(run)
                time.sleep(given["seconds"] / _FRAMES)
    if draw:
        from streamlrd import plot

        settings = pick(given, "memory", "window", "every", "false_alarm_every")
        plot.timeline(series, truth=truth, label="simulated", **settings).savefig(
            given["plot"], dpi=110
        )
        note(f"wrote {given['plot']}")
