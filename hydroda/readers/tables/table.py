"""A table of cells that remembers its lines, and the numbers in it however they are written."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from hydroda.arrays import Floats
from hydroda.errors import DataError

_MARKS_OF_A_GAP = "na n/a n.a. #n/a #na #nv nan null none missing nd m ? . - -- --- – —"
MISSING = frozenset(["", *_MARKS_OF_A_GAP.split()])
ROWS_SAMPLED = 2000  # to find the decimal mark
_LARGEST = 1e300
_PLAIN = re.compile(r"[0-9.+eE-]*")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_FLAGGED = re.compile(r"(.*?\d)\s*([A-JL-Za-jl-z](?::[a-z])?|[*?!#]+|[(\[]\w+[)\]])")
_SPACED = re.compile(r"[+-]?\d{1,3}([ '\u2019\u00a0\u202f\u2009]\d{3})+([.,]\d+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
_DECIMAL = {mark: re.compile(rf"[+-]?\d*\{mark}\d*([eE][+-]?\d+)?") for mark in ".,"}


@dataclass(frozen=True)
class Table:
    """`lines` count its `place`s: lines of text, rows of a sheet. `about` is what its top says."""

    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    decimal: str | None = None
    place: str = "line"
    about: dict[str, str] = field(default_factory=dict)
    time_column: str | None = None

    def where(self, row: int) -> str:
        return f"{self.path}, {self.place} {self.lines[row]}"

    def cells(self, column: str) -> list[str]:
        index = self.header.index(column)
        return [row[index].strip() for row in self.rows]

    def numbers(self, column: str, flagged: bool = False) -> Floats:
        """With NaN for cells that are marked as missing. If `flagged`, as in `12.3 e`."""
        return self._parse_numbers(self.cells(column), column, flagged)

    def _parse_numbers(self, cells: list[str], column: str, flagged: bool) -> Floats:
        if _PLAIN.fullmatch("".join(cells)) and self._mark_of(cells) != ",":
            with suppress(ValueError):  # a whole column at once; the loop below names a fault
                plain = np.array([cell or "nan" for cell in cells], dtype=float)
                if not (np.abs(plain) > _LARGEST).any():
                    return plain
        bare = [_bare(cell, flagged) for cell in cells]
        mark = self._mark_of(bare)
        values = np.full(len(cells), np.nan)
        for row, text in enumerate(bare):
            if text.lower() in MISSING:
                continue
            if mark is None and "," in text and _GROUPED["."].fullmatch(text):
                raise DataError(
                    f"{self.where(row)}: in {text!r} the comma may mark decimals or thousands. Set "
                    "`catchment.decimal` to ',' or '.'."
                )
            other = "." if mark == "," else ","
            text = text.replace(other, "") if _GROUPED[mark or "."].fullmatch(text) else text
            number = text.replace(",", ".")
            if other in text or not _NUMBER.fullmatch(number) or abs(float(number)) > _LARGEST:
                like = " with a decimal comma, like the rest" if mark == "," else ""
                raise DataError(
                    f"{self.where(row)}: {cells[row]!r} in column '{column}' is not a "
                    f"number{like}. "
                    "Correct it, or leave it empty if it is missing."
                )
            values[row] = float(number)
        return values

    def flags(self, column: str) -> list[str]:
        """What follows each number."""
        return [
            found[2].strip("()[]") if (found := _FLAGGED.fullmatch(cell)) else ""
            for cell in self.cells(column)
        ]

    def _mark_of(self, cells: list[str]) -> str | None:
        return self.decimal or _mark_shown(cells) or self._mark

    @cached_property
    def _mark(self) -> str | None:
        """For a column that does not show its own."""
        shown = {
            _mark_shown([cell.strip() for cell in column]) for column in self._sampled_columns()
        } - {None}
        return shown.pop() if len(shown) == 1 else None

    def _sampled_columns(self) -> list[list[str]]:
        return [list(column) for column in zip(*self.rows[:ROWS_SAMPLED], strict=False)]


def _bare(cell: str, flagged: bool) -> str:
    cell = cell.replace("−", "-").lstrip("'")
    if flagged and (found := _FLAGGED.fullmatch(cell)):
        cell = found[1]
    return re.sub(r"[^\d.,+-]", "", cell) if _SPACED.fullmatch(cell) else cell


def _mark_shown(cells: list[str]) -> str | None:
    """The decimal mark of the first cell that can be read in one way only."""
    for cell in cells:
        if "." in cell or "," in cell:
            ways = [
                mark
                for mark in ".,"
                if _DECIMAL[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell)
            ]
            if len(ways) == 1 and cell != ".":
                return ways[0]
    return None
