"""Any file of time series to a table: text, Excel, CF NetCDF, USGS RDB or GRDC, by its content."""

import io
import re
import zipfile
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from warnings import catch_warnings

from hydroda.errors import DataError, unknown
from hydroda.readers.source import CatchmentSource
from hydroda.readers.tables.delimited import arrange, parse_table
from hydroda.readers.tables.table import Table
from hydroda.text_files import MOST_BYTES

_USGS_NO_VALUE = {"ice", "eqp", "ssn", "dis", "bkw", "mnt", "rat", "fld", "pr", "tst", "***"}
_USGS_HOURS_BEHIND = {
    "UTC": 0, "AST": 4, "HST": 10, "AKST": 9, "AKDT": 8,
    "EST": 5, "EDT": 4, "CST": 6, "CDT": 5, "MST": 7, "MDT": 6, "PST": 8, "PDT": 7
}  # fmt: skip


def open_table(
    path: Path, content: bytes, source: CatchmentSource, header: Sequence[str] = ()
) -> Table:
    if content.startswith(b"PK\x03\x04"):
        return _workbook(path, content, source.sheet, source.decimal)
    if content.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        from hydroda.readers.formats.cf import read_netcdf

        return read_netcdf(path, source)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(
            f"{path}: this is an old Excel file, or a locked one. Save it as .xlsx or CSV."
        )
    table = replace(parse_table(path, content, header, source.encoding), decimal=source.decimal)
    if "agency_cd" in table.header:
        return _usgs(table)
    return _grdc(table) if table.header[:2] == ["YYYY-MM-DD", "hh:mm"] else table


def _workbook(path: Path, content: bytes, sheet: str | None, decimal: str | None) -> Table:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(each.file_size for each in archive.infolist()) > MOST_BYTES:
                raise DataError(
                    f"{path}: unpacked, it passes the limit of {MOST_BYTES >> 20:,} MiB."
                )
        with (
            catch_warnings(action="ignore"),
            closing(
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            ) as book,
        ):
            if sheet is not None and sheet not in book.sheetnames:
                raise DataError(f"{path}: {unknown('sheet', sheet, book.sheetnames)}")
            sheets = {}
            for each in [book[sheet]] if sheet else book.worksheets:
                each.reset_dimensions()
                rows = (
                    ["" if cell is None else str(cell) for cell in row]
                    for row in each.iter_rows(values_only=True)
                )
                sheets[each.title] = [
                    (number, row) for number, row in enumerate(rows, 1) if "".join(row).strip()
                ]
    except (zipfile.BadZipFile, OSError, LookupError, ValueError, SyntaxError) as error:
        raise DataError(
            f"{path}: this is not an Excel workbook that can be read ({error})."
        ) from None
    # Notes and charts sit beside the data, on sheets with far fewer rows.
    longest = max(map(len, sheets.values()), default=0)
    if len(names := [name for name, rows in sheets.items() if 2 * len(rows) > longest]) > 1:
        raise DataError(
            f"{path} has several sheets of data: {', '.join(names)}. Name one under "
            "`catchment.sheet`."
        )
    found = [
        each for each in (sheets[names[0]] if names else []) if not "".join(each[1]).startswith("#")
    ]
    width = max((len(row) for _, row in found), default=0)
    table = arrange(
        path, [(number, row + [""] * (width - len(row))) for number, row in found], [], "row"
    )
    return replace(table, decimal=decimal)


def _usgs(table: Table) -> Table:
    """Parameter 00060 is the discharge in cfs, and statistic 00003 the daily mean."""
    flows = [name for name in table.header if re.fullmatch(r"(.*_)?00060(_00003)?", name)]
    if len(flows) != 1:
        return table
    header = [
        {flows[0]: "discharge [cfs]", f"{flows[0]}_cd": "flag"}.get(name, name)
        for name in table.header
    ]
    at, rows = table.header.index(flows[0]), table.rows
    for row in rows:
        row[at] = "" if row[at].strip().lower() in _USGS_NO_VALUE else row[at]
    if "tz_cd" in header and "datetime" in header:
        for row, zone in zip(rows, table.cells("tz_cd"), strict=True):
            offset = (
                f"-{_USGS_HOURS_BEHIND[zone]:02}:00" if zone in _USGS_HOURS_BEHIND else f" {zone}"
            )
            row[header.index("datetime")] += offset
    return replace(table, header=header, decimal=".")


def _grdc(table: Table) -> Table:
    flow = next((name for name in ("Value", "Calculated", "Original") if name in table.header), "")
    if area := re.search(r"Catchment area.*?:\s*(\d+\.?\d*)", table.about["comments"]):
        table.about["area_km2"] = area[1]
    names = {"YYYY-MM-DD": "date", flow: "discharge [m3/s]"}
    return replace(table, header=[names.get(name, name) for name in table.header], decimal=".")
