"""Files in [sections], as instruments write them. The longest section is the table."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from streamlrd.io.reading.decoding import text_blocks
from streamlrd.io.reading.options import ReadError, quoted

_HEADING = re.compile(rb"^\[([A-Za-z][\w -]*)\][ \t,;]*\n", re.MULTILINE)


def _parts(path: Path, encoding: str) -> Iterator[tuple[str, bytes]]:
    """Blocks of lines, each with its section's name. Names may come again."""
    name = ""
    for block, _ in text_blocks(path, encoding):
        first, *rest = _HEADING.split(block)
        yield name, first
        for heading, lines in zip(rest[::2], rest[1::2], strict=True):
            yield (name := heading.decode()), lines


def has_sections(path: Path, encoding: str) -> bool:
    first = next(text_blocks(path, encoding), (b"", 1.0))[0]
    return b"[" in first and len(set(_HEADING.findall(first))) > 1


def section_of(path: Path, encoding: str, wanted: str | None) -> tuple[Iterator[bytes], str]:
    """Its lines in UTF-8, and a notice."""
    sizes: Counter[str] = Counter()
    for name, lines in _parts(path, encoding):
        sizes[name] += lines.count(b"\n") - lines.count(b"=")
    listed = ", ".join(quoted(name) for name, size in sizes.most_common(8) if name and size > 1)
    if wanted is None:
        chosen = sizes.most_common(1)[0][0]
    elif (chosen := wanted.strip("[]")) not in sizes:
        raise ReadError(f"--table {quoted(wanted)} is not a section; there are {listed}")
    notice = f"read the section {quoted(chosen)}; --table names one of {listed}"
    return (lines for name, lines in _parts(path, encoding) if name == chosen), notice
