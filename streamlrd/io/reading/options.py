"""What a user can say about a file, and the error for what cannot be read."""

from dataclasses import dataclass

LONGEST_LINE = 1_000_000  # bytes
MOST_COLUMNS = 10_000
SAMPLE_ROWS = 2000


class ReadError(ValueError):
    """The input cannot be read, or can be read in more than one way."""


class NoDataError(ReadError):
    """No rows of numbers were found."""


@dataclass(frozen=True)
class ReadOptions:
    column: str | None = None
    time_column: str | None = None
    key: str | None = None
    missing: tuple[str, ...] = ()
    separator: str | None = None
    decimal: str | None = None
    dates: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    resample: str | None = None
    aggregate: str = "mean"


def quoted(text: str, longest: int = 40) -> str:
    """Users' text for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= longest else text[: longest - 1] + "…")
