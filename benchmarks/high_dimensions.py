"""OPTIMISTS' cost over the number of states, and the surrogate beside an outside model."""

import json
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray

from benchmarks.timing import Comparison, best_times, leaf_river
from hydroda.assimilation.optimists import Optimists
from hydroda.assimilation.protocol import Setup
from hydroda.calibration.prior import Prior
from hydroda.calibration.protocol import CalibrationProblem
from hydroda.core.network import Network
from hydroda.core.periods import Periods, split_record
from hydroda.engines.bmi import BMI
from hydroda.models.distributed import Distributed
from hydroda.randomness import RandomStreams
from hydroda.surrogates.pce import PCE

RIVER, STREAMS = leaf_river(), RandomStreams(0, "leaf", "optimists")


def _assimilate_on(cells: int) -> None:
    reaches, rng = np.arange(cells), np.random.default_rng(0)
    downstream = np.append((reaches[:-1] + cells + 1) // 2, -1)
    depths = {"soil_depth_m": rng.uniform(0.5, 2, cells)}
    network = Network(
        tuple(map(str, reaches)), np.ones(cells), reaches, downstream, np.ones(cells), depths
    )
    model = Distributed().build(replace(RIVER, network=network), RIVER.discharge > 0)
    sets = np.array([each.at(np.full(100, 0.5)) for each in model.parameters])
    setup = Setup(
        model, sets, RIVER.forcing(model.inputs), RIVER.discharge, 1, STREAMS, RIVER.discharge > 0
    )
    method = Optimists(window=5)
    next(method.assimilate(setup, method.start(setup), [14]))


def optimists() -> Iterator[Comparison]:
    _assimilate_on(2)
    few, many = best_times(partial(_assimilate_on, 430), partial(_assimilate_on, 4300), rounds=3)
    yield Comparison(
        "OPTIMISTS, D-class, 3 windows",
        f"30,100 states {many:.2f} s",
        f"3,010 states {few:.2f} s",
        many / few,
    )


def _hbv(folder: Path) -> BMI:
    settings = {"parameters": "2,0.8,250,2,1,3,0.25,0.03,3", "initial_storage": "0,100,0,10,0"}
    for key, name, values in (
        ("precipitation", "pr", RIVER.weather["precipitation"]),
        ("potential_evaporation", "evspsblpot", RIVER.weather["pet"]),
        ("mean_temperature", "tas", np.full(len(RIVER.time), 15.0)),
    ):
        weather = xarray.Dataset({name: ("time", values, {"units": "mm/d"})}, {"time": RIVER.time})
        weather.to_netcdf(folder / f"{name}.nc")
        settings[f"{key}_file"] = str(folder / f"{name}.nc")
    (folder / "hbv.json").write_text(json.dumps(settings), encoding="utf-8")
    return BMI(
        implementation="HBV.HBV_bmi:HBV",
        config_file=folder / "hbv.json",
        clock="current_timestep",
        discharge={"name": "Q", "unit": "mm/d"},
        states=["Si", "Su", "Sf", "Ss", "memory_vector0", "memory_vector1", "memory_vector2"],
        state_bounds={"Su": ("0", "Sumax")},
        bounds={"Sumax": (150, 400), "Beta": (1, 3), "Kf": (0.1, 0.4), "Ks": (0.01, 0.05)},
    )


def outside_surrogate() -> Iterator[Comparison]:
    periods = Periods(calibration=("1957-01-01", "1959-12-31"), test=("1960-01-01", "1960-12-31"))
    split = split_record(RIVER, periods)
    with tempfile.TemporaryDirectory() as folder:
        options = PCE(of=_hbv(Path(folder)), runs=100)
        fitted = options.fit(RIVER, split, STREAMS).arrays
        models = (
            options.build(RIVER, split.training).restored(fitted),
            options.of.build(RIVER, split.training),
        )
        problems = [CalibrationProblem(model, RIVER, split.steps["test"], 128) for model in models]
        sets = Prior().calibrate(problems[1], STREAMS).sets
        ours, theirs = (each.simulate(sets) for each in problems)
        seconds = best_times(*(partial(each.simulate, sets) for each in problems), rounds=2)
    agreement = np.median(1 - np.mean((ours - theirs) ** 2, axis=0) / theirs.var(axis=0))
    micro = np.array(seconds) * 1e6 / (128 * split.steps["test"].stop)
    yield Comparison(
        "PCE of HBV, a member-step",
        f"{micro[0]:.2f} µs, NSE {agreement:.3f} against HBV",
        f"HBV by BMI {micro[1]:.1f} µs",
        micro[1] / micro[0],
    )
