"""Opening, saving and summing up a pipeline, with the messages that go with each."""

from dataclasses import asdict
from typing import Any

from streamlrd.cli.common import dropped_notices
from streamlrd.cli.settings import RunOptions
from streamlrd.display.console import note, note_once
from streamlrd.display.words import with_error
from streamlrd.inference.diagnostics.warnings import advice_for
from streamlrd.monitoring.pipeline import CheckpointFile, Pipeline
from streamlrd.monitoring.rows import Batch, Event


def open_pipeline(options: RunOptions, command: str) -> tuple[Pipeline, CheckpointFile | None]:
    """Resumed, if its checkpoint exists."""
    reading = asdict(options.reading)
    identity = {"command": command, **reading, "missing": list(reading["missing"])}
    pipeline = Pipeline(options.channel, options.limits if options.reading.key else None, identity)
    if not options.files.checkpoint:
        return pipeline, None
    checkpoint = CheckpointFile(options.files.checkpoint, options.checkpoint_every)
    checkpoint.resume(pipeline, ("memory",) if options.memory_is_default else ())
    return pipeline, checkpoint


def feed(pipeline: Pipeline, batch: Batch) -> list[Event]:
    events, fleet = pipeline.feed(batch), pipeline.fleet
    if fleet is not None and fleet.overflowed:
        message = f"more than {fleet.max_keys} keys: evicting the least recent; see --max-keys"
        note_once(message, label="warning")
    return events


def save(
    pipeline: Pipeline, checkpoint: CheckpointFile, position: dict[str, Any], *, last: bool
) -> bool:
    """A failure keeps the last good checkpoint, and is an error only at the end."""
    pipeline.position, was_failing = position, checkpoint.failing
    try:
        checkpoint.save(pipeline)
    except OSError as error:
        message = f"cannot save {checkpoint.path} ({error.strerror}); it is unchanged"
        if last:
            raise ValueError(message) from None
        if not was_failing:
            note(message, label="warning")
    return not checkpoint.failing


def sum_up(pipeline: Pipeline) -> None:
    totals, fleet = pipeline.totals, pipeline.fleet
    note(*dropped_notices(totals.dropped))
    context = [name for name in ("clip", "period", "transform") if getattr(pipeline.settings, name)]
    context += ["no path"] * (totals.paths < totals.reports / 2)
    for label, found in (("note", totals.notes), ("warning", totals.warnings)):
        for code, count in found.items():
            advice = advice_for(code, totals.period, label == "note", context)
            note(f"{code}, in {count} of {totals.reports} reports: {advice}", label=label)
    counts = f"{totals.reports} report(s), {totals.alarms} alarm(s)"
    if fleet is not None:
        note(f"{len(fleet)} keys, {fleet.n_evicted} evicted; {counts}", label="done")
        return
    monitor = next(pipeline.channels())[1].monitor
    last = monitor.result()
    if not totals.reports and not pipeline.resumed and monitor.n:  # Only a feed ends so.
        note(f"no report before n = {monitor.every}: lower --every, or use `streamlrd estimate`")
    ending = f"d(u) ends at {with_error(last)}" if last else f"no d(u): {monitor.reason}"
    note(f"{monitor.n} values used, {monitor.n_missing} missing; {counts}; {ending}", label="done")
