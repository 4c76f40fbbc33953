"""An estimate in sentences, and users' own text made safe to print.

All the sentences follow from one verdict, so no two can disagree.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from streamlrd.core.result import Estimate, Peak


def printable(text: str) -> str:
    """Control characters become visible escapes, so that they cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


UNITS = {"year": 31_557_600.0, "week": 604_800.0, "day": 86_400.0, "hour": 3600.0, "minute": 60.0}
_NEAR = 0.03  # Twelve months of 31 days are this near to a year.
_SAMPLES = re.compile(r"(?:about )?(\d+(?:\.\d+)?) samples")
_AS_HERTZ = {"cycle of": "cycle at", "up to": "down to", "near": "near"}
_PERIOD = re.compile(f"({'|'.join(_AS_HERTZ)}) {_SAMPLES.pattern}")
WIDEST_VERDICT = 0.3  # A wider interval about zero is no evidence of short memory.

PURE_CYCLE = "the series is a pure cycle, or a curve, with nothing random in it"
TOO_SMALL = "the series is constant, or too small to square: rescale it"
IMPOSSIBLE = "the series follows no power law: it may be a pure cycle, a smooth curve or a counter"
CONSTANT = "the series is constant, or a straight line"
NO_SLOPE = "on a stream, scales must span a factor of 2 or more below 1024 samples"
FLAT_SCALE = "the series is constant at some scales"


def warming_up(count: int) -> str:
    return f"the series is too short: still warming up after {count} usable values"


def nothing_usable(missing: int) -> str:
    return (
        f"no usable values: all {missing} are missing"
        if missing
        else "the series is too short: it is empty"
    )


def time_unit(seconds: float) -> tuple[str, float]:
    """The largest unit that it reaches, and its length in seconds."""
    reached = (pair for pair in UNITS.items() if seconds >= pair[1] * (1 - _NEAR))
    return next(reached, ("second", 1.0))


def duration(seconds: float) -> str:
    """As a whole number of its unit, if it is near one."""
    unit, size = time_unit(seconds)
    count = seconds / size
    shown = round(count) if abs(count - round(count)) <= _NEAR * count else float(f"{count:.2g}")
    return f"{shown:g} {unit}{'s' * (shown != 1)}"


def p_in_words(p_value: float) -> str:
    """No model is right so far into its tail that a smaller one would mean more."""
    return f"p = {p_value:.2g}" if p_value >= 1e-4 else "p < 0.0001"


def hertz(frequency: float) -> str:
    return f"{float(f'{frequency:.3g}'):,.12g}"


def in_time(text: str, step: float, fs: float | None = None) -> str:
    """One of our sentences, with each count of samples as a time, or each period as a frequency.

    `step` is in seconds, or 0.
    """
    if fs:
        text = _PERIOD.sub(
            lambda found: f"{_AS_HERTZ[found[1]]} {hertz(fs / float(found[2]))} Hz", text
        )
    if not step:
        return text
    return _SAMPLES.sub(lambda found: duration(float(found[1]) * step), text)


def span_in_words(low: float, high: float, step: float = 0.0, fs: float | None = None) -> str:
    """Two scales in samples, and as times too if a `step` in seconds is known; or else in Hz."""
    if fs:
        return f"{hertz(round(fs / high, 9))} to {hertz(fs / low)} Hz"
    words = "{:,.12g} to {:,.12g} samples".format(
        *(float(f"{own:.{2 + (own > 99)}g}") for own in (low, high))
    )
    return words + (f" ({duration(low * step)} to {duration(high * step)})" if step else "")


_MOST_TOLD = 5  # Steps, and spikes.
_TERMS = ("seasonal", "outliers", "level_shift")  # Notes that `set_aside` puts in other words.
REJECTED = 0.05
_SLOWEST = 2 / 3  # The period of the slowest band, over the length of the series.
_USELESS = 1.2  # A range whose interval is this wide says next to nothing.


VERDICTS = "reliable", "rejected", "vague", "unreliable"  # From the best to the worst.


def is_vague(low: Any, high: Any) -> Any:
    """Of an interval, or of arrays of their ends. One about zero must be half as wide."""
    return high - low > WIDEST_VERDICT * (2 - (low <= 0) * (high >= 0))


def doubts_of(found: "Estimate") -> dict[str, str]:
    """The advice for each warning that is no mere note."""
    return {code: text for code, text in found.advice().items() if code not in found.notes}


def _scales_of(found: "Estimate") -> str:
    if not (found.scales or found._span):
        return ""
    if found.method == "auto" and not found._span:
        longest = max(found.span[1], _SLOWEST * found.n)
        words = f", at the longest scales, up to {float(f'{longest:.2g}'):.12g} samples"
        return in_time(words, found._step, found.fs)
    words = span_in_words(*found.span, found._step, found.fs)
    return f", over {'boxes of ' * (found.method in ('dfa', 'rs') and not found.fs)}{words}"


class Unit(NamedTuple):
    """The figure that a field quotes: `factor` times d, plus `shift`."""

    name: str
    factor: float = 1.0
    shift: float = 0.0

    def of(self, *figures: float) -> list[float]:
        return [self.factor * d + self.shift for d in figures]


def unit_of(method: str, fs: float | None) -> Unit:
    return Unit("alpha", 1, 0.5) if method == "dfa" else Unit("exponent", 2) if fs else Unit("d")


def _headline(found: "Estimate", verdict: str) -> str:
    (low, high), d = found.conf_int(), found.d
    unit, source = unit_of(found.method, found.fs), f"{found.method}, n = {found.n}"
    if verdict == "vague":
        guess, low, high = unit.of(d, low, high)
        return (
            f"Too vague to say: {unit.name} is between {low:.2f} and {high:.2f}{_scales_of(found)} "
            f"(best guess {unit.name} = {guess:.2f}; {source})"
        )
    other = f"H = {found.hurst:.3f}" if unit.name == "d" else f"d = {d:.3f}"
    figures = "{:.3f}, 95% interval {:.3f} to {:.3f}".format(*unit.of(d, low, high))
    return f"{unit.name} = {figures}{_scales_of(found)} ({other}; {source})"


def _meaning(found: "Estimate") -> str:
    """Of a reliable d at the longest scales."""
    (low, high), d = found.conf_int(), found.d
    if low >= 0.5:
        return (
            "The series is a non-stationary path, with no fixed mean. Its increments have "
            f"d = {d - 1:.3f}, and their Hurst exponent is {d - 0.5:.3f}."
        )
    if low > 0:
        return (
            "Long memory: high and low spells persist, and averages settle more slowly than for "
            "independent data." + " It may be so strong that they never settle." * (high >= 0.5)
        )
    if high < 0:
        return "Anti-persistent: departures from the mean tend to be cancelled by later ones."
    return "No evidence of long memory: the data fit short-range dependence, or none."


def _test(found: "Estimate") -> str:
    claim = (
        "One d for all the records" if found.method == "pooled" else "A power law on these scales"
    )
    outcome = "rejected" if (found.p_value or 0) < REJECTED else "not rejected"
    return (
        f"{claim} is {outcome} at 5% "
        f"(chi-square {found.statistic:.1f}, {found.dof} dof, p = {found.p_value:.3f})."
    )


def trust_of(found: "Estimate", verdict: str) -> str:
    """Whether to trust it, with the first reason for any doubt, and what to do about that."""
    doubt = next(iter(doubts_of(found).values()), "")
    if verdict == "vague":
        return doubt or "Few swings are slow enough to show it. A longer series would help."
    if verdict == "unreliable":
        return f"Unreliable: the true d may lie outside the interval. {doubt}"
    if verdict == "rejected":
        return f"In doubt: {_test(found)} That happens by chance to one good fit in twenty."
    return "Reliable: nothing was found that the interval does not allow for."


def common_span_in_words(members: Sequence["Estimate"]) -> str:
    """Empty unless they are all slopes over one range."""
    spans = {own.span for own in members if own._span or own.method == "dfa"}
    return f" over {span_in_words(*spans.pop(), fs=members[0].fs)}" if len(spans) == 1 else ""


def range_in_words(own: "Estimate", step: float, fs: float | None) -> str:
    unit = unit_of(own.method, fs)
    figures = "{:.2f} ({:.2f} to {:.2f})".format(*unit.of(own.d, *own.conf_int()))
    return f"{unit.name} = {figures} over {span_in_words(*own.span, step, fs)}"


def peaks_in_words(peaks: Iterable["Peak"], step: float, fs: float | None) -> list[str]:
    def words(own: "Peak") -> str:
        period = in_time(f"{hertz(1 / own.frequency)} samples", step)
        place = f"{hertz(own.frequency)} Hz" if fs else f"a period of {period}"
        return f"{place}, with {10**own.height:.1f} times the power"

    if not (listed := "; and ".join(map(words, peaks))):
        return []
    return [f"The slope is that under {'peaks' if ';' in listed else 'a peak'} at {listed}."]


def _details(found: "Estimate", verdict: str) -> Iterator[str]:
    if found.p_value is not None and verdict != "rejected":
        yield _test(found)
    if verdict == "reliable" and not found._span and found.conf_int()[0] >= 0.5:
        order = found.least_difference()
        yield f"A fractional difference of order {order:.2f} makes it stationary."
    if found.d_as_memory is not None:
        yield f"Counted as memory, what was set aside would make d {found.d_as_memory:.2f}."
    for name, events in (("Level shifts", found.steps), ("Largest spikes", found.spikes)):
        if largest := sorted(sorted(events, key=lambda own: -abs(own.size))[:_MOST_TOLD]):
            rest = ", and smaller ones" * (len(events) > len(largest))
            yield f"{name}: {'; '.join(own.words() for own in largest)}{rest}."
    advice, is_told = found.advice(), _TERMS if found.set_aside and found.method == "auto" else ()
    yield from (f"Note, {code}: {advice[code]}" for code in found.notes if code not in is_told)
    yield from (f"Warning, {code}: {text}" for code, text in [*doubts_of(found).items()][1:])


def sentences(found: "Estimate", verbose: bool) -> Iterator[str]:
    verdict, (low, high), step = found.verdict, found.conf_int(), found._step
    is_unclear = high - low > WIDEST_VERDICT or "scaling_break" in found.warnings
    ranges, is_filtered = found._ranges() if found._ranges and is_unclear else ([], False)
    if is_filtered:
        widest = max(ranges, key=lambda own: own.span[1] / own.span[0])
        yield f"{range_in_words(widest, step, found.fs)} (auto, n = {found.n})"
        yield "Slower swings are too weak for that law, as after a filter, so they have no d."
        ranges = [own for own in ranges if own is not widest]
    else:
        yield _headline(found, verdict)
        yield trust_of(found, verdict)
        if verdict == "reliable" and not (found._span or found.method == "dfa"):
            yield _meaning(found)
    is_one_law = len(ranges) == 1 and not is_filtered
    if ranges := [own for own in ranges if 4 * own.stderr < _USELESS]:
        laws = "; and ".join(range_in_words(own, step, found.fs) for own in ranges)
        yield f"{'On average, the slope gives' if is_one_law else 'A power law holds with'} {laws}."
    for name, terms in (("AR", found.ar), ("MA", found.ma)):
        if terms:
            yield f"{name} coefficients: {', '.join(f'{c:.3f}' for c in terms)}."
    for own in found.coefficients:
        ends = "{:.4g} to {:.4g}".format(*own.conf_int())
        yield f"Coefficient of {printable(own.name)}: {own.value:.4g}, 95% interval {ends}."
    yield from peaks_in_words(found.peaks, step, found.fs)
    if found.set_aside:
        yield f"Set aside: {in_time('; '.join(found.set_aside), step, found.fs)}."
    if ranges and not doubts_of(found):
        what = "frequencies" if found.fs else "scales"
        yield f"Next: see d at each scale (scaling), or choose the {what} that matter (--{what})."
    if verbose:
        yield from _details(found, verdict)
