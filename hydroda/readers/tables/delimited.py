"""Delimited text to a table: its delimiter, and its header among titles, comments and units."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from hydroda.core.units import is_unit
from hydroda.errors import DataError
from hydroda.readers.tables.table import MISSING, Table
from hydroda.text_files import decode

Numbered = list[tuple[int, list[str]]]
_TOP = 400  # lines in which the header is looked for
_VALUE = re.compile(
    r"['\s]*([+\u2212-]?[.,]?\d[\d.,:/ TZeE+-]*"
    r"|\d+[ ./-]\w+[ ./-]+\d+.*|[A-Za-z]{3,9}\.? \d+,? \d+.*)"
)
_SUMMARY = re.compile(r"(total|sum|mean|average|min(imum)?|max(imum)?):?", re.I)
_NO_UNIT = re.compile(r"|-+|\d+[sdn]|(utc|gmt|date|(yy|dd|mm|tt|jj|aa|hh)[ymdtjahs ./:-]{3,})")


def parse_table(
    path: Path, content: bytes, header_given: Sequence[str] = (), encoding: str | None = None
) -> Table:
    """Blank lines, and lines that start with `#`, are skipped."""
    lines = list(io.StringIO(decode(path, content, encoding), newline=None))
    comments = {
        number: line.lstrip()[1:]
        for number, line in enumerate(lines[:_TOP], 1)
        if _is_comment(line)
    }
    lines = ["\n" if _is_comment(line) else line for line in lines]
    if not (delimiter := _delimiter(lines)):
        lines = [re.sub(r"\s+", " ", line.strip()) for line in lines]
    reader = csv.reader(lines, delimiter=delimiter or " ", skipinitialspace=True, strict=True)
    try:
        rows = [(reader.line_num, row) for row in reader if "".join(row).strip()]
    except csv.Error as error:
        raise DataError(f"{path}, line {reader.line_num}: broken quoting ({error}).") from None
    remarks = [(number, text.split(delimiter or None)) for number, text in comments.items()]
    if not delimiter:
        rows = _rejoined(rows, header_given)
        remarks = _rejoined(remarks, ())
    if header_given:
        rows.insert(0, (0, list(header_given)))
    table = arrange(path, rows, remarks)
    table.about["comments"] = "".join(comments.values())
    return table


def _is_comment(line: str) -> bool:
    text = line.lstrip()
    return text.startswith(("#", "%", "//")) and text[:4].upper() != "#N/A"


def _delimiter(lines: list[str]) -> str:
    """The first that most rows, and a line with words, have equally often. Otherwise spaces."""
    filled = [re.sub(r'"[^"]*"', "x", line) for line in lines[: 2 * _TOP] if line.strip(" \t\n,;")]
    body = filled[len(filled) // 2 :]
    worded = [
        line for line in filled if re.search(r"[^\W\d_T]", line) and not line.lstrip()[0].isdigit()
    ]
    for delimiter in "\t;|,":
        counts = Counter(line.count(delimiter) for line in body)
        if (
            body
            and counts[0] <= len(body) / 2
            and (not worded or any(delimiter in line for line in worded))
        ):
            usual = counts.most_common(1)[0][0]
            spaced = median(len(line.split()) for line in body) > 2 and not any(
                f"{delimiter} " in line or f" {delimiter}" in line for line in body
            )
            if not spaced or not worded or any(line.count(delimiter) >= usual for line in worded):
                return delimiter
    return ""


def _rejoined(rows: Numbered, header_given: Sequence[str]) -> Numbered:
    """Spaces also part a name from its unit, and a date from its time of day."""
    names, joined = len(header_given), []
    for number, row in rows:
        if not _is_data(row):
            together = re.findall(
                r"[^\s\[(]+\s*[\[(][^\])]*[\])]|[\[(][^\])]*[\])]|\S+", " ".join(row)
            )
            row = together if any(cell.startswith(("[", "(")) for cell in row) else row
            names = len(row) if not _is_units(row) else names
        elif len(row) == names + 1:
            at = next((i for i, cell in enumerate(row) if i and re.match(r"\d\d?:\d\d", cell)), 0)
            if at:
                row = [*row[: at - 1], f"{row[at - 1]} {row[at]}", *row[at + 1 :]]
        joined.append((number, row))
    return joined


def _is_data(row: list[str]) -> bool:
    return any(_VALUE.fullmatch(cell.strip()) for cell in row)


def _is_units(row: list[str]) -> bool:
    cells = [cell.strip().strip("[]()").lower() for cell in row]
    known = [is_unit(cell) and len(cell) > 1 for cell in cells]
    plain = [bool(_NO_UNIT.fullmatch(cell)) for cell in cells]
    return all(plain) or (any(known) and 2 * (sum(known) + sum(plain)) > len(cells))


def _is_header(row: list[str]) -> bool:
    names = [cell for cell in row if cell.strip().lower() not in MISSING]
    return len(names) > 1 and not _is_data(row) and not _is_units(row)


def _is_footer(row: list[str]) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    return bool(_SUMMARY.fullmatch(cells[0])) or (len(cells) == 1 and not _is_data(row))


def arrange(path: Path, rows: Numbered, remarks: Numbered, place: str = "line") -> Table:
    """The header is the first row of names with data under it, or else the comment above the data.

    Where nothing looks like data, as in a list of names, it is the first row.
    """
    if len(rows) < 2 and not (rows and remarks):
        raise DataError(f"{path}: there are no rows of data under a header.")
    top, first = 0, 1
    for index, (_, row) in enumerate(rows[:_TOP]):
        below = index + 1
        while below < len(rows) and _is_units(rows[below][1]):
            below += 1
        under = [each for _, each in rows[below : below + 3]]
        if _is_header(row) and under and all(map(_is_data, under)):
            top, first = index, below
            break
    else:
        above = [each for each in remarks if each[0] < rows[0][0] and _is_header(each[1])]
        if _is_data(rows[0][1]) and above and len(above[-1][1]) == len(rows[0][1]):
            rows = [above[-1], *rows]
    (line, header), body = rows[top], rows[first:]
    while len(body) > 1 and len(header) > 2 and _is_footer(body[-1][1]):
        body.pop()
    if not body:
        raise DataError(f"{path}: there are no rows of data under a header.")

    header = [" ".join(name.split()) for name in header]
    between = rows[top + 1 : first] + [
        each
        for each in remarks
        if line < each[0] < body[0][0] and len(each[1]) == len(header) and _is_units(each[1])
    ]
    for _, units in between:
        # Spaces leave no empty cell, so a shorter row of units is taken to skip the time.
        if is_unit(units[0].strip("[]() ")):
            units = [""] * (len(header) - len(units)) + units
        for index, unit in enumerate(each.strip().strip("[]()") for each in units[: len(header)]):
            if (
                header[index]
                and not _NO_UNIT.fullmatch(unit.lower())
                and not header[index].endswith((")", "]"))
            ):
                header[index] += f" [{unit}]"
    width = max(index for index, name in enumerate(header) if name) + 1
    for number, row in body:
        if len(row) != width and (len(row) < width or "".join(row[width:]).strip()):
            raise DataError(
                f"{path}, {place} {number}: {len(row)} values, but the header "
                f"{f'on {place} {line}' if line else 'given'} names {width}."
            )
    numbers, cells = zip(*body, strict=True)
    return Table(path, header[:width], list(cells), list(numbers), place=place)
