"""Which columns of a table label its rows, and which hold what values."""

import re
from dataclasses import dataclass, replace

import pandas as pd

from bayesmort.data.reading.headers import (
    MEASURES,
    ROLE_OF,
    Heading,
    parse_heading,
    parse_headings,
    parse_title,
)
from bayesmort.data.reading.labels import fold, key_of, parse_age, text_of
from bayesmort.data.reading.numeric import is_number
from bayesmort.data.reading.options import COUNTS, RATES, Log, Options
from bayesmort.data.reading.publishers import COHORT, search
from bayesmort.data.reading.tables import Table
from bayesmort.errors import DataError

_RANK = {name: rank for rank, name in enumerate(ROLE_OF)}
_PREFERRED = (
    ("deaths", "exposure"),
    ("deaths", "population"),
    ("rate", "exposure"),
    *((measure,) for measure in (*RATES, *COUNTS)),
)


@dataclass(frozen=True)
class Values:
    """A column of values; with `indicator`, only the rows that name that measure."""

    column: int
    heading: Heading
    indicator: object = None


@dataclass(frozen=True)
class Layout:
    """The columns that label the rows, by role, and the columns of values to read."""

    labels: dict[str, int]
    values: list[Values]


def layout_of(table: Table, given: str | None, options: Options, log: Log) -> Layout:
    """Recognise the columns. `given` is the measure that the user passed the table as."""
    headings = _headings(table, options)
    headings = _population_as_label(table, headings, given)
    labels = _label_columns(table, headings)
    values = [Values(i, heading) for i, heading in enumerate(headings) if heading.holds_values]
    values = _across(table, labels, values, headings)
    if search(COHORT, table.description) or (
        "cohort" in labels and "year" not in labels and not any(v.heading.year for v in values)
    ):
        raise DataError(
            f"{table.name} holds cohort data, by year of birth. Give period data, by calendar "
            "year (in the HMD: Deaths, Exposures, Mx or fltper)."
        )
    values = _with_measures(table, labels, values, given, options, log)
    return Layout(labels, _wanted(table, values, given, options))


def _headings(table: Table, options: Options) -> list[Heading]:
    """One heading for each column, from all rows of the header."""
    headings = parse_headings(table.names, options.columns)
    for level, row in enumerate(table.header):
        if level == table.main:
            continue
        group = Heading()
        for i, other in enumerate(parse_headings(row, options.columns)):
            if level > table.main:
                if i and not table.names[i] and row[i] and headings[i - 1].holds_values:
                    headings[i] = parse_heading(next(filter(None, table.names[i::-1]), ""))
                if headings[i].role in (None, "value") or headings[i].holds_values:
                    headings[i] = headings[i].over(other)
                continue
            group = other if row[i] else group
            if not table.names[i] and (other.year or other.age or not other.holds_values):
                headings[i] = other
            elif headings[i].holds_values and (group.holds_values or group.role is None):
                headings[i] = headings[i].over(group)
    if not any(heading.sex in ("female", "male") for heading in headings):
        # "Total deaths" is then no sex, and a lone "Total" is the values or their sum.
        wide = any(heading.year or heading.age for heading in headings)
        bare = Heading("other" if wide else "value")
        for i, heading in enumerate(headings):
            if heading.sex and not re.search("both", fold(table.names[i])):
                headings[i] = (
                    bare if heading == Heading(sex="total") else replace(heading, sex=None)
                )
    return headings


def _population_as_label(table: Table, headings: list[Heading], given: str | None) -> list[Heading]:
    """A column called "population" holds counts or names, and only its cells can tell."""
    roles = [heading.role for heading in headings]
    if Heading("population") not in headings:
        return headings
    column = headings.index(Heading("population"))
    cells = table.body[column].dropna().unique()
    others = [h for h in headings if h.holds_values and h.role not in ("population", "deaths")]
    if (others or given == "deaths") and "age" in roles:
        # A name goes with every age; a count does not.
        pairs = table.body[[column, roles.index("age")]].dropna().drop_duplicates()
        named = len(pairs) == pairs.nunique().prod()
    else:
        named = any(heading.year or heading.age for heading in headings)
    if named or not any(map(is_number, cells)):
        return [Heading("region") if i == column else h for i, h in enumerate(headings)]
    return headings


def _label_columns(table: Table, headings: list[Heading]) -> dict[str, int]:
    def rank(i: int) -> tuple[int, int]:
        finest = -table.body[i].nunique() if headings[i].role == "region" else 0
        return finest, _RANK.get(key_of(table.names[i]), -1)

    labels: dict[str, int] = {}
    for i in sorted(range(len(headings)), key=rank):
        if (role := headings[i].role) not in (None, "other") and not headings[i].holds_values:
            first = labels.setdefault(str(role), i)
            twins = first != i and table.names[first] == table.names[i]
            if twins and not table.body[i].map(fold).equals(table.body[first].map(fold)):
                raise DataError(
                    f"{table.name}: columns {first + 1} and {i + 1} are both called "
                    f"{table.names[i]!r}, but differ. Keep one table to a sheet or file."
                )
    return labels


def _across(
    table: Table, labels: dict[str, int], values: list[Values], headings: list[Heading]
) -> list[Values]:
    """Settle whether ages or years run across, and keep the columns that fit."""
    years = "year" not in labels and any(v.heading.year for v in values)
    if "age" not in labels and not table.names[0] and not headings[0].holds_values:
        # The first column of a matrix is whichever of age and year does not run across.
        if years:
            labels["age"] = 0
        elif parse_heading(text_of(table.body.iat[0, 0])).year:
            labels.setdefault("year", 0)
    ages = "age" not in labels
    if ages and not any(v.heading.age for v in values):
        raise DataError(
            f"{table.name} has no column of ages among {_listed(table)}. "
            "Name it, as in columns={'age': 'Alder'}."
        )
    for i, name in enumerate(table.names if ages or years else ()):
        if (
            headings[i] == Heading()
            and re.search(r"\d", name)
            and any(map(is_number, table.body[i]))
        ):
            cause = "is not a year or a period from 1500 to 2500"
            try:
                if ages:
                    parse_age(name)
            except ValueError as error:
                cause = str(error)
            raise DataError(f"{table.name}: the heading {name!r} {cause}.")
    return [
        v
        for v in values
        if bool(v.heading.age) == ages
        and bool(v.heading.year) in (years, "year" not in labels)
        and (bool(v.heading.year) or not years)
        and not (v.heading.sex and "sex" in labels)
    ]


def _with_measures(
    table: Table,
    labels: dict[str, int],
    values: list[Values],
    given: str | None,
    options: Options,
    log: Log,
) -> list[Values]:
    """Say what each column holds, from its heading, an indicator column or the surroundings."""
    implied = table.publisher.implied(table.description)
    title = parse_title(table.title)
    if table.publisher.credit:
        title = replace(title, role=None)
    if "lx" in map(key_of, table.names):  # "per 100,000" above a life table may be its radix
        title = replace(title, per=None)
    sheet = parse_heading(table.sheet)
    sheet = replace(sheet, role=sheet.role if sheet.role in MEASURES else None, age=None)
    around = implied.over(sheet).over(replace(title, role=None, unit=None))
    named = [v for v in values if v.heading.role in MEASURES]
    unnamed = [replace(v, heading=replace(v.heading, role=None)) for v in values if v not in named]
    if given and implied.role not in (None, given):
        advice = f"{implied.role}=" if implied.role in COUNTS else "the source"
        raise DataError(f"{table.name} holds {implied.role}, not {given}. Pass it as {advice}.")

    if unnamed and "measure" in labels:
        indicators = pd.unique(table.body[labels["measure"]].dropna())
        codes = [re.sub(r"^([A-Z_]+):.+", r"\1", text_of(name)) for name in indicators]
        named += [
            Values(v.column, heading.over(v.heading), indicator)
            for indicator, heading in zip(
                indicators, parse_headings(codes, options.columns), strict=True
            )
            for v in unnamed
            if heading.role in MEASURES
        ]
        if not named and not (given or options.measure):
            raise DataError(
                f"{table.name} has no deaths or death rates among {', '.join(codes[:20])}. "
                "Name the one to read, as in columns={'rate': 'MX'}."
            )
    if unnamed and not (named and (not given or any(v.heading.role == given for v in named))):
        role = given or options.measure or around.role or title.role
        if role is None and (role := parse_title(table.file).role) in RATES:
            log.note(f"The values were read as {role}, as the file's name says.")
        if role is None:
            raise DataError(
                f"{table.name} does not say what its values are. Pass measure='rate', "
                "'log_rate' or 'probability', or pass counts as deaths=, exposure= or population=."
            )
        named = [replace(v, heading=replace(v.heading, role=role)) for v in unnamed]

    # "Thousands" in the title of a table of deaths and people refers to the people.
    alone = len({v.heading.role for v in named}) == 1
    for i, v in enumerate(named):
        unit = title.unit if alone or v.heading.role != "deaths" else None
        named[i] = replace(v, heading=v.heading.over(around).over(Heading(unit=unit)))
    return named


def _wanted(
    table: Table, values: list[Values], given: str | None, options: Options
) -> list[Values]:
    """The columns to read: counts where there are any, unless the user named others."""
    held = {v.heading.role for v in values}
    if given == "exposure" and given not in held and "population" in held:
        values = [v for v in values if v.heading.role == "population"]
        if (date := values[0].heading.date) not in (None, "mid-year"):
            raise DataError(
                f"{table.name} holds population on {date}, not exposure. Pass it as population=."
            )
        return [replace(v, heading=replace(v.heading, role=given)) for v in values]
    asked = {*options.columns, options.measure} & held
    choices = [(given,)] if given else sorted(_PREFERRED, key=lambda c: -len(asked & {*c}))
    for choice in choices:
        if held >= {*choice}:
            return [v for v in values if v.heading.role in choice]
    roles = [given] if given else ["deaths", "exposure"]
    example = ", ".join(f"{role!r}: HEADING" for role in roles)
    raise DataError(
        f"{table.name} has no column of {given or 'deaths or death rates'} among "
        f"{_listed(table)}. Name it with columns={{{example}}}"
        f"{'' if given else ', or likewise as rate, log_rate or probability'}."
    )


def _listed(table: Table) -> str:
    names = [repr(name) for name in table.names if name]
    return ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
