"""One JSON document: the longest thing in it that is a table."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from streamlrd.io.reading.options import ReadError, quoted
from streamlrd.io.reading.records import flattened
from streamlrd.io.reading.source import Source, source_of
from streamlrd.io.reading.structure import cell_kind

Columns = dict[str, list[str]]
_DEEPEST = 12


def parsed(text: str) -> Any:
    """None unless it is one array or object. Numbers stay as written."""
    try:
        return json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except (ValueError, RecursionError):
        return None


def _cell(value: Any) -> str:
    return "(nested)" if isinstance(value, list | dict) else flattened({"": value})[""]


def _of_records(records: list[dict[str, Any]]) -> Columns:
    flat = list(map(flattened, records))
    names = dict.fromkeys(name for record in flat for name in record)
    return {name: [record.get(name, "") for record in flat] for name in names}


def _of_rows(rows: list[list[Any]], names: Any) -> Columns:
    """Under the names that stand beside or above them. Else a pair is a time and a value."""
    width = max(map(len, rows))
    if not (isinstance(names, list) and len(names) == width):
        names = [f"column {k + 1}" for k in range(width)]
        if len(rows) > 1 and all(cell_kind(_cell(cell)) == "text" for cell in rows[0]):
            names, *rows = rows
        elif width == 2:
            stamps = [_cell(cell).isdigit() and len(cell) >= 10 for cell in rows[0]]
            names = (
                ["value", "time"]
                if stamps == [False, True]
                else ["time", "value"]
                if stamps[0]
                else names
            )
    names = [name.get("name", "") if isinstance(name, dict) else name for name in names]
    return {
        str(name): [_cell(row[k]) if k < len(row) else "" for row in rows]
        for k, name in enumerate(names)
    }


def _label(series: dict[str, Any]) -> str:
    scalars = flattened({k: v for k, v in series.items() if not isinstance(v, list)})
    return ",".join(f"{name.rpartition('.')[2]}={value}" for name, value in scalars.items())


def _joined(parts: list[dict[str, Any]], depth: int) -> Columns | None:
    """Objects that each hold a series, as Prometheus and Graphite reply, as one long table."""
    tables = [_longest(part, depth + 1) for part in parts]
    lengths = [len(next(iter(table.values()))) if table else 0 for table in tables]
    if (
        len(parts) < 2
        or max(lengths) <= min(len(parts), 20)
        or len({tuple(t) for t in tables if t}) > 1
    ):
        return None
    long: Columns = defaultdict(list)
    for k, (part, table, length) in enumerate(zip(parts, tables, lengths, strict=True)):
        for name, cells in {"series": [_label(part) or str(k + 1)] * length, **table}.items():
            long[name] += cells
    return dict(long)


def _tables(node: Any, path: str, depth: int, names: Any = None) -> Iterator[Columns]:
    """Every table in it. An array of plain values is a table of one column."""
    if depth > _DEEPEST or not node or not isinstance(node, list | dict):
        return
    if isinstance(node, dict):
        if len(node) > 2 and all(cell_kind(key) in ("time", "number") for key in node):
            first = next(iter(node.values()))
            rows = [
                value if isinstance(value, dict) else {path or "value": value}
                for value in node.values()
            ]
            yield {"time": list(node)} | (_of_records(rows) if not isinstance(first, list) else {})
            return
        names = next((node[k] for k in ("columns", "column_names", "fields") if k in node), None)
        found = [
            (key, table)
            for key, value in node.items()
            if value is not names
            for table in _tables(value, key, depth + 1, names)
        ]
        several = len({key for key, table in found if "value" in table}) > 1
        for key, table in found:  # Lists of pairs side by side are told apart by their keys.
            is_pairs = several and table.keys() == {"time", "value"}
            yield {"time": table["time"], key: table["value"]} if is_pairs else table
    elif all(isinstance(item, dict) for item in node):
        if len(node) == 1:
            yield from _tables(node[0], path, depth + 1)
        nests = any(isinstance(value, list) for value in node[0].values())
        yield (nests and _joined(node, depth)) or _of_records(node)
    elif all(isinstance(item, list) for item in node):
        yield from _tables(node[0], path, depth + 1) if len(node) == 1 else [_of_rows(node, names)]
    elif all(isinstance(item, list | dict) for item in node):  # Such as a header, then the records.
        for item in node:
            yield from _tables(item, path, depth + 1)
    else:
        yield {path or "value": list(map(_cell, node))}


def _longest(node: Any, depth: int = 0) -> Columns:
    """Tables of one length belong side by side."""
    by_length: dict[int, Columns] = defaultdict(dict)
    for table in filter(None, _tables(node, "", depth)):
        merged = by_length[len(next(iter(table.values())))]
        for name, cells in table.items():
            while merged.setdefault(name, cells) != cells:
                name += "'"
    return by_length[max(by_length)] if by_length else {}


def document_source(document: Any) -> Source:
    if not (columns := _longest(document)):
        said = (
            document.get("error") or document.get("message") if isinstance(document, dict) else None
        )
        raise ReadError(
            "the JSON document holds no series"
            + (f"; it says {quoted(str(said), 200)}" if said else "")
        )
    return source_of("JSON", columns)
