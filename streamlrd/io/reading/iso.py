"""Reading ISO times straight from a block's bytes, since they cost more than all else in a row."""

import numpy as np

from streamlrd._jit import Int, U, helper, kernel
from streamlrd._types import Ints

_NEWLINE, _ZERO, _DASH, _COLON, _POINT, _PLUS, _SPACE, _T, _Z = b"\n0-:.+ TZ"
_NOT_A_NUMBER = -(10**6)  # Stays negative as part of a year.
_SHORTEST_LINE = len("2024-01-01\n")


@helper
def _pair(codes: np.ndarray, at: int) -> int:
    tens, units = Int(codes[U(at)]) - _ZERO, Int(codes[U(at + 1)]) - _ZERO
    return 10 * tens + units if 0 <= tens <= 9 and 0 <= units <= 9 else _NOT_A_NUMBER


@helper
def _days_before(year: int, month: int) -> int:
    """Days from 1970 to the month's start. Years begin in March, so that leap days come last."""
    year, month = (year - 1, month + 9) if month < 3 else (year, month - 3)
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 - 719_468


@helper
def _time_at(codes: np.ndarray, at: int) -> tuple[int, int]:
    """Microseconds since 1970, and where the text ends; -1 for that if it is not a strict time."""
    if at + _SHORTEST_LINE > len(codes):
        return 0, -1
    year = 100 * _pair(codes, at) + _pair(codes, at + 2)
    month, day = _pair(codes, at + 5), _pair(codes, at + 8)
    dashes = codes[U(at + 4)] == codes[U(at + 7)] == _DASH
    if not dashes or year < 1 or day < 1 or not 1 <= month <= 12:
        return 0, -1
    days = _days_before(year, month) + day - 1
    if day > 28 and days >= _days_before(year, month + 1):
        return 0, -1
    if codes[U(at + 10)] != _T and codes[U(at + 10)] != _SPACE:
        return days * 86_400_000_000, at + 10
    if at + 19 >= len(codes):
        return 0, -1
    hour, minute, second = _pair(codes, at + 11), _pair(codes, at + 14), _pair(codes, at + 17)
    colons = codes[U(at + 13)] == codes[U(at + 16)] == _COLON
    if not (colons and 0 <= hour < 24 and 0 <= minute < 60 and 0 <= second < 60):
        return 0, -1
    micros, at = (((days * 24 + hour) * 60 + minute) * 60 + second) * 1_000_000, at + 19
    if codes[U(at)] == _POINT and _ZERO <= codes[U(at + 1)] <= _ZERO + 9:
        place, at = 100_000, at + 1
        while _ZERO <= codes[U(at)] <= _ZERO + 9:
            micros += place * (Int(codes[U(at)]) - _ZERO)
            place, at = place // 10, at + 1
    sign = Int(codes[U(at)] == _PLUS) - Int(codes[U(at)] == _DASH)
    if not sign:
        return micros, at + Int(codes[U(at)] == _Z)
    if at + 6 >= len(codes):
        return 0, -1
    hour, minute = _pair(codes, at + 1), _pair(codes, at + 4)
    if not (codes[U(at + 3)] == _COLON and 0 <= hour < 24 and 0 <= minute < 60):
        return 0, -1
    return micros - sign * (hour * 60 + minute) * 60_000_000, at + 6


@kernel
def _split(
    codes: np.ndarray, separator: int, column: int, times: Ints, rest: np.ndarray
) -> tuple[int, int]:
    """Fills `times` and `rest`, and returns their lengths, or zeros. `codes` ends a line."""
    at = rows = length = Int(0)
    while at < len(codes):
        passed = 0
        while passed < column:
            code = rest[U(length)] = codes[U(at)]
            if code == _NEWLINE:
                return 0, 0
            passed, at, length = passed + Int(code == separator), at + 1, length + 1
        times[U(rows)], at = _time_at(codes, at)
        if at < 0 or (codes[U(at)] != separator and codes[U(at)] != _NEWLINE):
            return 0, 0
        code = rest[U(length)] = np.uint8(_ZERO)
        rows, length = rows + 1, length + 1
        while code != _NEWLINE:
            code = rest[U(length)] = codes[U(at)]
            at, length = at + 1, length + 1
    return rows, length


def split_off_times(block: bytes, separator: str, column: int) -> tuple[Ints, bytes] | None:
    """The column in microseconds, and the block with 0 in its place; None unless all are ISO."""
    if separator not in ",;|\t" or not block.endswith(b"\n"):  # Others can be part of a time.
        return None
    codes = np.frombuffer(block, np.uint8)
    times, rest = np.empty(len(block) // _SHORTEST_LINE + 1, np.int64), np.empty_like(codes)
    rows, length = _split(codes, ord(separator), column, times, rest)
    return (times[:rows], rest[:length].tobytes()) if rows else None
