"""What `replay` and `watch` do around their loops: set up, show, save and sum up."""

from dataclasses import asdict
from typing import Any

from streamlrd.cli.common import Given, dropped_notices, note, pick, read_options
from streamlrd.display.terminal import with_error
from streamlrd.inference.wording import advice_for
from streamlrd.monitoring.channel import Event, Station
from streamlrd.monitoring.drift import Alarm
from streamlrd.monitoring.pipeline import CheckpointFile, Run


def new_run(given: Given, command: str) -> Run:
    settings = pick(
        given,
        "memory",
        "window",
        "every",
        "method",
        "false_alarm_every",
        "clip",
        "period",
        "transform",
    )
    reading = asdict(read_options(given))
    identity = {"command": command, **reading, "missing": list(reading["missing"])}
    return Run(
        Station(**settings), pick(given, "max_keys", "idle") if given.get("key") else None, identity
    )


class Session:
    def __init__(self, given: Given, command: str) -> None:
        self.run = new_run(given, command)
        path = given["checkpoint"]
        self.checkpoint = path and CheckpointFile(path, given["checkpoint_every"])
        self.resumed = bool(self.checkpoint and self.checkpoint.resume(self.run))
        self.reports = self.alarms = 0
        self._warnings: dict[str, Any] = {}
        self._said_evicting = False
        self._failure: OSError | None = None

    def count(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(event.outcome, Alarm):
                self.alarms += 1
                continue
            self.reports += 1
            raised = {
                code: e.period for e in event.outcome.estimates().values() for code in e.warnings
            }
            for code, period in raised.items():
                self._warnings[code] = (self._warnings.get(code, (0,))[0] + 1, period)
        fleet = self.run.fleet
        if fleet is not None and fleet._overflowed and not self._said_evicting:
            self._said_evicting = True
            note(
                f"more than {fleet.max_keys} keys: evicting the least recent; see --max-keys",
                label="warning",
            )

    def save_is_due(self) -> bool:
        return bool(self.checkpoint and self.checkpoint.is_due())

    def save(self, position: dict[str, Any], *, last: bool = False) -> bool:
        """A failure keeps the last good checkpoint, and is an error only at the end."""
        self.run.position = position
        try:
            self.checkpoint.save(self.run)
        except OSError as error:
            message = f"cannot save {self.checkpoint.path} ({error.strerror}); it is unchanged"
            if last:
                raise ValueError(message) from None
            if not self._failure:
                note(message, label="warning")
            self._failure = error
        else:
            self._failure = None
        return self._failure is None

    def sum_up(self) -> None:
        run = self.run
        note(*dropped_notices(run.dropped))
        for code, (count, period) in self._warnings.items():
            note(
                f"{code}, in {count} of {self.reports} reports: {advice_for(code, period)}",
                label="warning",
            )
        totals = f"{self.reports} report(s), {self.alarms} alarm(s)"
        if run.fleet is not None:
            note(f"{len(run.fleet)} keys, {run.fleet.n_evicted} evicted; {totals}", label="done")
            return
        monitor = next(run.stations())[1].monitor
        last = monitor.result()
        if not self.reports and not self.resumed and monitor.n:
            note(
                f"no report before n = {monitor.every}: lower --every, or use `streamlrd estimate`"
            )
        ending = f"d(u) ends at {with_error(last)}" if last else f"no d(u): {monitor._local.reason}"
        note(
            f"{monitor.n} values used, {monitor.n_missing} missing; {totals}; {ending}",
            label="done",
        )
