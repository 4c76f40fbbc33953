"""What an estimate means, in sentences; and users' own text, made safe to print."""

import re


def printable(text: str) -> str:
    """Control characters become visible escapes, so that they cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


_UNITS = {"year": 31_557_600.0, "week": 604_800.0, "day": 86_400.0, "hour": 3600.0, "minute": 60.0}
_NEAR = 0.03  # Twelve months of 31 days are this near to a year.
_SAMPLES = re.compile(r"(?:about )?(\d+(?:\.\d+)?) samples")
WIDEST_VERDICT = 0.3  # A wider interval about zero is no evidence of short memory.

PURE_CYCLE = "the series is a pure cycle, or a curve, with nothing random in it"
IMPOSSIBLE = "the series follows no power law: it may be a pure cycle, a smooth curve or a counter"
CONSTANT = "the series is constant, or a straight line"
FLAT_SCALE = "the series is constant at some scales"


def nothing_usable(missing: int) -> str:
    return (
        f"no usable values: all {missing} are missing"
        if missing
        else "the series is too short: it is empty"
    )


def time_unit(seconds: float) -> tuple[str, float]:
    """The largest unit that it reaches, and its length in seconds."""
    reached = (pair for pair in _UNITS.items() if seconds >= pair[1] * (1 - _NEAR))
    return next(reached, ("second", 1.0))


def duration(seconds: float) -> str:
    """As a whole number of its unit, if it is near one."""
    unit, size = time_unit(seconds)
    count = seconds / size
    shown = round(count) if abs(count - round(count)) <= _NEAR * count else float(f"{count:.2g}")
    return f"{shown:g} {unit}{'s' * (shown != 1)}"


def in_time(text: str, step: float) -> str:
    """One of our sentences, with each count of samples as a time. `step` is in seconds, or 0."""
    if not step:
        return text
    return _SAMPLES.sub(lambda found: duration(float(found[1]) * step), text)


def span_in_words(low: float, high: float, step: float = 0.0) -> str:
    """Two scales in samples, and as times too if a `step` in seconds is known."""
    words = "{:,.12g} to {:,.12g} samples".format(
        *(float(f"{own:.{2 + (own > 99)}g}") for own in (low, high))
    )
    return words + (f" ({duration(low * step)} to {duration(high * step)})" if step else "")
