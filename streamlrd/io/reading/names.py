"""What column names say about their contents."""

import re
import unicodedata

from streamlrd.io.reading.times import MONTHS

_TIME_WORDS = re.compile(
    r"\b(dates?|times?|timestamp|datetime|ts|epoch|unix(time)?|year|yr|month|day|period|week|quarter"
    r"|yyyymm(dd)?|datum|zeit|zeitpunkt|jahr|fecha|tiempo|jour|mois|seconds?|elapsed|tst)\b"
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
    "hour": ("hour", "hr", "hh", "hours", "stunde", "hhmm", "hrmn"),
    "minute": ("minute", "min", "mn", "mi", "minutes"),
    "second": ("second", "sec", "ss", "seconds"),
}
_MONTH_NAMES = (
    MONTHS,
    ("jan", "feb", "mär", "apr", "mai", "jun", "jul", "aug", "sep", "okt", "nov", "dez"),
    ("ene", "feb", "mar", "abr", "may", "jun", "jul", "ago", "sep", "oct", "nov", "dic"),
)


def normalised(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().strip("\ufeff' ").split())


def words_of(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.sub(r"[\W_]+", " ", normalised(spaced)).strip()


def is_time_name(name: str) -> bool:
    return _TIME_WORDS.search(words_of(name.removeprefix("payload."))) is not None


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


def month_columns(names: list[str]) -> list[int]:
    """Those of January to December, if there are all twelve."""
    words = [words_of(name) for name in names]
    for labels in (*_MONTH_NAMES, [str(k) for k in range(1, 13)]):
        keys = [
            re.sub(r"^m?0?(?=\d)", "", word) if labels[0] == "1" else word[:3] for word in words
        ]
        if set(labels) <= set(keys) and (labels[0] != "1" or len(names) <= 19):
            return [keys.index(label) for label in labels]
    return []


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
