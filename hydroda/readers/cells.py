"""Reading the tables of a distributed catchment's cells and reaches."""

import numpy as np

from hydroda.arrays import Floats, Ints
from hydroda.core.network import Network
from hydroda.errors import DataError
from hydroda.readers.tables.table import Table

_OPTIONAL = {"latitude": -90, "longitude": -360, "elevation_m": -500, "soil_depth_m": 1e-3}


def _column(table: Table, name: str) -> str:
    for header in table.header:
        if header.lower() == name:
            return header
    raise DataError(f"{table.path} needs a column `{name}`; it has {', '.join(table.header)}.")


def _has(table: Table, name: str) -> bool:
    return name in map(str.lower, table.header)


def _values(table: Table, name: str, least: float) -> Floats:
    values = table.numbers(_column(table, name))
    if (wrong := ~(values >= least)).any():
        raise DataError(
            f"{table.where(int(wrong.argmax()))}: `{name}` must be a number of at least {least:g}."
        )
    return values


def _index(table: Table, name: str) -> dict[str, int]:
    index: dict[str, int] = {}
    for row, label in enumerate(table.cells(_column(table, name))):
        if not label or index.setdefault(label, row) != row:
            raise DataError(f"{table.where(row)}: the {name} '{label}' is empty, or listed twice.")
    return index


def _lookup(table: Table, name: str, index: dict[str, int], what: str) -> Ints:
    """Rows of `index`, and -1 for an empty cell."""
    labels = table.cells(_column(table, name))
    for row, label in enumerate(labels):
        if label not in index and (label or name != "downstream"):
            raise DataError(
                f"{table.where(row)}: `{name}` is '{label}', and there is no such {what}."
            )
    return np.array([index.get(label, -1) for label in labels])


def read_network(cells: Table, reaches: Table | None) -> Network:
    """Without a table of reaches, each cell is a reach, and names the cell downstream."""
    names = _index(cells, "cell")
    area = _values(cells, "area_km2", 1e-12)
    table, kind = (reaches, "reach") if reaches else (cells, "cell")
    index = _index(table, kind)
    reach_of_cell = _lookup(cells, "reach", index, "reach") if reaches else np.arange(len(names))
    downstream = _lookup(table, "downstream", index, kind)
    order = _from_upstream(table, kind, list(index), downstream)
    number = np.append(np.argsort(order), -1)
    if _has(table, "length_km"):
        length = _values(table, "length_km", 0)
    else:  # the side of a square as large as the land that drains straight into it
        drained = np.bincount(reach_of_cell, area, len(index))
        length = np.sqrt(np.where(drained > 0, drained, area.mean()))
    properties = {
        name: _values(cells, name, least) for name, least in _OPTIONAL.items() if _has(cells, name)
    }
    return Network(
        tuple(names),
        area,
        number[reach_of_cell],
        number[downstream[order]],
        length[order],
        properties,
    )


def _from_upstream(table: Table, kind: str, names: list[str], downstream: Ints) -> Ints:
    waiting = np.bincount(downstream[downstream >= 0], minlength=len(names))
    order = np.flatnonzero(waiting == 0).tolist()
    for reach in order:
        if (below := downstream[reach]) >= 0:
            waiting[below] -= 1
            if not waiting[below]:
                order.append(below)
    outlets = [names[row] for row in np.flatnonzero(downstream < 0)]
    if waiting.any():
        cycle = [int(np.flatnonzero(waiting)[0])]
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
