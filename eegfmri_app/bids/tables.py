"""Tables, as people and spreadsheets save them."""

import csv
import difflib
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from eegfmri_app.arrays import Floats
from eegfmri_app.bids.limits import TABLE_MB
from eegfmri_app.bids.numbers import is_missing, parse_number
from eegfmri_app.bids.text import read_text
from eegfmri_app.errors import DataError

_Row: TypeAlias = tuple[int, list[str]]  # a line's number, and its cells

_SPACES = " "
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", _SPACES: "spaces"}
_HEADER_WITHIN = 30  # lines that are not empty
_BLANKS = " \t\u200b\u200e\u200f\u202f\u3000"


@dataclass(frozen=True)
class Table:
    """Cells as text, by column, with the line that each row came from."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    separator: str

    def text(self, column: str) -> list[str | None]:
        """None for an empty cell or `n/a`, and all through a column that is not there."""
        cells = self.columns.get(column, [""] * len(self.lines))
        return [None if cell.casefold() in ("", "n/a", "#n/a") else cell for cell in cells]

    def numbers(self, column: str) -> Floats:
        """(rows,) with NaN for what is missing. A cell that is no number, or two, is an error."""
        cells = self.columns.get(column, [""] * len(self.lines))
        readings = {}
        for mark in ".," if any("," in cell for cell in cells) else ".":
            values = [np.nan if is_missing(cell) else parse_number(cell, mark) for cell in cells]
            if None not in values:
                readings[mark] = np.array(values, float)
        if not readings:
            raise self._not_numbers(column)
        if len(readings) == 1 or np.array_equal(readings["."], readings[","], equal_nan=True):
            return next(iter(readings.values()))
        if mark_elsewhere := self._decimal_mark():
            return readings[mark_elsewhere]
        row = next(row for row, cell in enumerate(cells) if "," in cell)
        raise self.error(
            row,
            f"{column} {cells[row]!r} could be {readings[','][row]:g} or {readings['.'][row]:g}. "
            "Write decimals with a point, and thousands without a mark.",
        )

    def refuse_misspelt(self, optional: Sequence[str], others: Sequence[str] = ()) -> None:
        """Raise if a column seems meant as one of `optional`, since it would go unread."""
        for name in sorted(self.columns.keys() - {*optional, *others}):
            if close := difflib.get_close_matches(name.casefold(), optional, 1, 0.6):
                raise DataError(f"{self.path} has a column {name!r}. Did you mean {close[0]!r}?")

    def error(self, row: int, message: str) -> DataError:
        return DataError(f"{self.path}, line {self.lines[row]}: {message}")

    def _decimal_mark(self) -> str | None:
        """The mark that some other cell proves, where `1,234` alone would not tell."""
        cells = {cell for column in self.columns.values() for cell in column}
        readable = [{m for m in ".," if parse_number(cell, m) is not None} for cell in cells]
        proven = {marks.pop() for marks in readable if len(marks) == 1}
        return proven.pop() if len(proven) == 1 else None

    def _not_numbers(self, column: str) -> DataError:
        cells = self.columns[column]
        for row, cell in enumerate(cells):
            if not is_missing(cell) and all(parse_number(cell, mark) is None for mark in ".,"):
                return self.error(row, f"{column} is {cell[:40]!r}. Write a plain number, or n/a.")
        row = next(row for row, cell in enumerate(cells) if "," in cell)
        mixed = f"{column} is {cells[row]!r}, but other rows have a decimal point. Use points."
        return self.error(row, mixed)


def read_cells(path: Path, required: Sequence[str] = (), optional: Sequence[str] = ()) -> Table:
    """Find the separator and the header, and read what is under it.

    Columns among `required` and `optional` are recognised in any case and spacing, and come out
    under those names. The others keep their own.
    """
    lines = unicodedata.normalize("NFC", read_text(path, TABLE_MB)).replace("\xa0", " ").split("\n")
    known = {_key(name): name for name in (*required, *optional)}
    separator, (header_line, header) = _find_header(path, lines, required, known)
    names = [known.get(_key(cell), cell) for cell in header]
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise DataError(f"{path}, line {header_line}: two columns are called {repeated[0]!r}.")
    rows = [
        (number, _fitted(path, (number, cells), len(names), separator))
        for number, cells in _rows(lines, separator)
        if number > header_line and cells != header and not _is_remark(cells, len(names))
    ]
    columns = {name: [cells[i] for _, cells in rows] for i, name in enumerate(names) if name}
    return Table(path, columns, [number for number, _ in rows], separator)


def read_table(
    path: Path, required: Sequence[str] = (), optional: Sequence[str] = ()
) -> pd.DataFrame:
    """A table whose columns of numbers are numbers, with NaN for `n/a`."""
    table = read_cells(path, required, optional)
    table.refuse_misspelt(optional, required)

    def values(name: str) -> Floats | list[str | None]:
        cells = (cell for cell in table.columns[name] if not is_missing(cell))
        if any(parse_number(c, ".") is None and parse_number(c, ",") is None for c in cells):
            return table.text(name)
        numbers = table.numbers(name)
        whole = all(re.fullmatch(r"-?\d{1,15}", cell) for cell in table.columns[name])
        return numbers.astype(int) if whole else numbers

    return pd.DataFrame({name: values(name) for name in table.columns})


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", name).casefold()


def _split(line: str, separator: str) -> list[str]:
    """One line's cells. A quote that never closes is a character like any other."""
    if separator == _SPACES:
        line = line.replace("\t", " ").strip()
    if '"' in line:
        try:
            options = {"delimiter": separator, "skipinitialspace": True, "strict": True}
            return next(csv.reader([line], **options))  # type: ignore[arg-type]
        except csv.Error:
            pass
    return line.split(None if separator == _SPACES else separator)


def _rows(lines: Sequence[str], separator: str) -> Iterator[_Row]:
    """The rows that hold anything, without the empty cells at their ends."""
    opens = re.compile(f'(^|{re.escape(separator)})"([^"]|"")*$')
    index = 0
    while index < len(lines):
        line, number = lines[index], index + 1
        index += 1
        if '"' in line and line.count('"') % 2 and opens.search(line):
            # A spreadsheet's cell with line breaks closes before the next separator.
            for end in range(index, min(index + 20, len(lines))):
                inside = lines[end].replace('""', "").partition('"')
                if separator in inside[0] and (separator == "\t" or not inside[1]):
                    break
                if inside[1]:
                    line, index = " ".join([line, *lines[index : end + 1]]), end + 1
                    break
        cells = [cell.strip(_BLANKS) for cell in _split(line, separator)]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _find_header(
    path: Path, lines: Sequence[str], required: Sequence[str], known: dict[str, str]
) -> tuple[str, _Row]:
    """The separator and row that show most of the known names, else the first full row."""
    best: tuple[int, str, _Row] | None = None
    for separator in _SEPARATORS:
        rows = list(islice(_rows(lines, separator), _HEADER_WITHIN))
        width = np.median([len(cells) for _, cells in rows] or [0])
        for row in rows:
            names = {known[key] for key in map(_key, row[1]) if key in known}
            if required:
                score = len(names) if names.issuperset(required) else 0
            else:
                score = int(len(row[1]) >= width > 1 and not row[1][0].startswith("#"))
            # Spaces would also find `value` in a tab-separated column "cue value".
            cuts_names = best is not None and separator == _SPACES and len(row[1]) != width
            if score > (best[0] if best else 0) and not cuts_names:
                best = score, separator, row
    if best is not None:
        return best[1:]
    first = next(_rows(lines, "\t"), None)
    if first is not None and not required:
        return "\t", first
    found = f"its first line is {lines[first[0] - 1][:80]!r}" if first else "it is empty"
    wanted = f" with the columns {', '.join(required)}" * bool(required)
    raise DataError(f"{path} needs a header{wanted}, separated by tabs, but {found}.")


def _is_remark(cells: list[str], width: int) -> bool:
    ruler = all(re.fullmatch(r"[-=:_]{3,}|", cell) for cell in cells)
    return ruler or (len(cells) < width and bool(re.match(r"#(\s|$)", cells[0])))


def _fitted(path: Path, row: _Row, width: int, separator: str) -> list[str]:
    number, cells = row
    if separator == "\t" and len(cells) < width and len(" ".join(cells).split()) == width:
        cells = " ".join(cells).split() if len(cells) == 1 else cells  # typed with spaces
    if len(cells) > width or (separator == _SPACES and len(cells) < width):
        raise DataError(
            f"{path}, line {number}: {len(cells)} cells, separated by {_SEPARATORS[separator]}, "
            f"under a header of {width}. Separate cells by single tabs, with n/a in empty ones."
        )
    return cells + [""] * (width - len(cells))
