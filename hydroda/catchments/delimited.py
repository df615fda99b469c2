"""Delimited text to a table of cells that remembers its lines."""

import codecs
import csv
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hydroda.arrays import Floats
from hydroda.errors import DataError

_MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-"})
_PLAIN = re.compile(r"[0-9.+eE-]*")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def cells(self, column: str) -> list[str]:
        index = self.header.index(column)
        return [row[index].strip() for row in self.rows]

    def numbers(self, column: str) -> Floats:
        """The column's values, with NaN for cells that are marked as missing."""
        cells = self.cells(column)
        if _PLAIN.fullmatch("".join(cells)):
            with suppress(ValueError):  # a whole column at once; the loop below names a fault
                plain = np.array([cell or "nan" for cell in cells], dtype=float)
                if not np.isinf(plain).any():
                    return plain
        values = []
        for row, cell in enumerate(cells):
            if _NUMBER.fullmatch(cell) and abs(value := float(cell)) < 1e300:
                values.append(value)
            elif cell.lower() in _MISSING:
                values.append(np.nan)
            else:
                raise DataError(
                    f"{self.where(row)}: {cell!r} in column '{column}' is not a number. Write "
                    "numbers with a decimal point, and leave a missing value empty."
                )
        return np.array(values)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise DataError(f"{path}: no such file.") from None
    except OSError as error:
        raise DataError(f"{path}: cannot be read ({error.strerror}).") from None


def decode(path: Path, content: bytes) -> str:
    """UTF-8, or UTF-16 where a byte-order mark says so."""
    marked = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if marked else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise DataError(f"{path}, line {line}: this is not UTF-8 text. Save it as UTF-8.") from None
    if "\0" in text:
        raise DataError(f"{path}: this is not UTF-8 text. Save it as UTF-8.")
    return text


def parse_table(path: Path, content: bytes, header_given: Sequence[str] = ()) -> Table:
    """Split on the header's delimiter. Blank lines, and lines that start with `#`, are skipped."""
    lines = [
        "\n" if line.lstrip().startswith("#") else line
        for line in io.StringIO(decode(path, content), newline=None)
    ]
    first = next((line for line in lines if line.strip(" \t\n,;")), "")
    delimiter = max("\t;,|", key=re.sub(r'"[^"]*"', "", first).count)
    if delimiter not in first and " " in first.strip():
        delimiter, lines = " ", [line.strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        found = [(reader.line_num, row) for row in reader if "".join(row).strip()]
    except csv.Error as error:
        raise DataError(f"{path}, line {reader.line_num}: broken quoting ({error}).") from None
    found[:0] = [(0, list(header_given))] * bool(header_given)
    if len(found) < 2:
        raise DataError(f"{path}: there are no rows of data under a header.")

    header = [name.strip() for name in found[0][1]]
    width = max(index for index, name in enumerate(header) if name) + 1
    for line, row in found[1:]:
        if len(row) != len(header) and (len(row) < width or "".join(row[width:]).strip()):
            raise DataError(
                f"{path}, line {line}: {len(row)} values, but the header "
                f"{f'on line {found[0][0]}' if found[0][0] else 'given'} names {width}."
            )
    numbers, rows = zip(*found[1:], strict=True)
    return Table(path, header[:width], list(rows), list(numbers))
