"""The function `read`, which takes its inputs through each step."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import pandas as pd
import xarray as xr

from bayesmort import limits
from bayesmort.data.reading.arrays import array_of
from bayesmort.data.reading.assembly import assemble
from bayesmort.data.reading.files import File, check_size, listing
from bayesmort.data.reading.headers import parse_heading
from bayesmort.data.reading.labels import fold
from bayesmort.data.reading.options import Log, Options
from bayesmort.data.reading.publishers import hmd_name, hmd_populations
from bayesmort.data.reading.records import Records, records_of
from bayesmort.data.reading.tables import Table, frame_table, tables_in
from bayesmort.data.selection import combine
from bayesmort.errors import DataError, FileError, SettingsError, unknown, warn

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
#: Tables by the measure that they were passed as; None for the main source.
Inputs = dict[str | None, list[Table]]

_TABLE_FILES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".gz", ".bz2", ".xz")


def read(
    source: Source | None = None,
    *,
    deaths: Source | None = None,
    exposure: Source | None = None,
    population: Source | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    sheet: str | None = None,
    measure: str | None = None,
    per: float | None = None,
    sex: str | Mapping[str, str] | None = None,
    population_date: str | None = None,
    open_age: bool = False,
    unknown_age: str = "redistribute",
    absent_deaths: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read deaths and exposures, or death rates.

    Most inputs need no option. An ambiguous one raises an error that names the option to pass.

    Parameters
    ----------
    source
        A table (text, xlsx, Parquet or a DataFrame; long or wide), or a folder or zip archive
        of files from the Human Mortality Database or its relatives.
    deaths, exposure, population
        Separate tables of deaths, person-years and population counts.
    columns
        Headings that are not recognised, such as ``{"deaths": "lung"}``. The keys are
        ``region``, ``sex``, ``year``, ``age``, ``age_width``, ``deaths``, ``exposure``,
        ``population``, ``rate``, ``log_rate`` and ``probability``.
    where
        Keep only the rows with these values, such as ``{"geo": "NL"}``. The key ``population``
        stands for whatever names the populations, including the codes in an HMD folder.
    sheet
        The sheet of a workbook.
    measure
        ``"rate"``, ``"log_rate"`` or ``"probability"``: what a table holds that does not say.
    per
        Rates or probabilities are per this many people, such as 1000.
    sex
        The one sex that the input holds or that you want from it; or the meaning of its codes,
        such as ``{"1": "male", "2": "female"}``.
    population_date
        ``"mid-year"``, ``"january-1"`` or ``"december-31"``: when the population was counted.
    open_age
        The last age group takes in all older ages, though its label does not say so.
    unknown_age
        ``"redistribute"`` counts of unknown age over the known ages, or ``"drop"`` them.
    absent_deaths
        Whether a cell with no row of deaths, or a dash, is ``"zero"`` or ``"missing"``.
    decimal
        The decimal mark, ``"."`` or ``","``.
    encoding
        The encoding of text that is neither Unicode nor Western European.

    Returns
    -------
    xarray.Dataset
        ``deaths``, ``exposure`` and ``rate``, or ``rate`` alone, over
        ``([population], [sex], year, age)``; without ``year`` if the table has none. The attrs
        ``source``, ``credit`` and ``notes`` say what was read and what was done to it.

    Raises
    ------
    FileError, DataError, SettingsError
        If a file cannot be read, its content is faulty or ambiguous, or an option is invalid.
    """
    options = Options(
        columns={} if columns is None else columns,
        where={} if where is None else where,
        sheet=sheet,
        measure=measure,
        per=per,
        sex=sex,
        population_date=population_date,
        open_age=open_age,
        unknown_age=unknown_age,
        absent_deaths=absent_deaths,
        decimal=decimal,
        encoding=encoding,
    )
    sources = {None: source, "deaths": deaths, "exposure": exposure, "population": population}
    given = {key: value for key, value in sources.items() if value is not None}
    if not given:
        raise SettingsError("Give a file, a folder or a DataFrame, or deaths= and exposure=.")
    if exposure is not None and population is not None:
        raise SettingsError("Give exposure= or population=, not both.")
    log = Log()
    data = _read(given, options, log)
    for line in dict.fromkeys(log.warnings):
        warn(line)
    data.attrs = log.attrs()
    return data


def _read(sources: dict[str | None, Source], options: Options, log: Log) -> xr.Dataset:
    inputs: Inputs = {}
    code = None
    for given, source in sources.items():
        if isinstance(source, pd.DataFrame):
            inputs[given] = [frame_table(f"DataFrame of {given}" if given else "DataFrame", source)]
            continue
        with listing(source) as (name, files):
            if len(files) != 1 and len(sources) == 1 and (found := hmd_populations(files)):
                return _read_hmd(name, found, options, log)
            file = _only_table(name, files)
            inputs[given] = tables_in(file, options, log)
            if inputs[given][0].publisher.name:
                code = code or hmd_name(file)[0]
    data = _named(_read_tables(inputs, options, log), code)
    if (wanted := options.where.get("population")) is not None:
        present = [data["population"].item()] if "population" in data.coords else []
        if fold(wanted) not in map(fold, [*present, code]):
            raise DataError(unknown("population", wanted, present))
    return data


def _only_table(name: str, files: list[File]) -> File:
    if len(files) != 1:
        files = [file for file in files if file.name.lower().endswith(_TABLE_FILES)]
    if not files:
        raise FileError(f"{name} holds no tables, and no period files of the HMD.")
    if len(files) > 1:
        names = ", ".join(file.name for file in files[:8]) + (", ..." if len(files) > 8 else "")
        raise FileError(
            f"{name} holds several files ({names}). "
            "Give the one to read, or one each as deaths= and exposure= or population=."
        )
    return files[0]


def _named(data: xr.Dataset, code: str | None) -> xr.Dataset:
    return data.assign_coords(population=code) if code and "population" not in data.coords else data


def _read_hmd(name: str, found: dict[str, list[File]], options: Options, log: Log) -> xr.Dataset:
    where = dict(options.where)
    if (wanted := where.pop("population", None)) is not None:
        if wanted not in found:
            raise DataError(f"{name}: {unknown('population', wanted, found)}")
        found, options = {wanted: found[wanted]}, replace(options, where=where)
    check_size(name, sum(file.size for files in found.values() for file in files))
    parts = {}
    for code, files in found.items():
        tables = [table for file in files for table in tables_in(file, options, log)]
        for table in tables if len(found) > 1 else ():
            table.file = table.file if table.file.startswith(code) else f"{code}/{table.file}"
        parts[code] = _named(_read_tables({None: tables}, options, log), code)
    if len(parts) == 1:
        return parts[code]
    years = {int(year) for data in parts.values() for year in data["year"].values}
    largest = {
        dim: max(data.sizes.get(dim, 1) for data in parts.values()) for dim in ("sex", "age")
    }
    limits.check_cells({"population": len(parts), "year": len(years), **largest})
    if rates_only := [code for code, data in parts.items() if "deaths" not in data]:
        line = f"Only rates were kept, since there are no counts for {', '.join(rates_only)}."
        log.note(line, warn=len(rates_only) < len(parts))
    return combine(parts)


def _read_tables(inputs: Inputs, options: Options, log: Log) -> xr.Dataset:
    tables = [table for group in inputs.values() for table in group]
    _check_names(tables, options)
    log.source += [table.file for table in tables]
    records: dict[str, list[Records]] = {}
    for given, group in inputs.items():
        if given:  # a table passed by name replaces what the source has of that kind
            for replaced in ("deaths",) if given == "deaths" else ("exposure", "population"):
                records.pop(replaced, None)
        for table in group:
            for part in records_of(table, given, options, log):
                records.setdefault(str(part.heading.role), []).append(part)

    names = list(dict.fromkeys(table.file for table in tables))
    dates = (part.heading.date for part in records.get("population", []))
    date = options.population_date or next(dates, None)
    at_risk = {id(p.table) for name in ("exposure", "population") for p in records.get(name, [])}
    try:
        arrays = {}
        for measure, parts in records.items():
            blamed = list(dict.fromkeys(part.table.file for part in parts))
            alone = id(parts[0].table) not in at_risk
            arrays[measure] = array_of(measure, parts, options, log, alone=alone)
        blamed = names
        return assemble(arrays, date, options, log)
    except DataError as error:
        if str(error).startswith(tuple(names)):
            raise
        raise DataError(f"{' and '.join(blamed)}: {error}") from None


def _check_names(tables: list[Table], options: Options) -> None:
    """Refuse a name in ``columns`` or ``where`` that no table has."""
    names = dict.fromkeys(name for table in tables for row in table.header for name in row if name)
    known = {fold(name) for name in names}
    indicators = (
        table.body[i].unique()
        for table in tables
        for i, name in enumerate(table.names)
        if parse_heading(name).role == "measure"
    )
    known |= {fold(cell) for cells in indicators for cell in cells}
    for name in (*options.columns.values(), *(key for key in options.where if key != "population")):
        if fold(name) not in known:
            raise DataError(f"{tables[0].file}: {unknown('column', name, names)}")
