"""Data as a long table, and tables as CSV or xlsx files."""

import io
import math
import os
import re
from collections.abc import Mapping
from typing import Any, TextIO

import pandas as pd
import xarray as xr

from bayesmort.data.selection import checked
from bayesmort.data.validation import VARIABLES
from bayesmort.errors import DataError, SettingsError
from bayesmort.files import replacing
from bayesmort.grid import DIMS, age_label

_FORMULA = re.compile(r"'*\s*[=+\-@]|[\t\r]")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384


def to_frame(data: xr.Dataset) -> pd.DataFrame:
    """One row for each cell, which `bayesmort.read` turns back into the same data.

    The columns are those of population, sex, year, age, deaths, exposure and rate that the data
    have. Ages are labels such as ``1-4`` and ``110+``; periods are labels such as ``1950-1954``.
    """
    data = checked(data)
    labels = {"age": list(map(age_label, data["age"].values, data["age_width"].values))}
    if "year_width" in data.coords:
        labels["year"] = list(map(age_label, data["year"].values, data["year_width"].values))
    data = data.assign_coords(labels)
    frame = data.to_dataframe([dim for dim in DIMS if dim in data.dims]).reset_index()
    return frame[[name for name in (*DIMS, *VARIABLES) if name in frame]]


def write_csv(frame: pd.DataFrame, target: str | os.PathLike[str] | TextIO) -> None:
    """Write `frame`, without its index, to a UTF-8 file or a text stream.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which
    `bayesmort.read` removes.
    """
    safe = frame.rename(columns=_inert)
    for i, (_, cells) in enumerate(frame.items()):
        if cells.dtype.kind == "O":
            distinct = {cell for cell in cells.to_numpy(object) if isinstance(cell, str)}
            if any(map(_FORMULA.match, distinct)):
                safe.isetitem(i, cells.astype(object).map(_inert))
    if isinstance(target, str | os.PathLike):
        _save(safe.to_csv(index=False, lineterminator="\n").encode(errors="replace"), target)
    else:
        safe.to_csv(target, index=False, lineterminator="\n")


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_xlsx(sheets: Mapping[str, pd.DataFrame], path: str | os.PathLike[str]) -> None:
    """Write each frame, without its index, to a sheet. Text is stored as text, never a formula."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if not sheets:
        raise SettingsError("A workbook needs at least one sheet.")
    for name, frame in sheets.items():
        if len(frame) >= _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
            raise DataError(
                f"The table {name!r} has {len(frame):,} rows and {frame.shape[1]:,} columns, "
                "more than a sheet can hold. Write it as CSV."
            )

    def stored(value: Any) -> Any:
        if pd.isna(value):
            return None
        if not isinstance(value, str) and value not in (math.inf, -math.inf):
            return value
        cell = WriteOnlyCell(sheet, _CONTROL.sub("", str(value)))
        cell.data_type = "s"
        return cell

    book = Workbook(write_only=True)
    for name, frame in sheets.items():
        sheet = book.create_sheet(re.sub(r"[\\/?*\[\]:\x00-\x1f]", "_", name)[:31].strip("'"))
        sheet.append([stored(str(heading)) for heading in frame.columns])
        for row in frame.itertuples(index=False, name=None):
            sheet.append([stored(value) for value in row])
    content = io.BytesIO()
    book.save(content)
    _save(content.getvalue(), path)


def _save(content: bytes, path: str | os.PathLike[str]) -> None:
    with replacing(path) as (draft,):
        draft.write_bytes(content)
