"""Reading the tables of a distributed catchment's cells and reaches."""

import numpy as np

from hydroda.arrays import Floats, Ints
from hydroda.core.network import Network
from hydroda.errors import DataError
from hydroda.readers.tables.table import Table

_LEAST_OF_OPTIONAL_COLUMNS = {
    "latitude": -90,
    "longitude": -360,
    "elevation_m": -500,
    "soil_depth_m": 1e-3,
}


def _column(table: Table, name: str) -> str:
    for header in table.header:
        if header.lower() == name:
            return header
    raise DataError(f"{table.path} needs a column `{name}`; it has {', '.join(table.header)}.")


def _has_column(table: Table, name: str) -> bool:
    return name in map(str.lower, table.header)


def _numbers_at_least(table: Table, name: str, least: float) -> Floats:
    values = table.numbers(_column(table, name))
    if (wrong := ~(values >= least)).any():
        raise DataError(
            f"{table.where(int(wrong.argmax()))}: `{name}` must be a number of at least {least:g}."
        )
    return values


def _rows_by_name(table: Table, name: str) -> dict[str, int]:
    row_of: dict[str, int] = {}
    for row, label in enumerate(table.cells(_column(table, name))):
        if not label or row_of.setdefault(label, row) != row:
            raise DataError(f"{table.where(row)}: the {name} '{label}' is empty, or listed twice.")
    return row_of


def _referenced_rows(table: Table, name: str, row_of: dict[str, int], what: str) -> Ints:
    """The row that each entry of a column names; -1 for an empty `downstream`."""
    labels = table.cells(_column(table, name))
    for row, label in enumerate(labels):
        if label not in row_of and (label or name != "downstream"):
            raise DataError(
                f"{table.where(row)}: `{name}` is '{label}', and there is no such {what}."
            )
    return np.array([row_of.get(label, -1) for label in labels])


def read_network(cells: Table, reaches: Table | None) -> Network:
    """Build a catchment's network from its tables.

    Args:
        cells: With the columns `cell` and `area_km2`, and `reach` if there are `reaches`.
        reaches: With the columns `reach` and `downstream`. Without this table each cell is a reach,
            and `cells` has the column `downstream`.

    Raises:
        DataError: If a name is unknown or repeated, or the reaches are not one tree.
    """
    names = _rows_by_name(cells, "cell")
    area = _numbers_at_least(cells, "area_km2", 1e-12)
    table, kind = (reaches, "reach") if reaches else (cells, "cell")
    row_of = _rows_by_name(table, kind)
    reach_of_cell = (
        _referenced_rows(cells, "reach", row_of, "reach") if reaches else np.arange(len(names))
    )
    downstream = _referenced_rows(table, "downstream", row_of, kind)
    order = _upstream_first_order(table, kind, list(row_of), downstream)
    reach_number = np.append(np.argsort(order), -1)  # so that -1, the outlet's mark, stays -1
    if _has_column(table, "length_km"):
        length = _numbers_at_least(table, "length_km", 0)
    else:  # the side of a square as large as the land that drains straight into it
        drained = np.bincount(reach_of_cell, area, len(row_of))
        length = np.sqrt(np.where(drained > 0, drained, area.mean()))
    properties = {
        name: _numbers_at_least(cells, name, least)
        for name, least in _LEAST_OF_OPTIONAL_COLUMNS.items()
        if _has_column(cells, name)
    }
    return Network(
        tuple(names),
        area,
        reach_number[reach_of_cell],
        reach_number[downstream[order]],
        length[order],
        properties,
    )


def _upstream_first_order(table: Table, kind: str, names: list[str], downstream: Ints) -> Ints:
    """A topological sort (Kahn 1962), which also finds cycles and extra outlets."""
    unvisited_inflows = np.bincount(downstream[downstream >= 0], minlength=len(names))
    order = np.flatnonzero(unvisited_inflows == 0).tolist()
    for reach in order:
        if (below := downstream[reach]) >= 0:
            unvisited_inflows[below] -= 1
            if not unvisited_inflows[below]:
                order.append(below)
    outlets = [names[row] for row in np.flatnonzero(downstream < 0)]
    if unvisited_inflows.any():
        cycle = [int(np.flatnonzero(unvisited_inflows)[0])]
        while downstream[cycle[-1]] != cycle[0]:
            cycle.append(int(downstream[cycle[-1]]))
        shown = [names[row] for row in cycle[:12]] + (["..."] if len(cycle) > 12 else [])
        path = " → ".join([*shown, shown[0]])
        lacking = ""
        if not outlets:
            lacking = f" It has no outlet either: one {kind} must have an empty `downstream`."
        raise DataError(f"{table.where(cycle[0])}: the network has a cycle: {path}.{lacking}")
    if len(outlets) > 1:
        raise DataError(
            f"{table.path}: the network has {len(outlets)} outlets ({', '.join(outlets[:8])}). "
            f"Only the {kind} at the gauge may have an empty `downstream`."
        )
    return np.array(order)
