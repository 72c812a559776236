"""A folder of results: tables as CSV and xlsx, the saved forecasts, and the report."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmort.data.tidy import write_csv, write_xlsx
from bayesmort.errors import FileError
from bayesmort.files import PathLike, replacing
from bayesmort.forecasting.forecast import QUANTILES, Forecast
from bayesmort.grid import STRATA, age_widths, strata_of
from bayesmort.lifetables.arithmetic import COLUMNS
from bayesmort.reporting import provenance
from bayesmort.reporting.outlook import Outlook
from bayesmort.reporting.plots.backtests import Scored
from bayesmort.reporting.report import report_page
from bayesmort.reporting.series import Expectancy, Forecasts

SCORE_FILES = ("summary.csv", "scores.csv", "failures.csv")
FILES = ("life_expectancy.csv", "life_table.csv", "tables.xlsx", "report.html", "forecast.nc")
_KEYS = [*STRATA, "year", "age", "quantile"]
_MOST_CELLS = 500_000  # in a sheet; more is slow to write and to open


def check_folder(folder: PathLike, overwrite: bool = False, files: Iterable[str] = FILES) -> None:
    """Raise a `FileError` now if `write_results` could not, or may not, write to `folder`."""
    folder = Path(folder)
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    except OSError as error:
        raise FileError(f"Cannot write results to {folder}: {error.strerror}.") from error
    if not nearest.is_dir():
        raise FileError(f"Cannot write results to {folder}: {nearest} is a file, not a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise FileError(f"Cannot write results to {folder}: no permission to write in {nearest}.")
    _check_free([folder / name for name in files], overwrite)


def _check_free(paths: list[Path], overwrite: bool) -> None:
    for path in paths:
        if path.is_dir():
            raise FileError(f"Cannot write {path}: a folder has that name.")
    if not overwrite and (taken := [path.name for path in paths if path.exists()]):
        raise FileError(
            f"{paths[0].parent} already holds results ({', '.join(taken)}). Choose another "
            "folder, or replace them with --overwrite (overwrite=True in Python)."
        )


def write_results(
    forecasts: Forecasts,
    folder: PathLike,
    *,
    overwrite: bool = False,
    backtest: Scored | None = None,
    title: str | None = None,
) -> list[Path]:
    """Write tables, forecasts and the report to `folder`, all or none, and return their paths.

    The files are ``life_expectancy.csv``, ``life_table.csv``, ``tables.xlsx``, ``report.html`` and
    ``forecast.nc``. With several forecasts the tables start with a column ``forecast``, and each
    but the first is saved as ``forecast-<name>.nc``. Results that are already there are replaced
    only with `overwrite`. The other options are those of `report`.
    """
    folder, outlook = Path(folder), Outlook(forecasts)
    check_folder(folder, overwrite)
    paths = [folder / name for name in (*FILES, *_file_names(outlook.others))]
    _check_free(paths, overwrite)
    page = report_page(outlook, title, backtest)
    tables = {name: _life_table(forecast) for name, forecast in outlook.forecasts.items()}
    expectancies = {
        name: _expectancies(tables[name], forecast) for name, forecast in outlook.forecasts.items()
    }
    _make(folder)
    with replacing(*paths) as (expectancy_file, table_file, workbook, html, *saved):
        write_csv(_stacked(expectancies), expectancy_file)
        write_csv(_stacked(tables), table_file)
        write_xlsx(_sheets(outlook, expectancies, tables, backtest), workbook)
        html.write_text(page, encoding="utf-8", errors="replace")
        for forecast, draft in zip(outlook.forecasts.values(), saved, strict=True):
            forecast.save(draft)
    return paths


def write_scores(backtest: Scored, folder: PathLike, *, overwrite: bool = False) -> list[Path]:
    """Write a backtest's tables to `folder`, all or none, and return their paths."""
    check_folder(folder, overwrite, SCORE_FILES)
    _make(Path(folder))
    paths = [Path(folder) / name for name in SCORE_FILES]
    with replacing(*paths) as drafts:
        tables = (backtest.summary().reset_index(), backtest.scores, backtest.failures)
        for table, draft in zip(tables, drafts, strict=True):
            write_csv(table, draft)
    return paths


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"Cannot make the folder {folder}: {error.strerror}.") from error


def _file_names(names: Iterable[str]) -> list[str]:
    """A distinct file name for each forecast, safe on any system."""
    stems: list[str] = []
    for name in names:
        stem = base = re.sub(r"[\W_]+", "-", name.lower())[:40].strip("-") or "scenario"
        count = 1
        while stem in stems:
            count += 1
            stem = f"{base}-{count}"
        stems.append(stem)
    return [f"forecast-{stem}.nc" for stem in stems]


def _life_table(forecast: Forecast) -> pd.DataFrame:
    """The quantile life table; for a deterministic forecast, its one table as the median."""
    table = forecast.life_table(quantiles=0.5 if forecast.is_deterministic else QUANTILES)
    table = table.assign_coords(age_width=("age", age_widths(table)))
    frame = table.to_dataframe([*strata_of(table), "year", "quantile", "age"]).reset_index()
    frame = frame.assign(**{dim: "" for dim in STRATA if dim not in frame})
    digits = {"mx": 10, "qx": 10} | dict.fromkeys(["ax", "lx", "dx", "Lx", "Tx", "ex"], 6)
    return frame[[*_KEYS, "age_width", *COLUMNS]].round(digits)


def _expectancies(table: pd.DataFrame, forecast: Forecast) -> pd.DataFrame:
    rows = table["age"].isin([measure.age for measure in Expectancy.headlines(forecast)])
    return table.loc[rows, [*_KEYS, "ex"]].rename(columns={"ex": "value"})


def _stacked(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return next(iter(frames.values()))
    return pd.concat(frames, names=["forecast"]).reset_index(level=0).reset_index(drop=True)


def _wide(frame: pd.DataFrame, columns: str, values: str) -> pd.DataFrame:
    """`frame` with the labels of `columns` across, and its rows in the order that they had."""
    index = [name for name in frame.columns if name not in (columns, values)]
    order = pd.MultiIndex.from_frame(frame[index].drop_duplicates())
    return frame.pivot(index=index, columns=columns, values=values).reindex(order).reset_index()


def _differences(outlook: Outlook) -> pd.DataFrame:
    frames = []
    for measure, rows in outlook.comparisons.items():
        for other in (other for row in rows for other in row):
            gap = other.difference
            values = np.quantile(gap.paths, QUANTILES, axis=0).round(6)
            labels = {dim: gap.labels.get(dim, "") for dim in STRATA}
            columns = {
                f"{100 * q:g}%": np.nan if gap.is_deterministic and q != 0.5 else row
                for q, row in zip(QUANTILES, values, strict=True)
            }
            keys = {"forecast": other.name, **labels, "year": gap.years, "age": measure.age}
            frames.append(pd.DataFrame(keys | columns))
    return pd.concat(frames)


def _sheets(
    outlook: Outlook,
    expectancies: dict[str, pd.DataFrame],
    tables: dict[str, pd.DataFrame],
    backtest: Scored | None,
) -> dict[str, pd.DataFrame]:
    forecasts = outlook.forecasts
    expectancy = _wide(_stacked(expectancies), "quantile", "value")
    medians = {n: t.loc[t["quantile"] == 0.5, [*_KEYS[:-1], "qx"]] for n, t in tables.items()}
    sheets = {
        "Life expectancy": (
            expectancy.rename(columns={q: f"{100 * q:g}%" for q in QUANTILES}),
            "Quantiles of period life expectancy, in years.",
        ),
        "Death probabilities": (
            _wide(_stacked(medians), "year", "qx"),
            "The median probability of dying in the age group that starts at each age.",
        ),
    }
    if outlook.others:
        words = f"Quantiles of life expectancy less that of {outlook.name}, in years."
        sheets["Differences"] = (_differences(outlook), words)
    if backtest is not None:
        sheets["Backtest"] = (
            backtest.summary(by=["model", "measure"]).reset_index(),
            "Mean scores.",
        )
    about = {alert.title: alert.lines for alert in provenance.alerts(forecasts)}
    for name, (frame, words) in sheets.items():
        left_out = "Left out, being too large for a workbook; see the CSV files."
        about[f"Sheet {name}"] = [words if frame.size <= _MOST_CELLS else left_out]
    about |= provenance.assumptions(forecasts) | {"Convergence": provenance.convergence(forecasts)}
    about |= provenance.credit(forecasts) | provenance.reproduction(forecasts)
    lines = [(term, line) for term, texts in about.items() for line in texts]
    kept = {name: frame for name, (frame, _) in sheets.items() if frame.size <= _MOST_CELLS}
    return kept | {"About": pd.DataFrame(lines, columns=["item", "text"])}
