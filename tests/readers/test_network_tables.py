import numpy as np
import pytest

from hydroda.errors import DataError
from tests.support import read, shared

RECORD = "date,P,PET,Q [m3/s]\n2000-01-01,1,1,1\n2000-01-02,1,1,1\n"


def network_of(tmp_path, cells, reaches=None):
    tables = {"cells": cells, "reaches": reaches, "path": RECORD}
    for name, text in tables.items():
        (tmp_path / name).write_text(text or "")
    return read(**{name: tmp_path / name for name, text in tables.items() if text}).catchment


def test_reaches_are_ordered_from_upstream_and_the_area_is_the_cells(tmp_path):
    catchment = network_of(
        tmp_path, "cell,downstream,area_km2\nout,,1\nmid,out,2\ntop,mid,3\nside,out,4\n"
    )
    network = catchment.network
    out, mid, top, side = network.reach_of_cell
    assert network.downstream[[out, mid, top, side]].tolist() == [-1, out, mid, out]
    assert top < mid < out == 3
    assert catchment.area_km2 == 10


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,,1\nb,c,1\nc,d,1\nd,b,1", "line 3: the network has a cycle: b → c → d → b"),
        ("a,b,1\nb,a,1", "a → b → a. It has no outlet"),
        ("a,a,1", "a → a"),
        ("a,,1\nb,,1", r"2 outlets \(a, b\)"),
        ("a,,1\nb,x,1", "line 3: `downstream` is 'x', and there is no such cell"),
        ("a,,1\na,,1", "line 3: the cell 'a' is empty, or listed twice"),
        ("a,,-1", "line 2: `area_km2` must be"),
    ],
)
def test_a_broken_network_is_refused_by_name(tmp_path, rows, message):
    with pytest.raises(DataError, match=message):
        network_of(tmp_path, f"cell,downstream,area_km2\n{rows}\n")


def test_a_cell_on_an_unknown_reach_is_refused(tmp_path):
    with pytest.raises(DataError, match="`reach` is '7', and there is no such reach"):
        network_of(tmp_path, "cell,reach,area_km2\na,7,1\n", "reach,downstream\n1,\n")


def test_blue_river_has_each_cells_weather_and_a_flow_of_its_own_span():
    folder = shared("data/blue_river")
    catchment = read(
        folder / "discharge.csv",
        cells=folder / "cells.csv",
        reaches=folder / "reaches.csv",
        cell_weather=folder / "forcing/{cell}",
        cell_weather_header="year month day precipitation tmax tmin wind",
    ).catchment
    raw = np.loadtxt(folder / "forcing" / catchment.network.cells[3])
    np.testing.assert_array_equal(catchment.cell_weather["precipitation"][:, 3], raw[:, 3])
    np.testing.assert_allclose(
        catchment.cell_weather["temperature"][:, 3], raw[:, 4:6].mean(axis=1)
    )
    first = np.flatnonzero(~np.isnan(catchment.discharge))[0]
    assert catchment.stamp(first) == "1996-10-16"
    assert catchment.discharge[first] == pytest.approx(1.64 * 86.4 / catchment.area_km2)
