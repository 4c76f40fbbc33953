"""`streamlrd estimate` and `compare`."""

import re
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from streamlrd.analysis.comparison import Comparison, compare
from streamlrd.cli import common
from streamlrd.cli.common import Options, check_targets
from streamlrd.cli.saving import (
    cleaning_of,
    pictures_wanted,
    save_figure,
    save_pictures,
    save_pictures_of_many,
)
from streamlrd.core.arrays import Floats
from streamlrd.core.cleaning import Cleaner
from streamlrd.core.progress import progress_bar
from streamlrd.core.result import Outcome, marked
from streamlrd.core.series import Timed
from streamlrd.core.wording import Unit, unit_of
from streamlrd.display.console import aligned, emit, emit_table, note, wrapped
from streamlrd.display.tables import FINDINGS, INTERVAL, Table, table_of
from streamlrd.display.verdict import Verdict, judge
from streamlrd.integrations.frames import estimate_each
from streamlrd.io.reading.series import SeriesFile
from streamlrd.io.reading.timeline import FileSteps, parse_step, resampled
from streamlrd.io.writing import json_line
from streamlrd.monitoring.rows import Batch

Named = Sequence[tuple[dict[str, str], Timed | str]]  # As `each_series` gives them.


_OF_A_METHOD = "bandwidth", "order", "moments", "ir_window", "scales", "fs"


def run_estimate(options: Options) -> None:
    if options.plot or options.report:
        common.announce_compiling()
    if len(options.paths) > 1 or len(options.columns) > 1 or options.reading.key:
        if options.exog:
            raise ValueError("--exog goes with one series: give one file, column and no --key")
        _run_many(options)
    else:
        column = options.columns[0] if options.columns else None
        with (
            common.rereadable(options.paths) if options.exog else nullcontext(options.paths) as own
        ):
            files = replace(options.files, file=own[0])
            reading = replace(options.reading, column=column)
            _run_one(replace(options, files=files, reading=reading))


def _regressors(options: Options, response: str) -> dict[str, Floats] | None:
    found = {}
    for column in options.exog:
        with SeriesFile(str(options.files.file), replace(options.reading, column=column)) as series:
            found[series.column] = series.whole().values
        if series.column == response:
            raise ValueError(f"--exog {column!r} is the series itself; name that with --column")
    return found or None


def _run_one(options: Options) -> None:
    draw = pictures_wanted(options)
    series, values, _, notices = common.read_whole(options)
    own, cleaning = options.named(*_OF_A_METHOD), cleaning_of(options.channel)
    exog = _regressors(options, series.column)
    verdict = judge(
        values, cleaning, options.method, exog=exog, every_method=options.every_method, **own
    )
    chosen = verdict.chosen
    note(*notices)
    marked([chosen], Cleaner(**cleaning, transform=options.channel.transform).applied)
    if options.json:
        emit(json_line(verdict.to_dict()))
        for code, text in chosen.advice().items():
            note(f"{code}: {text}", label="note" if code in chosen.notes else "warning")
    else:
        emit(_in_words(verdict, options.compare or options.every_method, options.verbose))
    if options.files.plot and (options.method != "auto" or options.scales):
        from streamlrd.plot import diagram

        save_figure(diagram(chosen), options.files.plot)
        options = replace(options, files=replace(options.files, plot=None))
    if draw and (options.files.plot or options.files.report):
        save_pictures(options, series, values, verdict)


def _own_series(key: str, rows: Batch, options: Options, time_kind: str | None) -> Timed:
    """One key's rows get what a file's would: checked, and resampled."""
    if rows.times is None:
        return Timed(rows.values, None)
    check = FileSteps(time_kind or "number")
    check.take(rows.times)
    note(*(f"{key}: {fault}" for fault in check.in_words("all were used")))
    if step := options.reading.resample:
        rows = Batch.join(list(resampled([rows], parse_step(step), options.reading.aggregate)))
    return common.timed(rows, time_kind)


def each_series(
    options: Options, paths: Sequence[str], columns: Sequence[str]
) -> Iterator[tuple[dict[str, str], Timed | str]]:
    """What tells it from the others; and its values, or why a file among several was not read."""
    for path, column in product(paths, [*columns] or [""]):
        label = {"file": path} if len(paths) > 1 else {}
        try:
            with (
                SeriesFile(path, replace(options.reading, column=column or None)) as series,
                progress_bar("Reading") as show,
            ):
                whole = series.whole(show)
        except (ValueError, OSError) as error:
            if not label:
                raise
            yield label | ({"column": column} if len(columns) > 1 else {}), str(error)
            continue
        note(*(f"{path}: " * bool(label) + notice for notice in series.notices()))
        label |= {"column": series.column} if len(columns) > 1 else {}
        yield from ((label | own, x) for own, x in each_key(whole, options, series.time_kind))


def each_key(
    whole: Batch, options: Options, time_kind: str | None
) -> Iterator[tuple[dict[str, str], Timed]]:
    for key, rows in whole.by_key():
        if key is None:
            yield {}, common.timed(whole, time_kind)
        else:
            own = Batch(whole.values[rows], None if whole.times is None else whole.times[rows])
            yield {"key": key}, _own_series(key, own, options, time_kind)


def outcomes_of(options: Options, named: Named, method: dict[str, Any]) -> list[Outcome]:
    own = {**method, **cleaning_of(options.channel), "transform": options.channel.transform}
    readable = [values for _, values in named if not isinstance(values, str)]
    found = iter(estimate_each(readable, own.pop("method", "auto"), own))
    return [values if isinstance(values, str) else next(found) for _, values in named]


def _table(named: Named, outcomes: list[Outcome], unit: Unit) -> Table:
    labels = [label for label, _ in named]
    columns = [*dict.fromkeys(name for own in labels for name in own), "n", unit.name, INTERVAL]
    columns += ["H" if unit.name == "d" else "d", "reliable", FINDINGS]
    return table_of(columns, zip(labels, outcomes, strict=True), unit)


def draw_many(
    options: Options, named: Named, outcomes: list[Outcome], method: dict[str, Any]
) -> None:
    pairs = zip(named, outcomes, strict=True)
    drawn: list[Any] = [
        (" ".join(label.values()), x, own) for (label, x), own in pairs if not isinstance(own, str)
    ]
    if drawn:
        rows = _table(named, outcomes, unit_of(method.get("method", "auto"), method["fs"]))
        save_pictures_of_many(options, drawn, rows, method)


def _run_many(options: Options) -> None:
    draw = pictures_wanted(options)
    method = {"method": options.method, **options.named(*_OF_A_METHOD)}
    for path in options.paths:
        check_targets(replace(options.files, file=path))
    named = list(each_series(options, options.paths, options.columns))
    outcomes = outcomes_of(options, named, method)
    if options.json:
        for (label, _), own in zip(named, outcomes, strict=True):
            if isinstance(own, str):
                emit(json_line({**label, "d": None, "reliable": False, "reason": own}))
            else:
                emit(json_line({**label, **own.to_dict(), "reason": None}))
    else:
        emit_table(_table(named, outcomes, unit_of(options.method, options.fs)))
    if draw:
        draw_many(options, named, outcomes, method)
    if unread := sum(isinstance(values, str) for _, values in named):
        raise ValueError(f"{unread} of the inputs could not be read")
    if all(isinstance(each, str) for each in outcomes):
        raise ValueError("no series has an estimate")


def _in_words(verdict: Verdict, compares: bool, verbose: bool) -> str:
    answer = wrapped("\n".join(verdict.lines(verbose)))
    if not compares:
        return answer
    table = aligned(verdict.rows())
    checks = wrapped("\n".join(verdict.checks()))
    return "\n".join([answer, table, checks]).rstrip() + "\n"


def _members(side: str, options: Options) -> Iterator[tuple[str, Timed]]:
    paths = [side]
    if Path(side).is_dir():
        paths = sorted(str(path) for path in Path(side).glob("[!.]*") if path.is_file())
    elif not Path(side).exists():
        root = Path(Path(side).anchor)
        paths = sorted(map(str, root.glob(str(Path(side).relative_to(root))))) or paths
    for path in paths:
        check_targets(replace(options.files, file=path))
    column = options.reading.column
    for label, values in each_series(options, paths, [column] if column else []):
        if isinstance(values, str):
            raise ValueError(f"{label['file']}: {values}")
        yield " ".join(({"file": side} | label).values()), values


def _by_subject(side: dict[str, Timed]) -> dict[str, Timed]:
    """Without the words that all its names begin or end with, such as "before/" or "_post.csv"."""
    words = [re.split(r"([\W_])", name) for name in side]

    def shared(rows: list[list[str]]) -> int:
        return next((k for k, own in enumerate(zip(*rows, strict=False)) if len({*own}) > 1), 0)

    start, end = shared(words), shared([own[::-1] for own in words])
    return dict(
        zip(("".join(own[start : len(own) - end]) for own in words), side.values(), strict=True)
    )


def _draw_comparison(options: Options, found: Comparison) -> None:
    from streamlrd.plot import diagram

    if len(results := [*found.a, *found.b]) == 2:
        figure = diagram(results, labels=[Path(name).name for (name,) in found.names])
    else:
        sides = (Path(own).parts[-2:] for own in (options.first, options.second))
        figure = diagram(found, labels=[str(Path(*parts)) for parts in sides])
    save_figure(figure, options.files.plot)


def run_compare(options: Options) -> None:
    sides = [dict(_members(side, options)) for side in (options.first, options.second)]
    a, b = map(_by_subject, sides) if options.paired else sides
    own = options.named("method", "paired", "scales", "fs", "order", "transform")
    found = compare(a, b, **own, **cleaning_of(options.channel))
    first, second = map(list, found.names)
    if options.json:
        emit(json_line(found.to_dict() | {"a_names": first, "b_names": second}))
    else:
        unit, names = unit_of(options.method, options.channel.fs), {"A": first, "B": second}
        labels = ({"side": side, "series": name} for side in names for name in names[side])
        rows = zip(labels, (*found.a, *found.b), strict=True)
        emit(wrapped(found.summary()) + "\n")
        emit_table(table_of(("side", "series", "n", unit.name, INTERVAL, FINDINGS), rows, unit))
    if options.files.plot:
        _draw_comparison(options, found)
