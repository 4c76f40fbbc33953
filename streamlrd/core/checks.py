"""Parameter checks whose errors name the parameter."""

import math
from collections.abc import Collection
from numbers import Integral, Real


def whole_number(name: str, value: object, least: int, most: int = 2**40) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        error = ValueError if isinstance(value, float) else TypeError
        raise error(f"{name} must be a whole number, not {value!r}")
    number = int(value)  # type: ignore[call-overload]
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    if number > most:
        raise ValueError(f"{name} must be at most {most}, not {number}")
    return int(number)


def real_number(name: str, value: object, least: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}")
    if number < least:
        raise ValueError(f"{name} must be at least {least:g}, not {number:g}")
    return number


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}; not {value!r}")
    return value


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return value


def scale_range(value: object) -> tuple[float, float]:
    """A pair (low, high), in samples. `high` may be infinite."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError(f"scales must be a pair (low, high), in samples, not {value!r}")
    low = real_number("the low scale", value[0], 2)
    high = 2.0**40 if value[1] in (None, math.inf) else real_number("the high scale", value[1])
    if high <= low:
        raise ValueError(f"scales must be (low, high), with low below high, not {value!r}")
    return int(low) if low.is_integer() else low, int(high) if high.is_integer() else high


def confidence(level: object) -> float:
    if level == 0.95:
        return 0.95
    if not 0 < (number := real_number("level", level)) < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level}")
    return number
