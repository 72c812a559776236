"""From a table's cells to numbers with parsed labels."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.reading.headers import Heading
from bayesmort.data.reading.labels import (
    Age,
    Special,
    fold,
    parse_age,
    parse_name,
    parse_sex,
    parse_year,
    special,
    text_of,
)
from bayesmort.data.reading.layout import Layout, layout_of
from bayesmort.data.reading.numeric import Numbers, is_number
from bayesmort.data.reading.options import COUNTS, Log, Options
from bayesmort.data.reading.publishers import search
from bayesmort.data.reading.tables import Table
from bayesmort.errors import DataError, unknown
from bayesmort.grid import Array


@dataclass(frozen=True)
class Labels:
    """A column of labels, each distinct one parsed once: row ``i`` has ``meanings[codes[i]]``."""

    codes: np.ndarray
    meanings: list[Any]

    @classmethod
    def of(cls, cells: pd.Series, parse: Callable[[Any], Any]) -> "Labels":
        """Parse a column. A label that cannot be parsed means its `ValueError`."""
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        meanings = []
        for cell in distinct:
            try:
                meanings.append(parse(cell))
            except ValueError as error:
                meanings.append(error)
        return cls(codes, meanings)

    def test(self, holds: Callable[[Any], bool]) -> np.ndarray:
        return np.array([holds(meaning) for meaning in self.meanings], bool)[self.codes]

    def equal(self, meaning: object) -> np.ndarray:
        return self.test(lambda other: other == meaning)

    def take(self, rows: np.ndarray) -> "Labels":
        codes, used = pd.factorize(self.codes[rows])
        return Labels(codes, [self.meanings[i] for i in used])


@dataclass(frozen=True)
class Records:
    """The values of one column, with their population, sex, year and age (None if unstated)."""

    table: Table
    column: int
    heading: Heading
    rows: np.ndarray
    labels: dict[str, Labels]
    values: Array
    dashes: np.ndarray


def records_of(table: Table, given: str | None, options: Options, log: Log) -> list[Records]:
    """Read a table. `given` is the measure that the user passed it as."""
    if table.body.empty:
        raise DataError(f"{table.name} has a header but no rows.")
    layout = layout_of(table, given, options, log)
    _note_publisher(table, layout, log)
    body = _filtered(table, layout, options)
    labels = _parsed(table, body, layout, options)
    keep = _data_rows(table, body, layout, labels, log)
    body, labels = body[keep], {dim: found.take(keep) for dim, found in labels.items()}
    _check_lengths(table, body, layout)
    if "age" in labels:
        labels["age"] = _with_widths(table, body, layout, labels["age"])

    parts = [
        np.arange(len(body))
        if v.indicator is None
        else np.flatnonzero(body[layout.labels["measure"]].isin([v.indicator]))
        for v in layout.values
    ]
    numbers, dashes = _numbers(table, body, layout, parts, options, log)
    title = search(table.publisher.name, table.title)
    records = []
    for v, part, values, dash in zip(layout.values, parts, numbers, dashes, strict=True):
        heading = v.heading
        stated = {
            "region": title and text_of(title[1]),
            "sex": heading.sex,
            "year": heading.year,
            "age": heading.age,
        }
        found = {
            dim: labels[dim].take(part) if dim in labels else Labels(np.zeros(1, int), [meaning])
            for dim, meaning in stated.items()
        }
        values = _scaled(values, heading, options, log)
        rows = body.index.to_numpy()[part]
        records.append(Records(table, v.column, heading, rows, found, values, dash))
    return records


def _note_publisher(table: Table, layout: Layout, log: Log) -> None:
    if table.publisher.credit:
        log.credit.append(table.publisher.credit)
    for pattern, caution in table.publisher.cautions.items():
        cells = (cell for i in {0, layout.labels.get("year", 0)} for cell in table.body[i].unique())
        if search(pattern, "\n".join([table.description, *map(text_of, cells)])):
            log.note(f"{table.name}: {caution}", warn=True)


def _filtered(table: Table, layout: Layout, options: Options) -> pd.DataFrame:
    """The rows that ``where`` asks for."""
    body = table.body
    names = [fold(name) for name in table.names]
    for key, wanted in options.where.items():
        column = layout.labels.get("region") if key == "population" else None
        if column is None and fold(key) in names:
            column = names.index(fold(key))
        if column is not None:
            cells = Labels.of(body[column], text_of)
            keep = np.array([fold(cell) == fold(wanted) for cell in cells.meanings])[cells.codes]
            if not keep.any():
                raise DataError(
                    f"{table.name}: {unknown(key, wanted, filter(None, cells.meanings))}"
                )
            body = body[keep]
    return body


def _parsed(
    table: Table, body: pd.DataFrame, layout: Layout, options: Options
) -> dict[str, Labels]:
    codes = options.sex if isinstance(options.sex, Mapping) else None
    parsers: dict[str, Callable[[Any], Any]] = {
        "age": parse_age,
        "year": parse_year,
        "sex": partial(parse_sex, codes=codes),
        "region": partial(parse_name, escaped=bool(table.separator)),
    }
    labels = {
        dim: Labels.of(body[layout.labels[dim]], parse)
        for dim, parse in parsers.items()
        if dim in layout.labels
    }
    if "region" in labels and labels["region"].equal(Special.BLANK).all():
        del labels["region"]
    if "age" in labels:
        # Merged cells leave a label only on the first row of each run of ages.
        aged = labels["age"].test(lambda age: isinstance(age, Age))
        first = labels["age"].codes == labels["age"].codes[aged.argmax()]
        for dim in labels.keys() - {"age"}:
            blank = labels[dim].equal(Special.BLANK)
            if blank.any() and (blank | first)[aged].all():
                above = np.maximum.accumulate(np.where(blank | ~aged, 0, np.arange(blank.size)))
                filled = np.where(aged, labels[dim].codes[above], labels[dim].codes)
                labels[dim] = replace(labels[dim], codes=filled)
    return labels


def _data_rows(
    table: Table, body: pd.DataFrame, layout: Layout, labels: dict[str, Labels], log: Log
) -> np.ndarray:
    """Which rows are data, not totals, footnotes or blank lines. Any other row is an error."""
    nowhere = np.zeros(len(body), bool)

    def anywhere(holds: Callable[[Any], bool]) -> np.ndarray:
        return np.any([nowhere, *(found.test(holds) for found in labels.values())], axis=0)

    total = anywhere(lambda meaning: meaning is Special.TOTAL)
    if "region" in labels:
        summed = labels["region"].test(lambda name: special(name) is Special.TOTAL)
        named = labels["region"].test(lambda name: isinstance(name, str))
        total |= summed & (named & ~summed).any()
    invalid = anywhere(lambda meaning: isinstance(meaning, ValueError))
    odd = (invalid | anywhere(lambda meaning: meaning is Special.BLANK)) & ~total
    columns = sorted({v.column for v in layout.values})
    positions, proper = np.flatnonzero(odd), np.flatnonzero(~odd)
    for i, cells in zip(positions, body[odd].itertuples(index=False, name=None), strict=True):
        if not any(is_number(cells[column]) for column in columns):
            words = [text_of(cell) for cell in cells]
            inside = proper.size and proper[0] < i < proper[-1]
            if inside and any(words) and words != table.names:
                log.note(
                    f"{table.name}, row {body.index[i]}: {next(filter(None, words))[:60]!r} was "
                    "skipped. If it labels the rows below it, give it a column.",
                    warn=True,
                )
            continue
        meanings = {dim: found.meanings[found.codes[i]] for dim, found in labels.items()}
        sex = layout.labels.get("sex") if meanings.get("age") is not Special.BLANK else None
        if not invalid[i] and any(
            special(cell) is Special.TOTAL for j, cell in enumerate(cells) if j != sex
        ):
            total[i] = True
            continue
        faults = [dim for dim, meaning in meanings.items() if isinstance(meaning, ValueError)]
        dim = (faults or [d for d, meaning in meanings.items() if meaning is Special.BLANK])[0]
        column = layout.labels[dim]
        cause = f"{text_of(cells[column])[:60]!r} {meanings[dim]}"
        raise DataError(
            f"{table.place(body.index[i], column)}: "
            f"{cause if faults else f'the row has values but no {dim}'}."
        )
    if total.any():
        log.note(f"{table.file}: rows of totals were left out.")
    keep = ~odd & ~total
    if "sex" in labels and (sexless := keep & labels["sex"].equal(Special.UNKNOWN)).any():
        first = body.index[sexless.argmax()]
        log.note(
            f"{table.name}: rows of unknown sex were left out ({sexless.sum():,}, "
            f"from row {first}).",
            warn=True,
        )
        keep &= ~sexless
    if not keep.any():
        raise DataError(f"{table.name} has a header but no rows of data by age.")
    return keep


def _check_lengths(table: Table, body: pd.DataFrame, layout: Layout) -> None:
    """Refuse a row whose fields may have slipped into other columns."""
    if table.lengths is None:
        return
    width = len(table.names)
    least = width if table.separator == " " else max(v.column for v in layout.values) + 1
    lengths = table.lengths[body.index]
    for row, length in lengths[(lengths < least) | (lengths > width)][:1].items():
        cause = "Is the row cut short?" if length < width else "Is a separator in a value?"
        raise DataError(
            f"{table.name}, row {row}: {length} fields under a header of {width}. {cause}"
        )


def _with_widths(table: Table, body: pd.DataFrame, layout: Layout, ages: Labels) -> Labels:
    """Apply a column of widths, or one that marks the open group."""
    role = next((role for role in ("age_width", "open") if role in layout.labels), None)
    if role is None:
        return ages
    column = layout.labels[role]
    marks = Labels.of(body[column], fold)
    codes, pairs = pd.factorize(ages.codes * len(marks.meanings) + marks.codes)
    meanings = []
    for code, pair in enumerate(pairs):
        i, j = divmod(pair, len(marks.meanings))
        age, mark = ages.meanings[i], marks.meanings[j].removesuffix(".0")
        if role == "open":
            mark = "inf" if mark in ("true", "1", "yes") else ""
        if isinstance(age, Age) and mark:
            width = math.inf if mark in ("inf", "infinity", "-1") else 0
            width = float(mark) if mark.isdecimal() else width
            if not width or (age.form != "plain" and width != age.width):
                place = table.place(body.index[np.argmax(codes == code)], column)
                raise DataError(f"{place}: {mark!r} is not the width of that row's age group.")
            age = Age(age.start, width)
        meanings.append(age)
    return Labels(codes, meanings)


def _numbers(
    table: Table,
    body: pd.DataFrame,
    layout: Layout,
    parts: list[np.ndarray],
    options: Options,
    log: Log,
) -> tuple[list[Array], list[np.ndarray]]:
    """For each column of values, its numbers and where it has a dash."""
    ends = np.cumsum([part.size for part in parts])

    def place(i: int) -> str:
        k = int(np.searchsorted(ends, i, side="right"))
        return table.place(body.index[parts[k][i - ends[k]]], layout.values[k].column)

    columns = [body[v.column].iloc[part] for v, part in zip(layout.values, parts, strict=True)]
    if len({column.dtype for column in columns}) > 1 and any(
        column.dtype.kind not in "iuf" for column in columns
    ):
        columns = [column.astype(object) for column in columns]
    cells = Numbers(pd.concat(columns, ignore_index=True), place, table.publisher.flags)
    usual = "." if table.separator in (",", " ") or table.publisher.credit else None
    values = cells.values(options.decimal, usual)
    if suppressed := cells.saying("suppressed").sum():
        log.note(
            f"{table.name}: suppressed values are missing ({suppressed:,}). They are the smallest "
            "counts, so the rates that remain are too high where deaths are few.",
            warn=True,
        )
    return np.split(values, ends[:-1]), np.split(cells.saying("-"), ends[:-1])


def _scaled(values: Array, heading: Heading, options: Options, log: Log) -> Array:
    if heading.role in COUNTS:
        if heading.unit:
            log.note(f"The {heading.role} counts were given in thousands.")
        return values * (heading.unit or 1)
    if heading.role == "log_rate":
        with np.errstate(over="ignore"):
            values = np.exp(values)
    per = options.per or heading.per or 1
    if per != 1:
        log.note(f"The values were given per {per:,.0f}.")
    return values / per
