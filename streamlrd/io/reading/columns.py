"""Which column holds the values, and which may tell several series apart."""

import re
from collections.abc import Iterable

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.io.reading import names
from streamlrd.io.reading.numbers import decimal_evidence, parse_number, unit_of
from streamlrd.io.reading.options import ReadError, quoted
from streamlrd.io.reading.structure import Structure

_FEW_KEYS = 20  # A column called sensor with more different numbers may be its readings.


def _listing(table: Structure, columns: Iterable[int]) -> str:
    labels = [
        f"{i + 1} {quoted(table.names[i])}" if table.names[i] else str(i + 1) for i in columns
    ]
    return ", ".join(labels[:12]) + (f" and {len(labels) - 12} more" if len(labels) > 12 else "")


def find_column(table: Structure, wanted: str, option: str) -> int:
    """By exact name, by name in any case or padding, by position, or by a lower header row."""
    every, name = range(len(table.names)), names.normalised(wanted)
    for matches in (
        [i for i in every if table.names[i] == wanted],
        [i for i in every if names.normalised(table.names[i]) == name],
        [i for i in every if str(i + 1) == name],
        [i for i in every if name in table.aliases[i]],
        [i for i in every if re.sub(r"\s*[(\[].*", "", names.normalised(table.names[i])) == name],
        [i for i in every if names.words_of(table.names[i]) == names.words_of(name) != ""],
        [i for i in every if names.normalised(table.names[i]).rpartition(".")[2] == name],
    ):
        if len(matches) > 1:
            raise ReadError(
                f"{option} {quoted(wanted)} fits columns {_listing(table, matches)}: give a number"
            )
        if matches:
            return matches[0]
    raise ReadError(
        f"{option} {quoted(wanted)} is not a column; there are {_listing(table, every)}"
    )


def numbers_in(table: Structure, index: int) -> Floats:
    cells = table.column(index)[:500]
    decimal = decimal_evidence(cells) or "."
    return np.array(
        [n for cell in cells if (n := parse_number(cell, decimal, unit_of(cell))) is not None]
    )


def is_ordered(numbers: Floats) -> bool:
    steps = np.diff(numbers)
    steps = steps[steps != 0]
    return bool(not len(steps) or max(np.mean(steps > 0), np.mean(steps < 0)) >= 0.85)


def is_counter(table: Structure, index: int) -> bool:
    numbers = numbers_in(table, index)
    steps = np.diff(numbers)
    if len(steps) < 2 or not steps[0]:
        return False
    return bool(
        np.mean(np.abs(steps - np.median(steps)) <= 0.03 * abs(np.median(steps))) >= 0.9
        and np.median(steps)
    )


def choose_value(table: Structure, taken: set[int | None]) -> int:
    if len(names.month_columns(table.names)) == 12:
        raise ReadError("the table has a column for each month but none of years: give --column")
    free = [i for i in range(len(table.names)) if i not in taken]
    numeric = [i for i in free if table.kinds[i] == "number"]
    numeric = numeric or [i for i in free if table.kinds[i] == "empty"]
    # In a message, the envelope's numbers are not the reading.
    numeric = [i for i in numeric if table.names[i].partition(".")[0] == "payload"] or numeric
    alone = len(table.names) == 1

    def is_label(i: int) -> bool:
        name = table.names[i]
        timely = names.is_time_name(name) and (
            names.calendar_part(name) or is_ordered(numbers_in(table, i))
        )
        counts = (
            not alone
            and not names.is_value_name(name)
            and len(numeric) < 100
            and is_counter(table, i)
        )
        return bool(names.is_id_name(name) or timely or counts)

    candidates = [i for i in numeric if not is_label(i)]
    candidates = [i for i in candidates if len(set(table.column(i))) > 1] or candidates
    candidates = [i for i in candidates if not names.is_volume_name(table.names[i])] or candidates
    few = min(_FEW_KEYS, len(table.rows) / 2)
    candidates = [
        i
        for i in candidates
        if not names.is_key_name(table.names[i]) or len(set(table.column(i))) > few
    ] or candidates
    if len(candidates) == 1:
        return candidates[0]
    obvious = names.obvious_choice([table.names[i] for i in candidates])
    if obvious is not None:
        return candidates[obvious]
    if not numeric:
        raise ReadError(
            f"no column holds values; there are {_listing(table, range(len(table.names)))}"
        )
    candidates = candidates or [i for i in free if table.kinds[i] == "empty"] or numeric
    raise ReadError(f"no column is obvious: give --column, from {_listing(table, candidates)}")
