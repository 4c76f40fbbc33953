"""Where the table is: its separator, its names and its first row of data."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from streamlrd.io.reading.names import (
    calendar_part,
    is_id_name,
    is_time_name,
    is_value_name,
    normalised,
)
from streamlrd.io.reading.numbers import is_marker, is_number
from streamlrd.io.reading.options import LONGEST_LINE, MOST_COLUMNS, NoDataError, ReadError, quoted
from streamlrd.io.reading.times import time_style

SPACES, WHOLE_LINE = " ", "\x1f"
_UNITS = re.compile(
    r"|[\[(].*[\])]|\d+[sdn]|.{1,8}/.{1,4}|[-=_%°$€]+[CF]?|units?|[ymdh:/. -]{6,}", re.IGNORECASE
)
_MOST_SETTINGS = 60  # lines
Rows = list[list[str]]

# A frame has a column of cells for each wanted index, and may have this one, which holds the
# text of lines that do not fit the table.
MISFIT = "misfit"

csv.field_size_limit(LONGEST_LINE)


def lines_of(block: bytes) -> list[str]:
    return block.decode("utf-8", "replace").replace("\ufeff", "").replace("\0", "").split("\n")[:-1]


def is_comment(line: str) -> bool:
    text = line.lstrip().removeprefix('"')
    return text.startswith(("#", "%", "//")) and not is_marker(re.split(r'[,;|\s"]', text)[0])


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
        if "-99" in line:  # In fixed widths, a code for missing can fill its column.
            line = re.sub(r"(?<=\d)(?=-99+\.\d)", " ", line)
        if '"' not in line:
            return re.split(" +", line)
    cells = line.split(separator)
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def aligned_ends(lines: list[str], width: int) -> tuple[int, ...]:
    """Where each column ends, if most lines of at least `width` cells agree; otherwise nothing.

    A cell may touch a negative one after it, as in 21.3-0.1, if on some line a space parts them.
    """
    spaced = {word.end() for line in lines for word in re.finditer(r"\S+", line)}
    words = (re.finditer(r"\S*?\.\d+(?=-\d*\.\d)|\S+", line) for line in lines)
    ends = (tuple(word.end() for word in own if word.end() in spaced) for own in words)
    most = max((len(line.split()) for line in lines), default=0)
    counts = Counter(own for own in ends if width <= len(own) <= most)
    usual, count = counts.most_common(1)[0] if counts else ((), 0)
    alike = sum(each for own, each in counts.items() if len(own) in (width, len(usual)))
    return usual if count > max(0.8 * alike, 2) else ()


@lru_cache(maxsize=65536)
def cell_kind(cell: str) -> str:
    if is_marker(cell):
        return "empty"
    return "time" if time_style(cell) else "number" if is_number(cell) else "text"


def column_kind(cells: list[str]) -> str:
    """What most cells hold. Flags may outnumber the values in a column of numbers."""
    kinds = Counter(map(cell_kind, cells))
    filled = len(cells) - kinds["empty"]
    if not filled:
        return "empty"
    if kinds["time"] >= filled / 2:
        return "time"
    flags = {cell for cell in cells if cell_kind(cell) == "text"}
    return "number" if kinds["number"] >= filled / (10 if len(flags) <= 3 else 2.5) else "text"


def _one_number_a_line(lines: list[str]) -> bool:
    """Lines like 1,5 or 1 234 are one number or two; the header or a counter tells which."""
    bare = [line.strip() for line in lines]
    numbers = [line for line in bare if is_number(line.strip('"'), with_unit=False)]
    with_digits = sum(any(map(str.isdigit, line)) for line in bare[1:])
    if not numbers or len(numbers) < 0.8 * with_digits:
        return False
    for separator in (",", SPACES):
        pairs = [split_line(line, separator) for line in numbers]
        pairs = [pair for pair in pairs if len(pair) > 1]
        if len(pairs) < 0.95 * len(numbers):
            continue
        header = bare[bare.index(numbers[0]) - 1] if bare[0] != numbers[0] else None
        if header and separator == ",":
            return len(split_line(header, ",")) == 1
        firsts = [pair[0] for pair in pairs]
        if all(map(str.isdigit, firsts)) and all(int(a) < int(b) for a, b in pairwise(firsts)):
            return False
        padded = any(re.match(r"0\d", pair[1]) or pair[0] == "-0" for pair in pairs)
        if not (padded or (header and len(header.split()) != len(pairs[0]))):
            raise ReadError(
                f"{quoted(numbers[0])} may be one number or several: give --separator "
                f"{'space' if separator == SPACES else repr(',')} for columns, or --separator none"
            )
    return True


def _share_understood(row: list[str], separator: str) -> float:
    """A number left behind a comma, as in "UTC,3.2", tells against splitting on spaces."""
    texts = [cell for cell in row if cell_kind(cell) == "text"]
    tails = (tail for cell in texts for tail in cell.split(",")[1:])
    is_glued = separator == SPACES and any(is_number(tail, with_unit=False) for tail in tails)
    return (1 - len(texts) / len(row)) / (4 if is_glued else 1)


def find_separator(lines: list[str]) -> str:
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    lines = lines if len(lines) <= 400 else lines[:300] + lines[-100:]
    if any(max(map(line.count, ",;\t|")) >= MOST_COLUMNS for line in lines):
        raise ReadError(f"a line has more than the limit of {MOST_COLUMNS:,} columns")
    if _one_number_a_line(lines):
        return WHOLE_LINE
    lines = lines[:: 1 + sum(map(len, lines)) // 100_000]
    scores = {}
    for separator in ("\t", ";", "|", ",", SPACES):
        rows = [split_line(line, separator) for line in lines]
        shares = [
            _share_understood(row, separator)
            for row in rows
            if len(row) > 1 and any(cell_kind(cell) in ("number", "time") for cell in row)
        ]
        # Commas and spaces also occur inside cells; the other three hardly do.
        if separator not in (",", SPACES) and len(shares) > len(lines) / 2:
            return separator
        scores[separator] = sum(shares)
    whole = sum(cell_kind(line.strip(' "')) in ("number", "time") for line in lines)
    scores[WHOLE_LINE] = 0.99 * whole  # Loses a tie: 12:00:00,5 is rather a time and a value.
    return max(scores, key=lambda separator: scores[separator])


@dataclass(frozen=True)
class Structure:
    """`rows` is a sample of the data, which begins at row `start` of the input."""

    names: list[str]
    aliases: list[set[str]]
    kinds: list[str]
    rows: Rows
    start: int = 0

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows if index < len(row)]

    def label(self, index: int) -> str:
        return self.names[index] or f"column {index + 1}"


def named_structure(names: list[str], rows: Rows) -> Structure:
    """For formats that name their columns."""
    if len(names) > MOST_COLUMNS:
        raise ReadError(f"the table has more than the limit of {MOST_COLUMNS:,} columns")
    kinds = [column_kind([row[i] for row in rows]) for i in range(len(names))]
    return Structure(names, [{normalised(name)} for name in names], kinds, rows)


def is_data_row(row: list[str], kinds: list[str]) -> bool:
    found = [cell_kind(cell) for cell in row[: len(kinds)]]
    if not any(row) or (len(row) < len(kinds) / 2 + 0.5 and "time" not in found):
        return False
    if "time" in kinds:
        words = [cell for cell, kind in zip(row, kinds, strict=False) if kind == "number"]
        if len({*words}) == len(words) > 2 and {*map(cell_kind, words)} == {"text"}:
            return False  # A header may begin with a time, as sar's does.
        return found[kinds.index("time") :][:1] == ["time"]
    typed = [
        seen
        if seen != "number" or is_number(cell, with_unit=False) or not _UNITS.fullmatch(cell)
        else "text"
        for cell, seen, kind in zip(row, found, kinds, strict=False)
        if kind == "number"
    ]
    if len(typed) > 1 and not row[kinds.index("number")] and row[-1] == str(len(row) - 2):
        return False  # pandas names columns ",0,1" when they have no names.
    if typed and all(seen == "empty" for seen in typed):
        return not all(map(_UNITS.fullmatch, row)) or len(row) == 1 or "text" in kinds
    return bool(typed) and (typed[0] == "number" or "text" not in typed) and "time" not in typed


def _header_score(row: list[str], kinds: list[str], wanted: str | None) -> float:
    """Metadata lines and unit rows also lie above the data."""
    if len(row) < len(kinds) - 1 or any(row[len(kinds) + 1 :]):
        return 0.0
    cells = [""] * (len(kinds) - len(row)) + row
    needed = [cell for cell, kind in zip(cells, kinds, strict=False) if kind == "number"]
    if needed and not any(needed):
        return 0.0
    score = sum(bool(cell) for cell in cells) / len(kinds) + 0.6 * (not cells[0] and all(cells[1:]))
    score += 4 * (wanted is not None and normalised(wanted) in map(normalised, row))
    score += 0.4 * is_time_name(cells[0]) + 0.3 * any(map(is_value_name, cells[1:]))
    terse = all(_UNITS.fullmatch(cell) or len(cell) <= 3 for cell in needed)
    score -= 0.7 * (terse and any(map(_UNITS.fullmatch, filter(None, row))))
    score -= 0.2 * any(cell_kind(cell) == "number" for cell in cells) + 0.5 * cells[0].endswith(":")
    return max(score, 0.01)


def _header_under_settings(rows: Rows, start: int, kinds: list[str]) -> int | None:
    """An instrument's settings, such as "Samples 1000", can look like the first rows of data.

    Each begins with a name of its own, and the true header lies under them. Returns that row.
    """
    numeric = [i for i, kind in enumerate(kinds) if kind == "number"]

    def is_header(row: list[str]) -> bool:
        cells = [row[i] for i in numeric if i < len(row) and cell_kind(row[i]) == "text"]
        return len(set(cells)) == len(numeric) > 0

    if start and is_header(rows[start - 1]):
        return None
    later, seen = Counter(row[0] for row in rows[start:] if row), None
    for i in range(start, min(start + _MOST_SETTINGS, len(rows) // 2)):
        if is_header(rows[i]):
            seen = i
        elif any(rows[i]) and not (cell_kind(rows[i][0]) == "text" and later[rows[i][0]] == 1):
            break
    return seen if seen and any(is_data_row(row, kinds) for row in rows[seen:]) else None


def find_structure(rows: Rows, wanted: str | None) -> Structure:
    """Comments must already be empty rows."""
    filled = [row for row in rows if any(cell_kind(cell) in ("number", "time") for cell in row)]
    if not filled:
        filled = [row for row in rows if any(row)][1:]
        if not filled or not all(cell_kind(row[-1]) == "empty" for row in filled):
            raise NoDataError("no rows of numbers were found")
    body = filled[len(filled) // 3 :]
    width = Counter(map(len, body)).most_common(1)[0][0]
    if width > MOST_COLUMNS:
        raise ReadError(f"a line has more than the limit of {MOST_COLUMNS:,} columns")
    body = body[:: 1 + len(body) * width // 20_000]
    kinds = [column_kind([row[i] for row in body if i < len(row)]) for i in range(width)]
    if not {"number", "time"} & set(kinds):
        kinds[-1] = "number"
    data = (i for i, row in enumerate(rows) if is_data_row(row, kinds))
    start = next(data, None)
    if start is None:
        raise NoDataError("no rows of numbers were found")
    # A lone line above the header, such as a date of export, can look like data.
    for i in range(start + 1, min(start + 12, len(rows) - 1)):
        if is_data_row(rows[i], kinds):
            break
        if any(map(is_time_name, rows[i][:1])) and len(rows[i]) >= width > 1:
            start = next(data, start)
            break

    above = [row for row in rows[:start] if any(row)]
    if (header := _header_under_settings(rows, start, kinds)) is not None:
        start = next(i for i in range(header, len(rows)) if is_data_row(rows[i], kinds))
        above = [row for row in rows[header:start] if any(row)]
    data_rows = [row for row in rows[start:] if any(row)]
    # A column may be filled only in its first rows, as in a year that is not over.
    early = data_rows[: 1 + 20_000 // width]
    for i in (i for i, kind in enumerate(kinds) if kind == "empty"):
        cells = [row[i] for row in early if i < len(row)]
        kinds[i] = "number" if column_kind(cells) == "number" else "empty"
    names, aliases = _names(above, kinds, data_rows, wanted)
    return Structure(names, aliases, kinds + ["empty"] * (len(names) - width), data_rows, start)


def _leaves_first_unnamed(header: list[str], kinds: list[str], rows: Rows) -> bool:
    """For a header one name short: R omits the row labels' name, and others a last flag's."""
    if kinds[0] == "time":
        return kinds[1] == "time" or not is_time_name(header[0])
    if kinds[0] != "number":
        return kinds[-1] == "number"
    counts = all(row[0].isdigit() for row in rows[:5]) and len({row[0] for row in rows[:5]}) > 1
    return (
        counts and kinds[-1] != "empty" and not (is_time_name(header[0]) or is_id_name(header[0]))
    )


def _names(
    above: Rows, kinds: list[str], rows: Rows, wanted: str | None
) -> tuple[list[str], list[set[str]]]:
    """The columns' names, and for each what the header rows call it."""
    scores, width = [_header_score(row, kinds, wanted) for row in above], len(kinds)
    if not any(scores):
        return [""] * width, [set() for _ in kinds]

    def rank(i: int) -> tuple[float, int]:
        """Of equals, the last; but of rows that each name a time, the first."""
        return round(scores[i], 6), -i if is_time_name(above[i][0]) else i

    best = max(range(len(above)), key=rank)
    names = list(above[best])
    while len(names) > width and not names[-1]:
        names.pop()
    if len(names) < width:
        names = ["", *names] if _leaves_first_unnamed(names, kinds, rows) else [*names, ""]
    aliases = [{normalised(name)} for name in names]
    for row in above[best + 1 :]:
        for i, cell in enumerate(row[:width]):
            aliases[i].add(normalised(cell))
            if kinds[i] == "time" and is_time_name(cell) and not is_time_name(names[i]):
                names[i] = cell
    return names, aliases


def names_from_comments(
    comments: list[str], first_row: str, separator: str, width: int
) -> list[str] | None:
    """A commented-out header; in aligned text, the words that stand above each column."""
    texts = [re.sub(r"^(\s*)([#%/]+)", lambda m: " " * len(m[0]), line) for line in comments]
    texts = [text for text in texts if not re.fullmatch(r"\s*[-=_*]{3,}[-=_*\s]*", text)]
    # Neither a blank line nor a row of data that was commented out holds names.
    while texts and "text" not in map(cell_kind, split_line(texts[-1], separator)):
        texts.pop()
    cells = split_line(texts[-1], separator) if texts else []
    if len(texts) > 1 and len(above := split_line(texts[-2], separator)) == width:
        are_units = any(cell and _UNITS.fullmatch(cell) for cell in cells)
        repeats = calendar_part(cells[0]) and calendar_part(cells[0]) == calendar_part(above[0])
        cells = above if are_units or repeats else cells
    if len(cells) == width and (width > 1 or " " not in cells[0]):
        return cells
    if separator != SPACES:
        return None
    spans = [found.span() for found in re.finditer(r"\S+", first_row)][:width]
    names = [""] * width
    for text in reversed(texts[-3:]):
        if not re.search(r"\S\s{2,}\S", text):
            break
        for word in re.finditer(r"\S+(?: [^\s#]+)?(?<=\))|\S+", text):
            middle = sum(word.span())
            nearest = min(range(len(spans)), key=lambda i: abs(sum(spans[i]) - middle))
            names[nearest] = f"{word[0]} {names[nearest]}".strip()
    return names if any(names) else None
