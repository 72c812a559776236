"""The meaning of one label: an age group, a year or period, a sex, a population's name.

Each parser raises `ValueError`, with the cause in words, for a label that it does not know.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from bayesmort import limits


class Special(Enum):
    """Labels that are no place on the grid."""

    BLANK = "blank"
    TOTAL = "total"
    UNKNOWN = "unknown"


class Age(NamedTuple):
    """An age label. Its `form` says what only the other labels can settle.

    ``plain``: a bare number, of unknown width. ``range``: ``1-4``, whose end may be excluded.
    ``over``: ``over 84``, which may include 84. ``dash``: ``12-``, open at one end.
    ``rest``: an open group that starts wherever the others end.
    """

    start: int
    width: float
    form: str = "exact"


class Period(NamedTuple):
    """A calendar year or a run of them; `side` marks the sides of a territorial change."""

    start: int
    width: int = 1
    side: str = ""


SEX_WORDS = {
    word: sex
    for sex, words in {
        "female": "f female females woman women girls w weiblich frauen femmes mujeres",
        "male": "m male males man men boys männlich männer hommes hombres",
        "total": "t b total both bothsexes all allsexes persons allpersons insgesamt",
    }.items()
    for word in words.split()
}
_TOTAL = re.compile(r"(grand |sub ?)?totals?( all ages)?|sum|all( ages| years)?|insgesamt")
_UNKNOWN = re.compile(r"unk|(age )?(unknown|unspecified|not (stated|specified|known))( age)?|ns|u")
_MONTH = "jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
_DATE = re.compile(rf".*\b({_MONTH}).*|\d+[-/.]\d+[-/.]\d+.*|\d+/\d+|[34]\d{{4}}")
_AGE_WORDS = re.compile(
    r"(?<![a-z])(years?|yrs?|y|x|aged?|ages|of age|old|from|jahre?|ans?)(?![a-z])"
)
_AGE_FORMS = {
    "plain": r"(\d+)(?:[.,]0+)?",
    "range": r"(\d+) ?(?:-|to|bis|à| ) ?(\d+)",
    "until": r"\[?(\d+) ?(?:(?:to|and|-) ?(?:under|less than|<)|bis unter) ?(\d+)"
    r"|\[(\d+), ?(\d+)\)",
    "under": r"(?:<|under|less than|below|lt|unter) ?(\d+)",
    "open": r"(\d+) ?(?:\+|plus|(?:and|or|&) (?:over|older|above|more|up)|und (?:mehr|älter))"
    r"|(\d+) et plus|(?:>=|≥|ge) ?(\d+)|\[(\d+), ?inf[)\]]",
    "over": r"(?:>|over|above|more than|gt) ?(\d+)",
    "dash": r"(\d+) ?-",
    "rest": r"open(?:-ended(?: class)?)?",
}
_YEAR = re.compile(
    r"[xy]?(\d+)(?:[.,]0+)?(?:(?P<side>[+-])| ?(?:-|to) ?(?P<last>\d{4}|\d\d)"
    r"|-\d\d-\d\d(?:[ t]00:00:00)?)?(?: ?(?:\*+|[pr]|[(\[][a-z ]+\d?[)\]]))?"
)


def text_of(cell: object) -> str:
    """A cell as trimmed text: empty if it is missing, and ``12`` for the number 12.0."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip()
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    return str(cell).removesuffix(".0")


def fold(cell: object) -> str:
    """A cell in lower case, with one kind of dash and of space."""
    return _folded(text_of(cell))


@lru_cache(maxsize=4096)
def _folded(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).casefold()
    return re.sub(r"[\s_]+", " ", re.sub("[\u2010-\u2015\u2212]", "-", text)).strip()


def key_of(cell: object) -> str:
    """Only the letters and digits of a cell, in lower case."""
    return re.sub(r"\W", "", fold(cell))


def _code(cell: object) -> str:
    """Folded text, cut to its code where it reads ``Y_LT1:Less than 1 year``."""
    return re.sub(r"^([a-z][\w -]*):.+", r"\1", fold(cell))


def special(cell: object) -> Special | None:
    """Whether a label is blank, or marks a total or an unknown value."""
    text = _code(cell)
    if not text:
        return Special.BLANK
    if _TOTAL.fullmatch(text.rstrip(":.")):
        return Special.TOTAL
    return Special.UNKNOWN if _UNKNOWN.fullmatch(text) else None


def parse_age(cell: object) -> Age | Special:
    """``0``, ``<1``, ``1-4``, ``5 to 9``, ``85+``, ``Y_GE85``, ``Children (5-14 yrs)``..."""
    if kind := special(cell):
        return kind
    text = re.sub(r"^[^\d(]+\((.*\d.*)\)$", r"\1", _code(cell)[:200])
    text = re.sub(r"(?<=\d)\.0(?=[,)])", "", text)
    if _DATE.fullmatch(text):
        raise ValueError(
            "looks like an age group that a spreadsheet turned into a date (as 1-4 becomes "
            "1 April or 4 January). Format the column as text and enter the labels again"
        )
    text = " ".join(_AGE_WORDS.sub(" ", text).split())
    for form, pattern in _AGE_FORMS.items():
        if match := re.fullmatch(pattern, text):
            return _age(form, *(int(number) for number in match.groups() if number))
    raise ValueError("is not an age or an age group such as 0, 1-4 or 85+")


def _age(form: str, first: int = 0, last: int = 0) -> Age:
    if max(first, last) > limits.MAX_AGE:
        raise ValueError(f"is past the highest age, {limits.MAX_AGE}")
    age = {
        "range": Age(first, last - first + 1, form),
        "until": Age(first, last - first),
        "under": Age(0, first),
        "open": Age(first, math.inf),
        "over": Age(first, math.inf, form),
        "rest": Age(0, math.inf, form),
    }.get(form, Age(first, 1, form))
    if age.width < 1:
        raise ValueError("is an age group that ends before it starts")
    return age


def parse_year(cell: object) -> Period | Special:
    """``1990``, ``1950-1954``, ``1921+``, ``2022 (provisional)`` or a date."""
    if (kind := special(cell)) in (Special.BLANK, Special.TOTAL):
        return kind
    match = _YEAR.fullmatch(fold(cell))
    if not match:
        raise ValueError("is not a year or a period such as 1990 or 1950-1954")
    first = last = int(match[1])
    if match["last"]:
        last = int(match["last"])
        if len(match["last"]) == 2:
            last = first + (last - first) % 100
            if last - first >= 25:
                raise ValueError("looks like a month. Give years, or periods such as 1950-1954")
    if not limits.FIRST_YEAR <= first <= last <= limits.LAST_YEAR:
        raise ValueError(f"is not a year or period from {limits.FIRST_YEAR} to {limits.LAST_YEAR}")
    return Period(first, last - first + 1, match["side"] or "")


def parse_sex(cell: object, codes: Mapping[str, str] | None = None) -> str | Special:
    """``female``, ``male`` or ``total``, from a usual word or from the user's `codes`."""
    for code, sex in (codes or {}).items():
        if fold(code) == fold(cell):
            return sex
    if known := SEX_WORDS.get(key_of(_code(cell))) or special(cell):
        return "total" if known is Special.TOTAL else known
    if key_of(cell).isdigit():
        raise ValueError(
            "is a code, and publishers differ on which sex it means. "
            "Say which, as in sex={'1': 'male', '2': 'female'}"
        )
    raise ValueError(f"is not a known sex. Say which it is, as in sex={{{cell!r}: 'female'}}")


def parse_name(cell: object, *, escaped: bool = False) -> str | Special:
    """A population's name; if `escaped`, without the apostrophe that disarms a formula."""
    text = text_of(cell)
    return (re.sub(r"^'(?='*\s*[=+\-@])", "", text) if escaped else text) or Special.BLANK
