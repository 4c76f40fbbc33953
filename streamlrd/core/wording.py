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


def interpretation(d: float, low: float, high: float) -> list[str]:
    """What d means, and whether it is significantly positive."""
    if low < 0.25 and high > 0.7:
        return [
            "The data cannot tell a stationary series from a path: slow mean reversion, long "
            "memory and a random walk all look alike at this length."
        ]
    if d >= 0.5 and low > 0:
        meaning = (
            "The series is a non-stationary path, with no fixed mean. Its increments have "
            f"d = {d - 1:.3f}, and their Hurst exponent is {d - 0.5:.3f}."
        )
        if low < 0.5:
            meaning = (
                "Strong long memory. The interval spans 0.5, so the data cannot tell whether the "
                "series is stationary."
            )
    elif low > 0:
        meaning = (
            "Long memory: high and low spells persist, and averages settle more slowly than "
            "for independent data."
        )
        if high >= 0.5:
            meaning += " The interval reaches 0.5, so the series may be non-stationary."
    elif high < 0:
        meaning = "Anti-persistent: departures from the mean tend to be cancelled by later ones."
    elif high - low > WIDEST_VERDICT:
        meaning = "Inconclusive: the data fit short memory, and also values of d far from zero."
    else:
        meaning = "No evidence of long memory: the data fit short-range dependence, or none."
    return [meaning]


def nothing_usable(missing: int) -> str:
    return (
        f"no usable values: all {missing} are missing"
        if missing
        else "the series is too short: it is empty"
    )


def duration(seconds: float) -> str:
    """In the largest unit that it reaches, and as a whole number if it is near one."""
    unit, size = next(
        (pair for pair in _UNITS.items() if seconds >= pair[1] * (1 - _NEAR)), ("second", 1.0)
    )
    count = seconds / size
    shown = round(count) if abs(count - round(count)) <= _NEAR * count else float(f"{count:.2g}")
    return f"{shown:g} {unit}{'s' * (shown != 1)}"


def in_time(text: str, step: float) -> str:
    """One of our sentences, with each count of samples as a time. `step` is in seconds, or 0."""
    if not step:
        return text
    return _SAMPLES.sub(lambda found: duration(float(found[1]) * step), text)
