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
_FEWEST = 10  # A list with no more items than this is a record's detail, and no series.
_DEEPEST = 100
_TOO_DEEP = f"the JSON document nests more deeply than the limit of {_DEEPEST} levels"


def parsed(text: str) -> Any:
    """None unless it is one array or object. Numbers stay as written."""
    try:
        return json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except RecursionError:
        raise ReadError(_TOO_DEEP) from None
    except ValueError:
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
            if any(stamps):
                names = ["time", "value"] if stamps[0] else ["value", "time"]
    names = [name.get("name", "") if isinstance(name, dict) else name for name in names]
    return {
        str(name): [_cell(row[k]) if k < len(row) else "" for row in rows]
        for k, name in enumerate(names)
    }


def _label(series: dict[str, Any]) -> str:
    """From the fields beside the table, at any depth."""
    scalars = flattened(_without_lists(series))
    return ",".join(f"{name.rpartition('.')[2]}={value}" for name, value in scalars.items())


def _without_lists(node: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _without_lists(value) if isinstance(value, dict) else value
        for name, value in node.items()
        if not isinstance(value, list) and not _is_by_time(value)
    }


def _is_by_time(node: Any) -> bool:
    """An object whose names are times is a table."""
    return (
        isinstance(node, dict)
        and len(node) > 2
        and all(cell_kind(key) in ("time", "number") for key in node)
        and not any(map(_holds_a_list, node.values()))
    )


def _holds_a_list(node: Any, depth: int = 0) -> bool:
    """Of more than a few items, as a series has."""
    if isinstance(node, dict) and depth < _DEEPEST:
        return _is_by_time(node) or any(_holds_a_list(own, depth + 1) for own in node.values())
    if isinstance(node, list) and depth < _DEEPEST:
        return len(node) > _FEWEST or any(_holds_a_list(own, depth + 1) for own in node)
    return False


def _long_table(labels: list[str], tables: list[Columns]) -> Columns | None:
    """Several series with the same columns, under a column that names each."""
    kept = [(label, table) for label, table in zip(labels, tables, strict=True) if table]
    if len({tuple(table) for _, table in kept}) != 1:
        return None
    are_distinct = len({label for label, _ in kept}) == len(kept)
    long: Columns = defaultdict(list)
    for k, (label, table) in enumerate(kept, 1):
        own = label if label and are_distinct else f"{label} {k}".strip()
        inner = table.get("series") or [""] * len(next(iter(table.values())))
        series = [f"{own} {each}".strip() for each in inner]
        for name, cells in (table | {"series": series}).items():
            long[name] += cells
    return {"series": long["series"]} | long


def _is_of_records(node: Any, table: Columns) -> bool:
    """Plain arrays and lists of pairs take the name that they stand under, so they are not."""
    is_nested = isinstance(node, dict) or isinstance(node[0], dict)
    return is_nested and len(next(iter(table.values()))) > _FEWEST


def _tables(node: Any, path: str, depth: int, names: Any = None) -> Iterator[Columns]:
    """Every table in it. An array of plain values is a table of one column."""
    if not node or not isinstance(node, list | dict):
        return
    if depth > _DEEPEST:
        raise ReadError(_TOO_DEEP)
    if isinstance(node, dict):
        if _is_by_time(node):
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
        # Tables of records with the same columns, each under its own name, are several series.
        alike = [(key, table) for key, table in found if _is_of_records(node[key], table)]
        if len(alike) > 1 and (long := _long_table(*map(list, zip(*alike, strict=True)))):
            yield long
            return
        several = len({key for key, table in found if "value" in table}) > 1
        for key, table in found:  # Lists of pairs side by side are told apart by their keys.
            is_pairs = several and table.keys() == {"time", "value"}
            yield {"time": table["time"], key: table["value"]} if is_pairs else table
    elif all(isinstance(item, dict) for item in node):
        if len(node) == 1:
            yield from _tables(node[0], path, depth + 1)
        # Objects that each hold a series, as Prometheus and Graphite reply, are one long table.
        nests = len(node) > 1 and any(map(_holds_a_list, node[:_FEWEST]))
        tables = [_longest(part, depth + 1) for part in node] if nests else []
        yield (nests and _long_table(list(map(_label, node)), tables)) or _of_records(node)
    elif all(isinstance(item, list) for item in node):
        yield from _tables(node[0], path, depth + 1) if len(node) == 1 else [_of_rows(node, names)]
    elif all(isinstance(item, list | dict) for item in node):  # Such as a header, then the records.
        for item in node:
            yield from _tables(item, path, depth + 1)
    else:
        yield {path or "value": list(map(_cell, node))}


def _longest(node: Any, depth: int = 0, others: list[str] | None = None) -> Columns:
    """Tables of one length belong side by side. `others` gets the columns of shorter ones."""
    by_length: dict[int, Columns] = defaultdict(dict)
    for table in filter(None, _tables(node, "", depth)):
        merged = by_length[len(next(iter(table.values())))]
        for name, cells in table.items():
            while merged.setdefault(name, cells) != cells:
                name += "'"
    if others is not None:
        shorter = [size for size in by_length if max(by_length) > size > _FEWEST]
        others += [name for size in shorter for name in by_length[size]]
    return by_length[max(by_length)] if by_length else {}


def document_source(document: Any) -> Source:
    others: list[str] = []
    if not (columns := _longest(document, others=others)):
        said = (
            document.get("error") or document.get("message") if isinstance(document, dict) else None
        )
        raise ReadError(
            "the JSON document holds no series"
            + (f"; it says {quoted(str(said), 200)}" if said else "")
        )
    source = source_of("JSON", columns)
    if others:
        names = ", ".join(map(quoted, others[:8]))
        source.notices.append(f"read the longest table; left out shorter ones, with {names}")
    return source
