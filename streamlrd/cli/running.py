"""Opening, saving and summing up a pipeline, with the messages that go with each."""

from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import Any

from streamlrd.cli.common import Options, dropped_notices
from streamlrd.core.result import Estimate
from streamlrd.core.warnings import advice_for
from streamlrd.core.wording import doubts_of, in_time
from streamlrd.display.console import note, note_once, with_error
from streamlrd.display.terminal import running_readings
from streamlrd.io.reading.options import quoted
from streamlrd.io.reading.timeline import parse_step
from streamlrd.io.reading.times import format_span
from streamlrd.monitoring.ordering import FAULTS
from streamlrd.monitoring.pipeline import Pipeline
from streamlrd.monitoring.rows import Batch, Event
from streamlrd.storage.files import CheckpointFile, locked


def open_pipeline(
    options: Options, command: str, cleanup: ExitStack, **more_identity: Any
) -> tuple[Pipeline, CheckpointFile | None]:
    """Resumed, if its checkpoint exists."""
    reading, channel = options.reading, options.channel
    if options.lateness is not None:
        channel = replace(channel, lateness_seconds=parse_step(options.lateness, "--lateness"))
    is_left_to_the_reader = command == "replay" and not reading.keys
    if reading.resample and not is_left_to_the_reader:
        channel = replace(
            channel, step_seconds=parse_step(reading.resample), step_aggregate=reading.aggregate
        )
    identity = {
        "command": command,
        **asdict(reading),
        "missing": list(reading.missing),
        "keep": list(reading.keep) or None,
        **more_identity,
    }
    del identity["max_values"], identity["join"]
    pipeline = Pipeline(channel, options.limits if reading.keys else None, identity)
    if not options.files.checkpoint:
        return pipeline, None
    cleanup.enter_context(locked(options.files.checkpoint))
    checkpoint = CheckpointFile(options.files.checkpoint, options.checkpoint_every)
    checkpoint.resume(pipeline, ("memory",) if options.memory_is_default else ())
    return pipeline, checkpoint


def troubles(pipeline: Pipeline, time_kind: str | None) -> dict[str, tuple[int, str]]:
    """By kind: how many there have been, and the words for that."""
    totals, found = pipeline.totals, {}
    is_mended = pipeline.settings.lateness_seconds is not None or pipeline.settings.step_seconds
    for kind, count in totals.time_faults.items():
        key = totals.fault_keys[kind]
        words = FAULTS[kind] + ("" if key is None else f", latest in key {quoted(key, 80)}")
        if kind == "gaps":
            words += f"; the longest is {format_span(totals.longest_gap, time_kind or 'number')}"
        elif kind != "dropped" and not is_mended:
            words += ", which can bend d and raise alarms: give --lateness to mend that"
        found[kind] = count, words
    if totals.failed_fits:
        key, reason = totals.latest_failure
        where = "" if key is None else f" in key {quoted(key, 80)}"
        found["fits"] = totals.failed_fits, f"fit(s) were left out; latest{where}: {reason}"
    return found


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


def _trust_in(name: str, last: Estimate, step: float) -> tuple[str, str]:
    """A line on whether to trust a final reading, and its label."""
    verdict, doubt = last.verdict, next(iter(doubts_of(last).values()), "")
    if verdict == "reliable":
        aside = f", and allows for {'; '.join(last.set_aside)}" if last.set_aside else ""
        return in_time(f"that {name} is reliable{aside}", step, last.fs), "note"
    words = "too vague to say" if verdict == "vague" else "not reliable"
    return in_time(
        f"that {name} is {words}. {doubt or 'Wait for more values.'}", step, last.fs
    ), "warning"


def _along_the_way(pipeline: Pipeline, step: float) -> str | None:
    """What made some estimate unreliable, with advice if it did so in most reports."""
    totals = pipeline.totals
    if not (found := totals.warnings.most_common()):
        return None
    (code, count), *others = found
    words = f"{code}, in {count} of {totals.reports} reports"
    words += "".join(f"; {other}, in {times}" for other, times in others)
    if count <= totals.reports / 2:
        return f"some estimates were marked on the way: {words}"
    context = [name for name in ("clip", "period", "transform") if getattr(pipeline.settings, name)]
    return in_time(f"{words}. {advice_for(code, totals.period, False, context)}", step)


def sum_up(pipeline: Pipeline, verbose: bool) -> None:
    """The answer and whether to trust it; and if `verbose`, a line on the reports before it."""
    totals, fleet = pipeline.totals, pipeline.fleet
    note(*dropped_notices(totals.dropped))
    counts, step = f"{totals.reports} report(s), {totals.alarms} alarm(s)", 0.0
    if fleet is not None:
        note(f"{len(fleet)} keys, {fleet.n_evicted} evicted; {counts}", label="done")
    else:
        channel = next(pipeline.channels())[1]
        monitor, step = channel.monitor, channel.clock.step
        if not totals.reports and not pipeline.resumed and monitor.n:  # Only a feed ends so.
            sooner = "lower --every, or use `streamlrd estimate`"
            note(f"no report before n = {monitor.every}: {sooner}")
        (name, last), (other, second) = running_readings(monitor, step)
        ending = f"{name} ends at {with_error(last)}" if last else f"no d(u): {monitor.reason}"
        used = f"{monitor.n} values used, {monitor.n_missing} missing"
        note(f"{ending}; {used}; {counts}", label="done")
        if last:
            words, label = _trust_in(name.split()[0], last, step)
            note(words, label=label)
        if second:
            doubt = {
                "vague": ", which is too vague to say",
                "unreliable": ", which is not reliable",
            }
            other = other.replace("d(u)", "d(u), at the longest scales,")
            note(f"{other} ends at {with_error(second)}{doubt.get(second.verdict, '')}")
    if totals.paths > totals.reports / 2 and not pipeline.settings.transform:
        note(advice_for("nonstationary", None))
    if (verbose or fleet is not None) and (words_on_the_way := _along_the_way(pipeline, step)):
        note(words_on_the_way)
