"""What a user can say about a file, and the error for what cannot be read."""

from collections.abc import Sequence
from dataclasses import dataclass

LONGEST_LINE = 1_000_000  # bytes
MOST_COLUMNS = 10_000
SAMPLE_ROWS = 2000
MOST_VALUES = 50_000_000  # held in memory at once
MOST_CELLS = 20_000_000  # of a sheet, from A1 to its last row and column
MOST_UNPACKED = 2_000_000_000  # bytes, of an archive's member or a compressed binary file
LONGEST_DOCUMENT = 200_000_000  # bytes of one JSON document, which takes ten times that to parse


class ReadError(ValueError):
    """The input cannot be read, or can be read in more than one way."""


class MisreadError(ReadError):
    """Too much of the file does not fit its reading. `cells` are examples of what does not."""

    def __init__(self, message: str, cells: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.cells = tuple(cells)


class NoDataError(ReadError):
    """No rows of numbers were found."""


@dataclass(frozen=True)
class ReadOptions:
    column: str | None = None
    time_column: str | None = None
    key: str | Sequence[str] | None = None  # Several make a composite key.
    missing: tuple[str, ...] = ()
    separator: str | None = None
    decimal: str | None = None
    dates: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    resample: str | None = None
    aggregate: str = "mean"
    table: str | None = None
    pattern: str | None = None
    max_values: int = MOST_VALUES
    join: bool = False  # Read a long table of several series as one.
    keep: Sequence[float] = ()  # Real values that look like codes for a missing one.

    @property
    def keys(self) -> tuple[str, ...]:
        return (self.key,) if isinstance(self.key, str) else tuple(self.key or ())


def quoted(text: str, longest: int = 40) -> str:
    """Users' text for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= longest else text[: longest - 1] + "…")
