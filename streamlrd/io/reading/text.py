"""Which format some lines of text are in."""

import re

from streamlrd.io.reading.delimited import Delimited
from streamlrd.io.reading.options import NoDataError, ReadError, ReadOptions
from streamlrd.io.reading.records import Records, holds_a_number, parsers
from streamlrd.io.reading.structure import cell_kind, is_comment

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
    if is_file and re.match(r"(?i)<(!doctype|html|\?xml)", content[0]):
        raise ReadError("this is an HTML or XML page, not a table: the download may have failed")
    return Delimited(lines, options, is_file)


def _is_a_table(lines: list[str]) -> bool:
    cells = (re.split(r"[,;\t|]", line) for line in lines)
    return sum(len(row) > 1 and "number" in map(cell_kind, row) for row in cells) > len(lines) / 2
