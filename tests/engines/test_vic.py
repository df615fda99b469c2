import os
import shutil
import subprocess

import numpy as np
import pytest

import hydroda
from hydroda.engines.vic import VIC
from tests.support import batch, read, shared

HEADER = "year month day precipitation tmax tmin wind"
UNCHANGED = dict.fromkeys(("infilt", "ds", "dsmax", "ws", "depth2", "depth3"), 1)
AT_ONCE = {"overland_time": 1e-3, "celerity": 1e3, "wedge": 0}


@pytest.fixture(scope="module")
def blue(tmp_path_factory):
    if not (executable := os.environ.get("HYDRODA_VIC")):
        pytest.skip("set HYDRODA_VIC to the executable of VIC 4.2")
    folder = tmp_path_factory.mktemp("vic") / "blue river"
    shutil.copytree(shared("data/blue_river"), folder, copy_function=shutil.copyfile)
    source = {
        "path": folder / "discharge.csv",
        "cells": folder / "cells.csv",
        "reaches": folder / "reaches.csv",
        "cell_weather": folder / "forcing/{cell}",
        "cell_weather_header": HEADER,
        "record": ("1993-06-01", "1997-12-31"),
    }
    options = VIC(
        executable=executable, global_file=folder / "vic/global.txt", parameters=UNCHANGED | AT_ONCE
    )
    catchment = read(**source).catchment
    split = type("Split", (), {"training": None})
    model = options.build(catchment, None).restored(options.fit(catchment, split, None).arrays)
    return folder, source, options, catchment, model


def test_our_run_follows_the_engine_run_on_its_own(blue):
    folder, _, options, catchment, model = blue
    (folder / "vic").chmod(0o755)
    subprocess.run(
        [options.executable, "-g", "global.txt"],
        cwd=folder / "vic",
        check=True,
        capture_output=True,
    )
    files = [folder / "vic" / cell.replace("cell", "fluxes") for cell in catchment.network.cells]
    expected = (
        np.transpose([np.loadtxt(file)[:, 5:7].sum(axis=1) for file in files])
        @ catchment.network.shares
    )
    parameters = batch(list(options.parameters.values()))
    found = model.advance(
        model.initial_state(parameters), parameters, catchment.forcing(model.inputs)
    )
    assert hydroda.scores.nse(found[365:, 0], expected[365:]) > 0.999


def test_going_on_from_state_files_equals_one_run_and_members_differ_by_their_rain(blue):
    *_, options, catchment, model = blue
    parameters = batch(*[list(options.parameters.values())] * 2)
    forcing = catchment.forcing(model.inputs).span(1240, 1270)
    forcing = forcing.replace(precipitation=forcing["precipitation"] * [1, 1.5])
    whole = model.advance(model.initial_state(parameters), parameters, forcing)
    state = model.initial_state(parameters)
    parts = [
        model.advance(state, parameters, forcing.span(start, start + 10)) for start in (0, 10, 20)
    ]
    np.testing.assert_allclose(np.vstack(parts), whole, rtol=2e-3, atol=1e-4)
    assert whole[0, 1] == whole[0, 0]  # a dry day
    assert (whole[10:, 1] > whole[10:, 0]).all()


def test_the_enkf_improves_it(blue):
    _, source, options, *_ = blue
    config = {
        "catchment": source | {"record": ("1996-01-01", "1997-02-28")},
        "periods": {"test": ["1997-01-15", "1997-01-25"]},
        "model": options.model_dump(),
        "observations": {"start": "1997-01-15"},
        "forecast": {"horizon": 3, "issue_times": "1997-01-22"},
        "assimilator": "enkf",
        "ensemble_size": 6,
    }
    run = hydroda.run(config)
    assert not run.failures
    assert (run.scores.crpss.sel({"method": "enkf", "lead": [1, 2, 3]}) > 0.1).all()
