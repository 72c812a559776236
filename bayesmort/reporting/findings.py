"""The report's sentences and tables of results."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayesmort.errors import DataError
from bayesmort.grid import Array
from bayesmort.reporting.outlook import Comparison, Outlook
from bayesmort.reporting.page import MISSING, Block, Cell, Table, estimate, number
from bayesmort.reporting.plots.style import sentence_case
from bayesmort.reporting.series import (
    Expectancy,
    Series,
    counterparts,
    heading,
    to_series,
    varying,
    who,
)

MOST_NAMED = 4  # with more populations and sexes than this, sentences give the range
_INTERVALS = "Medians, with 95% intervals in small type."


def row_name(series: Series, among: list[Series]) -> str:
    """The labels that tell `series` from the others or, if it is alone, all that it has."""
    dims = varying(among) or series.labels
    return heading({dim: series.labels[dim] for dim in dims}) or "All"


def _for(series: Series, among: list[Series]) -> str:
    people = who({dim: series.labels[dim] for dim in varying(among)})
    return f" for {people}" if people else ""


def _stated(paths: Array, unit: str = "") -> str:
    cell = estimate(paths)
    return f"{cell.text}{unit}" + (f" (95% interval {cell.note})" if cell.note else "")


def _listed(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def _course(series: Series, year: int) -> str:
    """``to rise from 81.9 years in 2012 to 86.0 in 2060 (95% interval ...)``."""
    cell = estimate(series.at(year))
    interval = f" (95% interval {cell.note})" if cell.note else ""
    if series.latest is None:
        return f"to be {cell.text} years in {year}{interval}"
    since, start = series.latest
    change = round(np.median(series.at(year)), 1) - round(start, 1)
    verb = "rise" if change > 0 else "fall" if change < 0 else "go"
    return f"to {verb} from {number(start)} years in {since} to {cell.text} in {year}{interval}"


def _range(series: list[Series], year: int, unit: str = " years") -> str:
    known = [s for s in series if np.isfinite(s.at(year)).all()] or series
    low, *_, high = sorted(known * 2, key=lambda s: float(np.median(s.at(year))))
    ends = [number(np.median(s.at(year))) for s in (low, high)]
    return f"from {ends[0]}{unit}{_for(low, series)} to {ends[1]}{_for(high, series)}"


def _expectancy_sentence(measure: Expectancy, series: list[Series], year: int) -> str:
    name = sentence_case(measure.name)
    if len(series) > MOST_NAMED:
        return f"{name} in {year} is forecast to range {_range(series, year)}."
    first, *rest = series
    sentences = [f"{name}{_for(first, series)} is forecast {_course(first, year)}."]
    for other in rest:
        people = sentence_case(_for(other, series).strip())
        sentences.append(f"{people} it is forecast {_course(other, year)}.")
    return " ".join(sentences)


def _difference_sentence(outlook: Outlook, name: str) -> str:
    year = outlook.shared_year
    for measure in reversed(outlook.measures):
        found = [
            c.difference for row in outlook.comparisons[measure] for c in row if c.name == name
        ]
        if found:
            break
    start = f"Under “{name}”, {measure.name} in {year}"
    if len(found) > MOST_NAMED:
        return f"{start} differs from “{outlook.name}” by amounts {_range(found, year)}."
    parts = []
    for series in found:
        median = round(float(np.median(series.at(year))), 1)
        cell = estimate(series.at(year) * (-1 if median < 0 else 1))
        words = f"{cell.text} years {'lower' if median < 0 else 'higher'}"
        words = (words if median else "about the same") + _for(series, outlook.series[measure])
        parts.append(words + (f" (95% interval {cell.note})" if cell.note and median else ""))
    return f"{start} is {_listed(parts)}, compared with “{outlook.name}”."


def pension_ages(outlook: Outlook) -> list[Series]:
    """The age that keeps life expectancy at the pension age fixed, in the tabulated years."""
    if Expectancy(outlook.age, None) not in outlook.measures:
        return []
    try:
        ages = outlook.baseline.pension_age(age=outlook.age, year=outlook.years)
    except DataError:  # no observed life expectancy to hold fixed
        return []
    return [series for series in to_series(ages) if not series.is_missing]


def findings(outlook: Outlook, pensions: list[Series]) -> list[Block]:
    """What the forecast says, in sentences and then in a table."""
    year = outlook.years[-1]
    sentences = [_expectancy_sentence(m, series, year) for m, series in outlook.series.items()]
    if known := [series for series in pensions if np.isfinite(series.at(year)).all()]:
        ages = _listed([_stated(s.at(year)) + _for(s, pensions) for s in known[:MOST_NAMED]])
        ages = f"range {_range(known, year, '')}" if len(known) > MOST_NAMED else f"be {ages}"
        sentences.append(
            f"To keep the expected length of retirement at what it last was from age "
            f"{outlook.age}, the pension age in {year} would have to {ages}."
        )
    sentences += [_difference_sentence(outlook, name) for name in outlook.others]
    if outlook.baseline.is_deterministic:
        note = "This forecast is deterministic: it has one path and no interval."
        sentences.append(f"{note} That does not make it certain.")
    else:
        note = (
            f"{_INTERVALS} If the model is right, one future in 20 falls outside such an interval."
        )
    rows: list[list[Cell] | str] = []
    for measure, group in outlook.series.items():
        rows.append(sentence_case(measure.name))
        for series in group:
            since, value = series.latest or ("", np.nan)
            cells = [Cell(row_name(series, group)), Cell(number(value), str(since))]
            rows.append(cells + [estimate(series.at(shown)) for shown in outlook.years])
    caption = "Life expectancy in years" + (f": {outlook.name}" if outlook.others else "")
    return [sentences, Table(caption, ["", "Observed", *map(str, outlook.years)], rows, note)]


def pension_tables(outlook: Outlook, pensions: list[Series], interest: float) -> list[Block]:
    """The pension age, survival and the price of a pension, as far as the ages allow."""
    measure, forecast, age = Expectancy(outlook.age, None), outlook.baseline, outlook.age
    if measure not in outlook.measures:
        return []
    people, years = outlook.series[measure], outlook.years

    def of(values: xr.DataArray) -> list[Series]:
        return [series for series in counterparts(people, to_series(values)) if series]

    def group(title: str, found: list[Series], cells: Callable[[Series], list[Cell]]) -> list:
        rows = [[Cell(row_name(series, people)), *cells(series)] for series in found]
        return [title, *rows] if rows else []

    def by_year(series: Series) -> list[Cell]:
        return [estimate(series.at(year)) for year in years]

    def with_tail(series: Series) -> list[Cell]:
        paths = series.paths[:, 0]
        tail = number(np.quantile(paths, 0.995), 2) if len(paths) > 1 else MISSING
        return [estimate(paths, 2), Cell(tail)]

    price = (
        f"Value at {age} of a pension of 1 a year, paid in advance, at {100 * interest:g}% interest"
    )
    rows = group("Pension age that keeps the expected length of retirement", pensions, by_year)
    if age + 25 in forecast.rates["age"]:
        chance = 100 * forecast.survival(age=age, to_age=age + 25, year=years)
        rows += group(f"Chance of living from {age} to {age + 25}, in %", of(chance), by_year)
    rows += group(price, of(forecast.annuity(age=age, interest=interest, year=years)), by_year)
    note = "" if forecast.is_deterministic else _INTERVALS
    blocks: list[Block] = [
        "Life expectancy for a calendar year applies that year's death rates at every later age. "
        "While mortality keeps falling, people who retire in that year live longer than it says.",
        Table("At each year's death rates", ["", *map(str, years)], rows, note),
    ]
    first = int(forecast.rates["year"][0])
    try:
        lived = forecast.life_expectancy(age=age, year=first, cohort=True)
        value = forecast.annuity(age=age, interest=interest, year=first, cohort=True)
    except DataError as error:
        return [*blocks, f"Those who retire in {first} cannot be followed through life. {error}"]
    rows = group(f"Years left to live at {age}", of(lived), with_tail)
    rows += group(price, of(value), with_tail)
    caption = f"Following those who turn {age} in {first} through the rest of their lives"
    note += " One future in 200 lies above the 99.5% quantile." if note else ""
    return [*blocks, Table(caption, ["", "Forecast", "99.5% quantile"], rows, note)]


def comparison_tables(outlook: Outlook) -> list[Block]:
    """Each forecast's life expectancy in the last shared year, and its gap to the baseline."""
    year, tables = outlook.shared_year, []

    def cells(other: Comparison) -> list[Cell]:
        gap = estimate(other.difference.at(year), 2, signed=True)
        return [Cell(other.name), estimate(other.series.at(year)), gap]

    for measure, group in outlook.series.items():
        rows: list[list[Cell] | str] = []
        for base, others in zip(group, outlook.comparisons[measure], strict=True):
            rows += [row_name(base, group)] if len(group) > 1 else []
            rows += [[Cell(outlook.name), estimate(base.at(year)), Cell("")], *map(cells, others)]
        if any(outlook.comparisons[measure]):
            caption = f"{sentence_case(measure.name)} in {year}"
            tables.append(Table(caption, ["", "Years", "Difference"], rows))
    return list(tables)
