"""Finding the table in a text file, a workbook, a Parquet file or a DataFrame."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.types import is_scalar

from bayesmort.data.reading.files import ZIP, File, check_size, decode
from bayesmort.data.reading.headers import Heading, parse_heading, parse_headings
from bayesmort.data.reading.labels import text_of
from bayesmort.data.reading.numeric import is_number
from bayesmort.data.reading.options import Log, Options
from bayesmort.data.reading.publishers import Publisher, publisher_of, unpack_keys
from bayesmort.errors import BayesmortError, DataError, FileError, unknown

Row = Sequence[Any]

_SEARCHED_ROWS = 100
_WIDEST = 5_000
_CHUNK = 20_000
_BYTES_PER_CELL = 8


@dataclass
class Table:
    """Cells under a header. `body` has numbered columns, and the row numbers as its index."""

    file: str
    header: list[list[str]]
    body: pd.DataFrame
    #: Which row of `header` names the columns; the others group them or give their units.
    main: int = 0
    title: str = ""
    sheet: str = ""
    #: For text: the separator, and the number of fields in each row.
    separator: str = ""
    lengths: pd.Series | None = field(default=None, repr=False)

    @property
    def name(self) -> str:
        return f"{self.file}, sheet {self.sheet!r}" if self.sheet else self.file

    @property
    def names(self) -> list[str]:
        return self.header[self.main]

    @cached_property
    def description(self) -> str:
        """The text in which a publisher's patterns are searched."""
        lines = [
            self.file.rpartition("/")[2],
            self.title,
            *map(_line, [self.names, *self.body[:1].to_numpy()]),
        ]
        return "\n".join(filter(None, lines))

    @cached_property
    def publisher(self) -> Publisher:
        return publisher_of(self.description)

    def place(self, row: int, column: int) -> str:
        """``deaths.csv, row 7, column 'Age'``."""
        return f"{self.name}, row {row}, column {self.names[column] or column + 1!r}"


def _line(row: Iterable[object]) -> str:
    return " ".join(" ".join(map(text_of, row)).split())[:1000]


def tables_in(file: File, options: Options, log: Log) -> list[Table]:
    """The table of a file, or those of a workbook's sheets."""
    content = file.read()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError(f"{file.name} is an old or protected workbook. Save it as xlsx or CSV.")
    if content.startswith(ZIP):
        return _workbook(file.name, content, options)
    if content.startswith(b"PAR1"):
        return [frame_table(file.name, _parquet(file.name, content))]
    text, assumed = decode(file.name, content, options.encoding)
    if assumed:
        log.note(f"{file.name} is not UTF-8, and was read as Windows-1252.")
    del content
    return [_text_table(file.name, unpack_keys(text), options)]


def frame_table(name: str, frame: pd.DataFrame) -> Table:
    """A DataFrame, with its index as columns unless that only counts the rows."""
    levels = frame.columns.nlevels
    header = [
        [re.sub(r"^Unnamed: \d.*", "", text_of(cell)) for cell in frame.columns.get_level_values(i)]
        for i in range(levels)
    ]
    body = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=True)
    if frame.index.name is not None or not frame.index.identical(pd.RangeIndex(len(frame))):
        index = frame.index.set_names([None] * frame.index.nlevels).to_frame(index=False)
        body = pd.concat([index, body], axis=1, ignore_index=True)
        header = [[*map(text_of, frame.index.names), *row] for row in header]
    for column in body.columns[body.dtypes == "O"]:
        body[column] = body[column].map(lambda cell: cell if is_scalar(cell) else str(cell))
    return Table(name, header, body, main=levels - 1)


def _parquet(name: str, content: bytes) -> pd.DataFrame:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(content))
        about = file.metadata
        stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        check_size(name, max(stored, about.num_rows * about.num_columns * _BYTES_PER_CELL))
        return file.read().to_pandas()
    except BayesmortError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise FileError(f"Cannot read {name} as a Parquet file: {error}") from error


def _workbook(name: str, content: bytes, options: Options) -> list[Table]:
    sheets = _sheets(name, content, options.sheet)
    tables = []
    for sheet, rows in sheets.items():
        if (found := _find_header(list(rows.values())[:_SEARCHED_ROWS], options)) is not None:
            width = max(map(len, rows.values()))
            check_size(name, len(rows) * width * _BYTES_PER_CELL)
            cells = [[*row, *[None] * (width - len(row))] for row in rows.values()]
            table, start = _headed(name, cells, found[1], options)
            table.body = pd.DataFrame(cells[start:], list(rows)[start:], range(width), object)
            table.sheet = sheet
            tables.append(table)
    if not tables:
        raise _no_table(name, chain.from_iterable(rows.values() for rows in sheets.values()))
    tables = [table for table in tables if _has_values(table, options)] or tables[:1]
    if len(tables) > 1 and any(parse_heading(table.sheet) == Heading() for table in tables):
        names = ", ".join(repr(table.sheet) for table in tables)
        raise DataError(
            f"{name} has tables on several sheets ({names}). "
            f"Choose one, as in sheet={tables[0].sheet!r}."
        )
    return tables


def _has_values(table: Table, options: Options) -> bool:
    headings = (h for row in table.header for h in parse_headings(row, options.columns))
    return any(heading.holds_values for heading in headings)


def _sheets(name: str, content: bytes, wanted: str | None) -> dict[str, dict[int, Row]]:
    """The rows of each sheet that are not empty, by their numbers."""
    import openpyxl

    sheets: dict[str, dict[int, Row]] = {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(name, sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings(action="ignore"):  # about styles and other decoration
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            if wanted is not None and str(wanted) not in book.sheetnames:
                raise DataError(f"{name}: {unknown('sheet', wanted, book.sheetnames)}")
            size = 0
            for sheet in book.worksheets if wanted is None else [book[str(wanted)]]:
                sheet.reset_dimensions()
                rows = sheets[sheet.title] = {}
                for number, row in enumerate(sheet.values, 1):
                    check_size(name, size := size + len(row) * _BYTES_PER_CELL)
                    if any(cell is not None for cell in row):
                        rows[number] = row
    except BayesmortError:
        raise
    except Exception as error:  # openpyxl lets the errors of its zip and XML parsers through
        raise FileError(f"Cannot read {name} as an xlsx workbook: {error}") from error
    return sheets


def _lines(content: bytes, skip: int) -> Iterator[str]:
    return islice(io.TextIOWrapper(io.BytesIO(content), "utf-8"), skip, None)


def _rows(content: bytes, separator: str, skip: int = 0, *, strict: bool = False) -> Iterator[Row]:
    lines = _lines(content, skip)
    if separator == " ":
        return (line.replace('"', "").split() for line in lines)
    trimmed = (line.rstrip(" \n") + "\n" for line in lines)
    return csv.reader(trimmed, delimiter=separator, skipinitialspace=True, strict=strict)


def _text_table(name: str, text: str, options: Options) -> Table:
    # R leaves the column of row names out of the header.
    if (named := re.match(r'(".*)\n("1"([ \t,;]).*)', text[:100_000])) and (
        named[1].count(named[3]) + 1 == named[2].count(named[3])
    ):
        text = f"row{named[3]}{text}"
    content = text.encode(errors="replace")
    try:
        tops = {sep: list(islice(_rows(content, sep), _SEARCHED_ROWS)) for sep in "\t;,| "}
    except csv.Error as error:
        raise DataError(f"{name} is not a table, or has an unclosed quote: {error}.") from error
    found = {
        sep: at for sep, top in tops.items() if (at := _find_header(top, options, prose=sep == " "))
    }
    if not found:
        raise _no_table(name, _rows(content, " "))
    # Spaces also part the words within cells, so they count only where nothing else does.
    separator = max(found, key=lambda sep: (sep != " " and found[sep][0] > 1, found[sep][0]))
    table, start = _headed(name, tops[separator], found[separator][1], options)
    table.separator = separator
    if len(table.header) > 1 or table.title:  # the title keeps the commas that it was split at
        above = islice(io.StringIO(text[:100_000], newline=None), found[separator][1])
        table.title = "\n".join(filter(None, (_line([x]).strip('",; ') for x in above)))

    reader: Any = _rows(content, separator)
    for _ in islice(reader, start):
        pass
    skip = getattr(reader, "line_num", start)
    width, chunks, lengths = len(table.names), [], [np.zeros(0, int)]
    for rows in _fields(name, content, separator, skip, start):
        check_size(name, (sum(map(len, lengths)) + len(rows)) * width * _BYTES_PER_CELL // 2)
        chunk, length = _columns(rows, width)
        chunks.append(chunk)
        lengths.append(length)
    table.lengths = pd.Series(np.concatenate(lengths))
    table.lengths.index += start + 1
    if chunks:
        table.body = pd.concat(chunks).set_axis(table.lengths.index)
    return table


def _fields(
    name: str, content: bytes, separator: str, skip: int, start: int
) -> Iterator[pa.ListArray]:
    """The fields of each row after the first `skip` lines, or `start` rows, in chunks."""
    if separator == " " or b'"' not in content:
        source = _lines(content.replace(b'"', b""), skip)
        while chunk := list(islice(source, _CHUNK)):
            lines = pc.utf8_trim(pa.array(chunk, pa.large_string()), " \n")
            if separator == " ":
                yield pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines))
            else:
                yield pc.split_pattern(lines, separator)
        return
    rows: list[Row] = []
    try:
        for row in _rows(content, separator, skip, strict=True):
            rows.append(row)
            start += 1
            if len(rows) == _CHUNK:
                yield pa.array(rows, pa.list_(pa.large_string()))
                rows = []
    except csv.Error as error:
        raise DataError(f"{name}, row {start + 1}: a quote is misplaced ({error}).") from error
    if rows:
        yield pa.array(rows, pa.list_(pa.large_string()))


def _columns(rows: pa.ListArray, width: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Rows cut or padded to `width`, and their lengths without any empty fields beyond it."""
    offsets = rows.offsets.to_numpy()
    starts, lengths = offsets[:-1], np.diff(offsets)
    cells = pa.concat_arrays([rows.values, pa.array([""], pa.large_string())])
    columns = (cells.take(np.where(i < lengths, starts + i, offsets[-1])) for i in range(width))
    frame = pd.DataFrame(dict(enumerate(map(pd.arrays.ArrowStringArray, columns))))
    if (lengths > width).any():
        filled = np.append(0, np.cumsum(pc.binary_length(pc.ascii_trim_whitespace(cells))))
        cut = np.minimum(lengths, width)
        lengths = np.where(filled[starts + lengths] > filled[starts + cut], lengths, cut)
    return frame, lengths


def _find_header(
    rows: Sequence[Row], options: Options, *, prose: bool = False
) -> tuple[int, int] | None:
    """The number of known headings in the row most like a header, and its position.

    With `prose` the cells are words, so a sentence must not pass for a header.
    """
    best = None
    for i, row in enumerate(rows):
        if best and i > best[1] + 10 and best[0] > 2:
            break
        if not 2 <= len(row) <= _WIDEST or all(map(is_number, row)):
            continue
        headings = parse_headings(row, options.columns)
        roles = {heading.role for heading in headings}
        ages = sum(isinstance(heading.age, tuple) for heading in headings)
        years = sum(bool(heading.year) for heading in headings)
        matrix = best is None and not text_of(row[0]) and max(ages, years) > max(1, len(row) * 0.4)
        score = sum(heading != Heading() for heading in headings)
        if prose and not any(
            len(below) == len(row) and sum(is_number(c) or c == "." for c in below) * 2 >= len(row)
            for below in rows[i + 1 : i + 5]
        ):
            continue
        if (best is None or score > best[0]) and (
            ("age" in roles and not ages) or ("year" in roles and ages > 1) or matrix
        ):
            best = score, i
    return best


def _headed(name: str, rows: Sequence[Row], at: int, options: Options) -> tuple[Table, int]:
    """A table without a body, and the position at which that starts."""
    width = len(rows[at])
    above = [*map(text_of, rows[at - 1])] if at else []
    # The row above may group the columns, unless it is a title that was split at its commas.
    first = at - 1 if any(above) and (len(above) in (1, width) or not all(above)) else at
    last = at
    for below in rows[at + 1 : at + 2]:
        pairs = zip(below, parse_headings(below, options.columns), strict=True)
        said = [(cell, heading) for cell, heading in pairs if text_of(cell)]
        words = not any(re.search(r"\d", str(c)) and not (h.per or h.unit) for c, h in said)
        if words or (all(heading.year for _, heading in said) and not text_of(below[0])):
            last += 1
    header = [[*map(text_of, row), *[""] * width][:width] for row in rows[first : last + 1]]
    title = "\n".join(filter(None, map(_line, rows[:at])))
    return Table(name, header, pd.DataFrame(columns=range(width)), at - first, title), last + 1


def _no_table(name: str, rows: Iterable[Row]) -> DataError:
    first = next(filter(None, map(_line, rows)), None)
    if first is None:
        return DataError(f"{name} is empty.")
    return DataError(
        f"{name} has no header with a column of ages; it begins {first[:120]!r}. "
        "If the ages have another heading, name it, as in columns={'age': 'Alder'}."
    )
