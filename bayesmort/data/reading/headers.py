"""The meaning of a column's heading, and of the words in a title."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any

from bayesmort.data.reading.labels import (
    SEX_WORDS,
    Age,
    Period,
    Special,
    fold,
    key_of,
    parse_age,
    parse_year,
    special,
    text_of,
)
from bayesmort.data.reading.options import COUNTS, RATES

# Headings without spaces or punctuation. Where a table has several for a label, the first wins.
_NAMES = {
    "region": "country countryname location region county state province area geo popname entity "
    "countrycode iso3 cntry populationname",
    "sex": "sex gender geschlecht sexe sexo",
    "year": "year years calendaryear yearofdeath timeperiod time period yr yearcode jahr année "
    "annee año",
    "age": "age ages agegroup agegroups agegrp ageclass ageband agerange ageinterval ageyears "
    "ageinyears agex exactage ageatdeath singleyearages fiveyearagegroups tenyearagegroups "
    "agegrpstart agestart x alter âge edad ageyear agetime",
    "age_width": "agewidth agegrpspan",
    "open": "openinterval",
    "cohort": "cohort birthyear yearofbirth",
    "measure": "measure indicator variable indicde",
    "deaths": "deaths death dx ndx d dth",
    "exposure": "exposure exposures ex e nx exposuretorisk personyears pyrs py centralexposure",
    "population": "population pop popn populationsize populationestimate",
    "rate": "rate rates mx nmx deathrate deathrates mortality mortalityrate mortalityrates "
    "cruderate centraldeathrate asfr asdr",
    "log_rate": "lograte logmx lnmx",
    "probability": "qx nqx probability probdeath deathprobability deathprobabilities "
    "probabilitydeath probabilitydying",
    "value": "value values obsvalue count number n",
}
ROLE_OF = {name: role for role, names in _NAMES.items() for name in names.split()}
MEASURES = (*COUNTS, *RATES)

_PER = re.compile(
    r"(?:\bper|/(?! ?100\b(?![ ,.']000))) ?"
    r"(?:(10{0,2}(?:[ ,.']?000)+|100|10{0,2}(?=k))(k?)|(thousand|mille|cent|million))\b"
    r"(?: (?:population|persons|people|inhabitants|person[ -]years))?|[%‰]"
)
_PER_WORDS = {"%": 100, "cent": 100, "million": 1_000_000}
_THOUSANDS = re.compile(r"\b(in )?thousands\b|\((in |x ?)?('|1[ ,]?)?000'?s?\)")
_DATES = {
    "mid-year": r"mid[ -]?year|\b(1(st)? july?|july? 1(st)?|30(th)? june|june 30(th)?)\b",
    "january-1": r"\b(1(st)? jan(uary)?|jan(uary)? ?1(st)?)\b",
    "december-31": r"\b(31(st)? dec(ember)?|dec(ember)? 31(st)?)\b",
}
_LONGEST = 120
_FILLERS = {"number", "no", "of", "count", "counts", "on", "at", "persons", "all"}
_TITLE_MEASURES = {
    "log_rate": r"\b(log|ln) ?(mx|(death |mortality )?rates?)\b",
    "probability": r"\bn?qx\b|probabilit",
    "rate": r"\bn?mx\b|\brates?\b|\bdeaths per\b",
    "exposure": r"\bexposures?\b|person[ -]years",
    "deaths": r"\bdeaths\b",
    "population": r"\bpop(ulation)?\b",
}


@dataclass(frozen=True)
class Heading:
    """What a heading says of its column; None where it is silent."""

    role: str | None = None
    sex: str | None = None
    year: Period | None = None
    age: Age | Special | None = None
    per: float | None = None
    unit: float | None = None
    date: str | None = None

    def over(self, other: "Heading") -> "Heading":
        """This heading, completed by `other`."""
        mine = {f.name: getattr(self, f.name) for f in fields(self)}
        return replace(other, **{name: v for name, v in mine.items() if v is not None})

    @property
    def holds_values(self) -> bool:
        if self.role is None:
            return any((self.sex, self.year, self.age))
        return self.role in (*MEASURES, "value")


def _qualifiers(text: str) -> tuple[Heading, str]:
    """The scale and the date that folded `text` states, and the rest of it."""
    per = None
    if match := _PER.search(text):
        digits = re.sub(r"\D", "", match[1] or "") + "000" * bool(match[2])
        per = float(digits or _PER_WORDS.get(match[3] or match[0], 1000))
        text = _PER.sub(" ", text)
    text, thousands = _THOUSANDS.subn(" ", text)
    dates = [date for date, pattern in _DATES.items() if re.search(pattern, text)]
    text = re.sub("|".join(_DATES.values()), " ", text)
    date = dates[0] if len(dates) == 1 else None
    return Heading(per=per, unit=1000 if thousands else None, date=date), text


def _as(role: str | None, stated: Heading) -> Heading:
    """`stated` in a role. "(x 1000)" divides a rate, where it multiplies a count."""
    if role in RATES:
        return replace(stated, role=role, per=stated.per or stated.unit, unit=None)
    return replace(stated, role=role)


def _attempt(parse: Callable[[str], Any], text: str) -> Any:
    with suppress(ValueError):
        return label if isinstance(label := parse(text), tuple) else None


@lru_cache(maxsize=4096)
def parse_heading(name: str) -> Heading:
    """``Age``, ``deaths_male``, ``Rate per 1,000``, ``1990``, ``Females 85+``..."""
    if len(name) > _LONGEST:
        return Heading()
    role = ROLE_OF.get(key_of(re.sub(r"^(\w+): ?\D+$", r"\1", name)))
    if role and not re.search("[%‰]", name):
        return Heading(role)
    if special(name) is Special.UNKNOWN:
        return Heading(age=Special.UNKNOWN)
    if age := _attempt(parse_age, name):
        return Heading(age=age)
    heading, text = _qualifiers(fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name)))
    words = re.findall(r"[^\s,.()]+", text.replace("both sexes", "both"))
    if len(words) > 1:
        words = [word for word in words if word not in _FILLERS]
    sexes = [w for w in words if w in SEX_WORDS and (len(w) > 1 or len(words) > 1)]
    if len(sexes) == 1:
        heading = replace(heading, sex=SEX_WORDS[sexes[0]])
        words.remove(sexes[0])
    if words[-1:] in (["mx"], ["qx"]) and text.rstrip().endswith(")"):
        words = words[-1:]
    for cut in reversed(range(len(words) + 1)):
        role, rest = ROLE_OF.get(key_of("".join(words[:cut]))), " ".join(words[cut:])
        year, age = _attempt(parse_year, rest), _attempt(parse_age, rest)
        if (role in (*MEASURES, "value") or not cut) and (year or age or not rest):
            if heading.per == 100 and role in COUNTS:  # a share of the total
                break
            role = "rate" if role == "deaths" and heading.per else role
            return replace(_as(role, heading), year=year, age=age)
    return Heading()


def parse_headings(names: Sequence[object], chosen: Mapping[str, str]) -> list[Heading]:
    """The headings of one row, where some short names depend on their neighbours.

    `chosen` is the user's ``columns``, which replaces the usual names of the roles it gives.
    """
    texts = [text_of(name) for name in names]
    keys = [key_of(text) for text in texts]
    known: dict[str, Heading] = {}
    if {"d", "n"} <= {*keys}:
        known["n"] = Heading("exposure")
    if {"f", "m"} <= {*keys}:
        known |= {key: Heading(sex=SEX_WORDS[key]) for key in "fmt"}
    headings = [known.get(k) or parse_heading(t) for k, t in zip(keys, texts, strict=True)]

    # In a life table dx, ex and nx are the radix's deaths, life expectancy and the group's width.
    words = [{key, *re.findall("[a-z]+", fold(t))} for key, t in zip(keys, texts, strict=True)]
    roles = {heading.role for heading in headings}
    life_table = {"lx", "tx", "qx", "nqx"} & set().union(*words)
    counts = ("Dx", "Ex") if {"Dx", "Ex"} <= {*texts} else ()
    for i, text in enumerate(texts):
        if (life_table and words[i] & {"dx", "ndx", "ex"} and text not in counts) or (
            text in ("ex", "e", "nx")
            and (life_table or ("rate" in roles and "deaths" not in roles))
        ):
            headings[i] = Heading("other")

    for role, name in chosen.items():
        found = [i for i, text in enumerate(texts) if text == text_of(name)]
        found = found or [i for i, text in enumerate(texts) if fold(text) == fold(name)]
        for i, heading in enumerate(headings if found else ()):
            if i in found:
                stated = _qualifiers(fold(texts[i]))[0]
                sex = heading.sex if role in MEASURES else None
                headings[i] = replace(_as(role, stated), sex=sex)
            elif heading.role == role:
                headings[i] = Heading("other")
    return headings


def parse_title(text: str) -> Heading:
    """The measure, scale and date that free text mentions."""
    text = fold(text)
    role = next((role for role, words in _TITLE_MEASURES.items() if re.search(words, text)), None)
    stated = _qualifiers(text.replace("%", ""))[0]
    return replace(stated, role=role, per=stated.per if role in RATES else None)
