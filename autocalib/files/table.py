"""CSV tables as loggers and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from autocalib.errors import InputError
from autocalib.files.numbers import PlainCells, plain_cells, plain_numbers
from autocalib.files.text import read_text, write_text

MAX_TABLE_BYTES = 2 << 30

_SEPARATORS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 50  # lines
_UNQUOTED = "\x1f"  # separates the cells of a quoted file once it is parsed
_BLANK = " \t\xa0"
_UNIT = re.compile(r"(.+?)\s*[\[(]((?!\d+[\])])[^\[\]()]*)[\])]")  # but finger[2] is a name
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_SUMMARY = re.compile(
    r"((grand|sub) ?)?totals?|sum(me)?|gesamt|ergebnis|average|avg|mean|mittelwert|median|count|st?d(ev)?",
    re.IGNORECASE,
)
_NO_VALUE = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"})


@dataclass(frozen=True)
class Table:
    """A table whose cells are parsed on demand.

    `units` holds what a header gives in brackets, as in `x [mm]`. `rows` counts as an editor does.
    """

    path: Path
    names: tuple[str, ...]
    units: tuple[str, ...]
    lines: Sequence[str]
    rows: Sequence[int]
    separator: str
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> int | None:
        """Return the index of the column with this lower-case name, in whatever case it is written."""
        found = [index for index, own in enumerate(self.names) if own.lower() == name]
        if len(found) > 1:
            raise InputError(self.path, f"two columns are named '{name}'", "Remove or rename one.")
        return found[0] if found else None

    def require(self, name: str) -> int:
        """Return the index of a column that must be there."""
        index = self.find(name)
        if index is None:
            has = ", ".join(filter(None, self.names[:16]))
            raise InputError(self.path, f"has no column '{name}'", f"Add it; the header has {has}.")
        return index

    def error(self, line: int, column: int, problem: str, cure: str) -> InputError:
        """Return an error about one cell."""
        return InputError(self.path, f"row {self.rows[line]}, column '{self.names[column]}': {problem}", cure)

    def cells(self, column: int) -> list[str]:
        """Return a column's cells without their padding."""
        if self.plain is not None and column < len(self.plain.leading):
            return list(map(str.strip, self.plain.leading[column]))
        return [line.split(self.separator, column + 1)[column].strip() for line in self.lines]

    def labels(self, column: int) -> list[str]:
        """Return a column of names, none of which may be empty."""
        cells = self.cells(column)
        if "" in cells:
            raise self.error(cells.index(""), column, "the cell is empty", "Fill it in, or delete the row.")
        names = {cell: _unguard(cell) for cell in set(cells)}
        return [names[cell] for cell in cells]

    def numbers(self, columns: Sequence[int]) -> NDArray[np.float64]:
        """Return columns as (rows, columns) numbers, with NaN for a cell without a value."""
        if not self.lines or not columns:
            return np.zeros((len(self), len(columns)))
        if self.plain is not None and min(columns) >= len(self.plain.leading):
            return self.plain.numbers[:, np.subtract(columns, len(self.plain.leading))]
        if self.separator == "," and len(columns) == 1:
            alone = plain_numbers(self.cells(columns[0]), 1)
            if alone is not None:
                return alone
        try:
            return np.loadtxt(self.lines, delimiter=self.separator, usecols=columns, comments=None, ndmin=2)
        except ValueError:
            return self._numbers_by_cell(columns)

    @cached_property
    def plain(self) -> PlainCells | None:
        """All cells, if the table is the usual one: a stamp, perhaps some names, and plain numbers."""
        return plain_cells(self.lines, len(self.names)) if self.separator == "," else None

    def _numbers_by_cell(self, columns: Sequence[int]) -> NDArray[np.float64]:
        values = np.empty((len(self), len(columns)))
        has_point, commas = False, []
        for line, text in enumerate(self.lines):
            cells = text.split(self.separator)
            numbers = []
            for column in columns:
                cell = cells[column].strip()
                has_point = has_point or "." in cell
                if "," in cell:
                    commas.append((line, column, cell))
                try:
                    numbers.append(parse_number(cell))
                except ValueError:
                    cure = "Write a plain number, without a unit or thousands separators."
                    raise self.error(line, column, f"{cell[:40]!r} is not a number", cure) from None
            values[line] = numbers
        if has_point and commas:
            line, column, cell = commas[0]
            problem = f"{cell!r} has a comma where other cells have a decimal point"
            raise self.error(line, column, problem, "Use one decimal mark, and no thousands separators.")
        return values


def parse_number(cell: str) -> float:
    """Return a cell's number, written with a decimal point or comma; NaN if it says there is none."""
    if cell.lower() in _NO_VALUE:
        return math.nan
    if "_" in cell:
        raise ValueError(cell)
    return float(cell.replace(",", ".").replace("−", "-"))


def read_table(path: Path, key_columns: Collection[str]) -> Table:
    """Read a table whose header is the first row that has one of `key_columns` (lower case)."""
    notes: list[str] = []
    text = read_text(path, MAX_TABLE_BYTES, notes)
    lines = (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).split("\n")
    start, separator = _find_header(path, lines, key_columns)
    lines[start] = (
        lines[start].lstrip("#% ") if lines[start].lstrip().startswith(("#", "%")) else lines[start]
    )
    rows, lines = list(range(start + 1, len(lines) + 1)), lines[start:]
    if '"' in text or separator == " ":
        parsed = _parse(path, lines, start + 1, separator)
        rows, lines = [row for row, _ in parsed], [_UNQUOTED.join(cells) for _, cells in parsed]
        separator = _UNQUOTED
    header = [_split_unit(cell) for cell in lines[0].split(separator)]
    while header and not header[-1][0]:
        header.pop()
    if not header:
        raise InputError(path, f"row {start + 1}: the header is empty", "Check its quotation marks.")
    rows, lines, blank = rows[1:], lines[1:], separator + _BLANK
    while lines and (not lines[-1].strip(blank) or _is_summary(lines[-1], separator)):
        row = rows.pop()
        if lines.pop().strip(blank):
            notes.append(f"{path.name}: row {row} sums up the others, and was skipped.")
    names, units = zip(*header, strict=True)
    table = Table(path, names, units, lines, rows, separator, tuple(notes))
    return _without_other_rows(table) if table.plain is None else table


def _without_other_rows(table: Table) -> Table:
    """Return a table without its empty rows and comments."""
    separator, width = table.separator, len(table.names)
    is_kept = [
        # The first test alone settles nearly every row.
        (line.count(separator) == width - 1 and line[-1:].isalnum())
        or _is_data(table.path, row, line, separator, width)
        for row, line in zip(table.rows, table.lines, strict=True)
    ]
    return replace(
        table, lines=list(compress(table.lines, is_kept)), rows=list(compress(table.rows, is_kept))
    )


def _is_data(path: Path, row: int, line: str, separator: str, width: int) -> bool:
    """Whether a row is neither empty nor a comment. One of the wrong width is an error."""
    cells = line.split(separator)
    if not line.strip(separator + _BLANK) or (line.lstrip().startswith("#") and len(cells) != width):
        return False
    if len(cells) != width:
        _check_width(path, row, cells, width)
    return True


def _is_summary(line: str, separator: str) -> bool:
    """Whether a row is a spreadsheet's total or average: that word, and nothing else but numbers."""
    cells = [cell.strip() for cell in line.split(separator)]
    words = [cell.rstrip(":") for cell in cells if cell[:1].isalpha() and cell.lower() not in _NO_VALUE]
    return len(words) == 1 and bool(_SUMMARY.fullmatch(words[0]))


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    """Write a CSV table: numbers exactly, NaN as an empty cell, and text that no spreadsheet will run."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_format, header))
    writer.writerows(map(_format, row) for row in rows)
    write_text(path, stream.getvalue())


def _format(cell: str | float) -> str:
    if isinstance(cell, str):
        return f"'{cell}" if _FORMULA.match(cell) else cell
    return "" if math.isnan(cell) else repr(float(cell))


def _unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _split_unit(cell: str) -> tuple[str, str]:
    name = _unguard(cell.strip())
    with_unit = _UNIT.fullmatch(name)
    return (with_unit[1], with_unit[2].strip()) if with_unit else (name, "")


def _find_header(path: Path, lines: Sequence[str], key_columns: Collection[str]) -> tuple[int, str]:
    """Return the header's index and separator; a space separates only where nothing else does."""
    for separators in (_SEPARATORS[:-1], _SEPARATORS[-1:]):
        for index, line in enumerate(lines[:_HEADER_WITHIN]):
            for separator in sorted(separators, key=line.count, reverse=True):
                cells = line.lstrip("#% ").split(separator)
                names = [name for cell in cells if (name := _split_unit(cell.strip(' "'))[0].lower())]
                if len(names) > 1 and any(name in key_columns for name in names):
                    return index, separator
    keys = " or ".join(f"'{key}'" for key in key_columns)
    first = next((line.strip() for line in lines if line.strip()), None)
    if first is None:
        raise InputError(path, "is empty", "Record again, or delete the file.")
    raise InputError(
        path, f"has no header with a column {keys} (it starts {first[:40]!r})", "Add or rename it."
    )


def _parse(path: Path, lines: list[str], first_row: int, separator: str) -> list[tuple[int, list[str]]]:
    stripped = (f"{line.strip(' ')}\n" for line in lines)
    reader = csv.reader(stripped, delimiter=separator, skipinitialspace=True)
    parsed, row = [], first_row
    try:
        for cells in reader:
            parsed.append((row, [cell.replace("\n", " ") for cell in cells]))
            row = first_row + reader.line_num
    except csv.Error as error:
        raise InputError(path, f"row {row}: {error}", "Close the quotation mark that opens there.") from error
    return parsed


def _check_width(path: Path, row: int, cells: list[str], width: int) -> None:
    problem = f"row {row} has {len(cells)} cells, and the header has {width}"
    if len(cells) < width:
        raise InputError(path, problem, "Complete the row, or delete it if the file was cut off there.")
    if any(cell.strip() for cell in cells[width:]):
        raise InputError(path, problem, "Name every column; with decimal commas, separate the cells by ';'.")
