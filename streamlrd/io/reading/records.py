"""Formats with one record on each line. A new one is a function here, and a line in FORMATS."""

import json
import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from itertools import pairwise

import polars as pl

from streamlrd.io.reading.delimited import Delimited
from streamlrd.io.reading.numbers import is_number
from streamlrd.io.reading.options import SAMPLE_ROWS, NoDataError, ReadError, ReadOptions
from streamlrd.io.reading.structure import MISFIT, cell_kind, is_comment, lines_of, named_structure

Record = dict[str, str]
Parser = Callable[[str], Record | None]
ABSENT = "absent"  # A frame's column that marks the records which lack a wanted field.
_MOST_GAUGES = 100_000
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_NAME, _FIELD = r"(?:[^\s,=\\]|\\.)+", rf'(?:{_QUOTED}|[^\s,"]+)'
_INFLUX = re.compile(
    rf"((?:[^\s,\\]|\\.)+)((?:,{_NAME}={_NAME})*) ({_NAME}={_FIELD}(?:,{_NAME}={_FIELD})*)"
    r"(?: (-?\d+))?"
)
_INFLUX_PAIR = re.compile(rf"({_NAME})=({_QUOTED}|(?:[^,\\]|\\.)+)")
_STATSD = re.compile(r"([^\s:|]+):([^\s|]+)\|(ms|[cghsd])((?:\|\S*)*)")
_STATSD_FIELDS = "name", "value", "type", "timestamp"
_DOGSTATSD = re.compile(r"\|(?:#|T\d|c:|e:|card:)")  # Fields that plain statsd lacks.
_PAIR = re.compile(rf"(?<!\S)([A-Za-z_@][\w.@/-]*)=({_QUOTED}|\S*)(?: ([nuµm]?s|[kKMG]i?B)(?!\S))?")
_STAMP = re.compile(r"\[?(\d{4}-\d\d-\d\d[T ][\d:.,]+(?:Z|[+-][\d:]+)?|\d{10}(?:\.\d+)?)\]?\s")


def flattened(record: dict[str, object]) -> Record:
    """Nested objects get dotted names, also when a message's payload holds one as text."""
    flat, nested = {}, [("", record)]
    for prefix, fields in nested:
        for name, value in fields.items():
            if isinstance(value, str) and value[:1] == "{":
                value = _json_object(value) or value
            if isinstance(value, dict):
                nested.append((f"{prefix}{name}.", value))
            else:
                text = "" if value is None else str(value)
                flat[prefix + name] = (
                    text if text.isascii() else text.encode("utf-8", "replace").decode()
                )
    return flat


def _json_object(text: str) -> dict[str, object] | None:
    """Numbers stay as written."""
    try:
        found = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except (ValueError, RecursionError):
        return None
    return found if isinstance(found, dict) else None


def _json(line: str) -> Record | None:
    found = _json_object(line.rstrip(", ")) if line[:1] == "{" else None
    if found and (partition := _partition_of(found)) and found.get("key") is None:
        found["key"] = partition
    return None if found is None else flattened(found)


def _partition_of(record: Mapping[str, object]) -> str | None:
    """For a Kafka message, as `kcat -J` writes it."""
    is_message = {"topic", "partition", "offset"} <= record.keys()
    return f"{record['topic']}/{record['partition']}" if is_message else None


def _is_unread(record: Record | None, offsets: dict[str, int]) -> bool:
    """A Kafka message is known by its offset. Its time may be shared, or run back."""
    if not (record and (partition := _partition_of(record)) and record["offset"].isdigit()):
        return True
    if is_unread := int(record["offset"]) > offsets.get(partition, -1):
        offsets[partition] = int(record["offset"])
    return is_unread


def _message(line: str) -> Record | None:
    """A topic, and perhaps a time, before a JSON payload: as mosquitto_sub and kcat write them."""
    head, brace, rest = line.partition("{")
    cells = head.split("\t") if "\t" in head else head.split()
    cells = [cell.strip() for cell in cells if cell.strip()]
    if not (0 < len(cells) <= 3 and head[-1:].isspace() and (payload := _json(brace + rest))):
        return None
    record: Record = {}
    for cell in cells:
        name = "topic" if cell_kind(cell) == "text" else "received time"
        record[f"{name} {len(record) + 1}" if name in record else name] = cell
    return record | {name + "." * (name in record): value for name, value in payload.items()}


def _unescaped(text: str, special: str) -> str:
    """Before any other character a backslash stands for itself, as in a Windows path."""
    return (
        re.sub(r"\\(.)", lambda m: m[1] if m[1] in special else m[0], text)
        if "\\" in text
        else text
    )


def _unquoted(text: str) -> str:
    return _unescaped(text[1:-1], '"\\') if len(text) > 1 and text[0] == text[-1] == '"' else text


def _influx(line: str) -> Record | None:
    found = _INFLUX.fullmatch(line)
    if not found or ("=" in found[1] and not (found[2] or found[4])):  # a=1 b=2 is logfmt.
        return None
    record = {"measurement": _unescaped(found[1], ", ")}
    for name, value in _INFLUX_PAIR.findall(found[2]):
        record[_unescaped(name, ",= ")] = _unescaped(value, ",= ")
    for written, value in _INFLUX_PAIR.findall(found[3]):
        name = _unescaped(written, ",= ")
        if name in record:  # A tag and a field may share a name.
            record[f"{name} tag"] = record[name]
        record[name] = value[:-1] if re.fullmatch(r"-?\d+[iu]", value) else _unquoted(value)
    return record | ({"timestamp": found[4]} if found[4] else {})


def _statsd(line: str) -> Record | None:
    """The members of a set are names, so it has no value."""
    found = _STATSD.fullmatch(line)
    if not found:
        return None
    name, value, kind, extras = found.groups()
    value, rate = value.split(":")[0], re.search(r"\|@(\d*\.?\d+(?:[eE]-?\d+)?)(?:\||$)", extras)
    if rate and kind == "c" and float(rate[1]):  # Only this share of the counts was sent.
        with suppress(ValueError):
            value = repr(float(value) / float(rate[1]))
    tags = re.findall(r"[#,]([^:,|]+):([^,|]*)", extras)
    record = {tag + " tag" * (tag in _STATSD_FIELDS): own for tag, own in tags} | {"name": name}
    record |= {"value": value, "type": kind} if kind != "s" else {"type": kind}
    stamp = re.search(r"\|T(\d+)", extras)
    return record | ({"timestamp": stamp[1]} if stamp else {})


def _unpacked(line: str) -> list[str]:
    """DogStatsD's name:1:2|h is two lines. The empty tags mark them as its own."""
    found = _STATSD.fullmatch(line)
    if not found or ":" not in found[2] or found[3] == "s":
        return [line]
    return [f"{found[1]}:{value}|{found[3]}{found[4]}|#" for value in found[2].split(":")]


def _with_gauge_levels(
    lines: list[str], records: list[Record | None], levels: dict[str, float]
) -> list[int]:
    """In plain statsd a signed gauge is a change. Gives each its level; returns the lines to keep.

    A client sets a negative level by sending 0 and then a change, and those are one value.
    """
    kept: list[int] = []
    just_zeroed = None
    for k, record in enumerate(records):
        was_zeroed, just_zeroed = just_zeroed, None
        if record and record["type"] == "g" and not _DOGSTATSD.search(lines[k]):
            text, gauge = record["value"], json.dumps(sorted((record | {"value": ""}).items()))
            with suppress(ValueError):
                level = float(text) + (levels.pop(gauge, 0.0) if text[0] in "+-" else 0.0)
                levels[gauge] = level if math.isfinite(level) else 0.0
                record["value"], just_zeroed = repr(level), gauge if text == "0" else None
            if was_zeroed == gauge and text[0] == "-":
                kept.pop()
            if len(levels) > _MOST_GAUGES:
                del levels[next(iter(levels))]
        kept.append(k)
    return kept


def _logfmt(line: str) -> Record | None:
    """name=value pairs, also among other words, as in the replies of ping."""
    record = {
        name: f"{_unquoted(value)} {unit}".strip() for name, value, unit in _PAIR.findall(line)
    }
    if record and (stamp := _STAMP.match(line)):
        record = {"logged at": stamp[1]} | record
    return record or None


def _records_on(line: str) -> list[str]:
    """A first name that comes again begins another record, as when a newline was lost."""
    first = _PAIR.search(line)
    if not first or line.count(f"{first[1]}=") < 2:
        return [line]
    again = [pair.start() for pair in _PAIR.finditer(line) if pair[1] == first[1]][1:]
    return [line[start:stop] for start, stop in pairwise([0, *again, len(line)])]


# In the order in which they are tried.
FORMATS: dict[str, Parser] = {
    "JSON Lines": _json,
    "messages with JSON payloads": _message,
    "InfluxDB line protocol": _influx,
    "statsd": _statsd,
    "logfmt": _logfmt,
}
LOG_FORMATS, PATTERN_FORMAT = list(FORMATS)[1:], "lines that match --pattern"


@cache
def pattern_parser(pattern: str) -> Parser:
    try:
        compiled = re.compile(re.sub(r"\(\?<(?=\w)", "(?P<", pattern))
    except re.error as error:
        raise ReadError(f"--pattern is not a regular expression: {error}") from None
    if "value" not in compiled.groupindex:
        raise ReadError("--pattern needs a group named value, as in 'took (?P<value>[\\d.]+)'")
    return lambda line: found.groupdict("") if (found := compiled.search(line)) else None


def parsers(options: ReadOptions) -> dict[str, Parser]:
    if options.pattern:
        return {PATTERN_FORMAT: pattern_parser(options.pattern)}
    # With a separator, the user has said that it is a table, whose cells may yet hold JSON.
    return dict(list(FORMATS.items())[:2]) if options.separator else FORMATS


def holds_a_number(record: Record | None) -> bool:
    return bool(record) and any(map(is_number, (record or {}).values()))


class Records:
    """A line that is no record is a misfit, and so is one without any of the wanted fields."""

    separator, skipped_lines, has_ended = ",", 0, False

    def __init__(self, name: str, parse: Parser, lines: list[str]) -> None:
        self.name, self._parse = name, parse
        self.notices: list[str] = []
        self.rewind()
        records = [record for line in lines[:SAMPLE_ROWS] if (record := parse(line.strip()))]
        if not records:
            raise NoDataError(f"the input has no {name}")
        names = list(dict.fromkeys(name for record in records for name in record))
        rows = [[r.get(name, "") for name in names] for r in records[: 1 + 10**6 // len(names)]]
        self.table = named_structure(names, rows)

    def rewind(self) -> None:
        self.gauges: dict[str, float] = {}
        self.offsets: dict[str, int] = {}
        self.reread = 0

    def frame(self, block: bytes, wanted: list[int], value: int | None = None) -> pl.DataFrame:
        lines = [line.strip() for line in lines_of(block) if line.strip() and not is_comment(line)]
        if self._parse in (_logfmt, _statsd):
            split = _records_on if self._parse is _logfmt else _unpacked
            lines = [record for line in lines for record in split(line)]
        records, names = list(map(self._parse, lines)), self.table.names
        if self._parse is _statsd:
            kept = _with_gauge_levels(lines, records, self.gauges)
            lines, records = [lines[k] for k in kept], [records[k] for k in kept]
        elif "offset" in names:
            kept = [k for k, record in enumerate(records) if _is_unread(record, self.offsets)]
            self.reread += len(lines) - len(kept)
            lines, records = [lines[k] for k in kept], [records[k] for k in kept]
        cells = {str(i): [(record or {}).get(names[i], "") for record in records] for i in wanted}
        absent = [value is not None and names[value] not in (record or ()) for record in records]
        # Outside JSON, a line without the field is about something else, and no missing value.
        other = absent if self._parse is not _json else [record is None for record in records]
        misfits = [line if is_other else None for line, is_other in zip(lines, other, strict=True)]
        frame = pl.DataFrame({**cells, MISFIT: misfits}, dict.fromkeys([*cells, MISFIT], pl.String))
        return frame.with_columns(pl.Series(ABSENT, absent, pl.Boolean) & pl.col(MISFIT).is_null())


# Which format some lines of text are in.

TextFormat = Delimited | Records


def looks_like_data(line: str, options: ReadOptions) -> bool:
    """A record or a row with a number in it, as opposed to a sentence with one."""
    line = line.strip()
    if is_comment(line):
        return False
    for parse in parsers(options).values():
        if record := parse(line):
            named = options.column and not options.column.isdigit()
            fields = {
                part.casefold() for name in record for part in (name, name.rpartition(".")[2])
            }
            wanted = not named or str(options.column).casefold() in fields
            return holds_a_number(record) and wanted
    if options.pattern:
        return False
    for separator in (options.separator or "\t", ";", "|", ",", "\t"):
        if "number" in [
            cell_kind(cell.strip(' "')) for cell in line.split(separator)[separator in line :]
        ]:
            return True
    kinds = [cell_kind(cell.strip('"')) for cell in line.split()]
    return "number" in kinds and kinds.count("text") <= 1


def text_format(lines: list[str], options: ReadOptions, is_file: bool) -> TextFormat:
    content = [line.strip() for line in lines if line.strip() and not is_comment(line)]
    if not content:
        raise NoDataError("the input is empty")
    sample = content[:100] + content[100:][-100:]
    for name, parse in parsers(options).items():
        records = [record for line in sample if (record := parse(line))]
        if name == "logfmt":  # A table's notes may hold a name=value too.
            records = [r for r in records if holds_a_number(r)] if not _is_a_table(sample) else []
        if options.pattern or len(records) > len(sample) / 3:
            return Records(name, parse, content)
    if is_file and re.match(r'\[\s*($|[{\[]|-?[\d.]+\s*,)|\{\s*($|")', content[0]):
        raise ReadError("this JSON document is damaged or cut short")
    if is_file and re.match(r"(?i)(<\?xml[^>]*>\s*)?<(!doctype html|html)", " ".join(content[:2])):
        raise ReadError("this is an HTML page, not a table: the download may have failed")
    if is_file and sum(line.lstrip().startswith("<") for line in sample) > len(sample) / 2:
        raise ReadError(
            "this is XML, which streamlrd does not read: load it with pandas.read_xml, "
            "then pass the frame to streamlrd or save it as CSV"
        )
    return Delimited(lines, options, is_file)


def _is_a_table(lines: list[str]) -> bool:
    cells = (re.split(r"[,;\t|]", line) for line in lines)
    return sum(len(row) > 1 and "number" in map(cell_kind, row) for row in cells) > len(lines) / 2
