"""What column names say about their contents."""

import re
import unicodedata
from itertools import pairwise

_TIME_WORDS = re.compile(
    r"\b(dates?|times?|timestamp|datetime|ts|epoch|unix(time)?|year|yr|month|day|period|week|quarter"
    r"|yyyymm(dd)?|datum|zeit|zeitpunkt|jahr|fecha|tiempo|jour|mois|seconds?|elapsed|tst|[bhm]?jd)\b"
    r"|^(t|dt|ds|data)$| at$"
)
_ID_WORDS = re.compile(
    r"\b(id|index|idx|no|nr|num|number|row|seq|sequence|key|code|cd|flags?|unnamed|step|sample|frame|beat|offset|partition)$"
    r"|^(id|unnamed)\b|^(i|n)$"
)
_VOLUME = re.compile(r"\b(volume|vol|volumen|turnover|open interest)\b")
_QUOTES = re.compile(
    r"^(open|high|low|change|chg|adj|adjusted|dividends?|stock splits|vwap|bid|ask)\b"
)
# In order of preference.
_PRICE_NAMES = ("close", "close last", "closing price", "close price", "price", "last", "adj close")
_VALUE_NAMES = ("value", "obs value", "wert", "valor", "valeur")
_KEY_WORDS = re.compile(
    r"\b(id|key|symbol|ticker|station|site|sensor|device|host|instance|entity|name|series|country"
    r"|region|city|measurement|field|metric|topic|variable|parameter|subject|channel|asset)$"
)
_CALENDAR = {
    "year": ("year", "yr", "yyyy", "yy", "jahr"),
    "month": ("month", "mo", "mon", "mm", "monat"),
    "day": ("day", "dy", "dd", "tag"),
    "day of year": ("doy", "day of year", "dayofyear", "yday", "jday", "julian day"),
    "hour": (
        "hour",
        "hr",
        "hh",
        "hours",
        "stunde",
        "hhmm",
        "hrmn",
        "he",
        "hour ending",
        "hour beginning",
    ),
    "minute": ("minute", "min", "mn", "mi", "minutes"),
    "second": ("second", "sec", "ss", "seconds"),
}
# Patterns for the parts of a year: months in several languages, running seasons, and quarters.
_PARTS_OF_A_YEAR = (
    "jan|ene|gen f[eé][bv] m[aä]a?r|mrt a[pbv]r ma[yig]|mei jun|juin|giu jul|juil|lug"
    " aug|ago|ao[uû] se[pt] o[ckut]t nov d[eéi][cz]",
    "djf jfm fma mam amj mjj jja jas aso son ond ndj",
    " ".join(rf"(q|qtr|quarter)\s?{k}$" for k in range(1, 5)),
)
_DAYS_AND_MONTHS = re.compile(
    rf"(?i)(mon|tue|wed|thu|fri|sat|sun|{_PARTS_OF_A_YEAR[0].replace(' ', '|')})\w{{0,6}}\.?"
)
_NUMBERED_MONTHS = " ".join(f"m?0?{k}$" for k in range(1, 13))


def normalised(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().strip("\ufeff' ").split())


def words_of(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.sub(r"[\W_]+", " ", normalised(spaced)).strip()


def is_time_name(name: str) -> bool:
    return _TIME_WORDS.search(words_of(name.removeprefix("payload."))) is not None


def has_a_unit(name: str) -> bool:
    """Of a time that is a count, and no date."""
    units = r"\b(m?s|secs?|seconds?|min|minutes?|h|hours?|elapsed|[bhm]?jd|t)\b"
    return re.search(units, words_of(name)) is not None


def is_id_name(name: str) -> bool:
    return name == "#" or _ID_WORDS.search(re.sub(r" \d+$", "", words_of(name))) is not None


def is_volume_name(name: str) -> bool:
    return _VOLUME.search(words_of(name)) is not None


def is_value_name(name: str) -> bool:
    return words_of(name) in _PRICE_NAMES + _VALUE_NAMES


def is_key_name(name: str) -> bool:
    return _KEY_WORDS.search(words_of(name)) is not None


def calendar_part(name: str) -> str | None:
    return next((part for part, words in _CALENDAR.items() if words_of(name) in words), None)


def is_calendar_label(name: str, cells: list[str]) -> bool:
    """A part of the day, week or year, which tells no two series apart."""
    is_named = re.fullmatch(r"q|qtr|quarter|wk|week|seas|season|weekday|dow", words_of(name))
    spelt = (_DAYS_AND_MONTHS.fullmatch(cell.strip()) for cell in cells[:200])
    return bool(is_named or calendar_part(name) or (all(spelt) and len(set(cells)) > 3))


def _whole_year(words: list[str], patterns: list[str]) -> dict[int, int]:
    """By column, its part of the year, from a run of columns that has each part once."""
    found: list[tuple[int, int]] = []
    for column, word in enumerate(words):
        part = next((k for k, pattern in enumerate(patterns) if re.match(pattern, word)), None)
        if part is not None and not (found and found[-1][1] == part):  # A flag may follow it.
            found.append((column, part))
    runs = (found[k : k + len(patterns)] for k in range(len(found)))
    whole = [run for run in runs if len({part for _, part in run}) == len(patterns)]
    return dict(min(whole, key=lambda run: run[0][1] > 0, default=[]))


def month_columns(names: list[str]) -> dict[int, int]:
    """If columns make up a year: each, in time order, with its months since January of that year.

    A year that starts from July on, such as a water year, is taken to be named for its end.
    """
    words = [words_of(name) for name in names]
    # In a wide table, columns numbered 1 to 12 are rather days or channels.
    for patterns in map(str.split, [*_PARTS_OF_A_YEAR, *[_NUMBERED_MONTHS] * (len(names) <= 19)]):
        if parts := _whole_year(words, patterns):
            step = 12 // len(parts)
            months = [part * step for part in parts.values()]
            if all((b - a) % 12 == step for a, b in pairwise(months)):
                first = months[0] - 12 * (months[0] >= 6)
                return {column: first + k * step for k, column in enumerate(parts)}
            return {column: parts[column] * step for column in sorted(parts, key=parts.__getitem__)}
    return {}


def obvious_choice(names: list[str]) -> int | None:
    """Among several measurements: the one called value, or the close among a day's quotes."""
    words = [
        words_of(name.rpartition(".")[2] if name.startswith("payload.") else name) for name in names
    ]
    words = [re.sub(r"^\d ", "", word) for word in words]  # As in "4. close".
    quotes = all(word in _PRICE_NAMES or _QUOTES.search(word) for word in words)
    quotes = (
        quotes or len({"open", "high", "low"} & {word.split()[-1] for word in words if word}) == 3
    )
    for name in _VALUE_NAMES + (_PRICE_NAMES if quotes else ()):
        if name in words:
            return words.index(name) if words.count(name) == 1 else None
    return None
