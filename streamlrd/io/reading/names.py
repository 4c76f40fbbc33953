"""What column names say about their contents."""

import re
import unicodedata

from streamlrd.io.reading.times import MONTHS

_TIME_WORDS = re.compile(
    r"\b(dates?|times?|timestamp|datetime|ts|epoch|unix(time)?|year|yr|month|day|period|week|quarter"
    r"|yyyymm(dd)?|datum|zeit|zeitpunkt|jahr|fecha|tiempo|jour|mois|seconds?|elapsed)\b"
    r"|^(t|dt|ds|data)$| at$"
)
_ID_WORDS = re.compile(
    r"\b(id|index|idx|no|nr|num|number|row|seq|sequence|key|code|cd|flags?|unnamed|step|sample|frame|beat)$"
    r"|^(id|unnamed)\b|^(i|n)$"
)
_VOLUME = re.compile(r"\b(volume|vol|volumen|turnover|open interest)\b")
_QUOTES = re.compile(
    r"^(open|high|low|change|chg|adj|adjusted|dividends?|stock splits|vwap|bid|ask)\b"
)
# In order of preference.
_PRICE_NAMES = ("close", "close last", "closing price", "close price", "price", "last", "adj close")
_VALUE_NAMES = ("value", "obs value", "wert", "valor", "valeur")


def normalised(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().strip("\ufeff' ").split())


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.sub(r"[\W_]+", " ", normalised(spaced)).strip()


def is_time_name(name: str) -> bool:
    return _TIME_WORDS.search(_words(name)) is not None


def is_id_name(name: str) -> bool:
    return name == "#" or _ID_WORDS.search(re.sub(r" \d+$", "", _words(name))) is not None


def is_volume_name(name: str) -> bool:
    return _VOLUME.search(_words(name)) is not None


def is_value_name(name: str) -> bool:
    return _words(name) in _PRICE_NAMES + _VALUE_NAMES


def calendar_part(name: str) -> str | None:
    parts = {
        "year": ("year", "yr", "yyyy", "jahr"),
        "month": ("month", "mo", "mon", "mm", "monat"),
        "day": ("day", "dy", "dd", "tag"),
    }
    return next((part for part, words in parts.items() if _words(name) in words), None)


def has_month_columns(names: list[str]) -> bool:
    numbered = {name.strip().lstrip("0") for name in names} >= {str(k) for k in range(1, 13)}
    named = len({_words(name)[:3] for name in names} & set(MONTHS)) >= 8
    return named or (numbered and len(names) <= 14 and calendar_part(names[0]) == "year")


def obvious_choice(names: list[str]) -> int | None:
    """Among several measurements: the one called value, or the close among a day's quotes."""
    words = list(map(_words, names))
    quotes = all(word in _PRICE_NAMES or _QUOTES.search(word) for word in words)
    for name in _VALUE_NAMES + (_PRICE_NAMES if quotes else ()):
        if name in words:
            return words.index(name) if words.count(name) == 1 else None
    return None
