"""The GR4J kernel, SCE-UA and the filters' cycles beside grsuite, hydrogr and spotpy."""

import contextlib
import io
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from statistics import median
from typing import Any

import grsuite
import numpy as np
import spotpy
from hydrogr._hydrogr import gr4j as hydrogr_kernel

from benchmarks.timing import Comparison, best_times, leaf_river
from hydroda import scores
from hydroda.assimilation.filters.enkf import EnKF
from hydroda.assimilation.filters.particle_filter import ParticleFilter
from hydroda.assimilation.protocol import Assimilator, Setup
from hydroda.calibration.protocol import CalibrationProblem
from hydroda.calibration.sce_ua import SCEUA
from hydroda.models import MODELS
from hydroda.models.gr.gr4j import GR4J
from hydroda.randomness import RandomStreams

RIVER = leaf_river()
RAIN, PET = RIVER.weather["precipitation"], RIVER.weather["pet"]
MODEL = GR4J().build(RIVER, np.ones(len(RAIN), bool))
PARAMETERS = [245.0, -0.5, 18.0, 4.3]


def hydrogr_flow(parameters: list[float], steps: int) -> np.ndarray:
    """hydrogr at its fastest: its compiled function, without its pandas front."""
    stores = np.array([0.3 * parameters[0], 0.5 * parameters[2]])
    return hydrogr_kernel(
        parameters, RAIN[:steps], PET[:steps], stores, np.zeros(20), np.zeros(40)
    )[-1]


def kernel() -> Iterator[Comparison]:
    steps, members = 3653, 128
    sets = np.array(PARAMETERS)[:, None] * np.linspace(1, 1.1, members)
    model = MODEL.confined_to(sets)
    forcing = RIVER.forcing(MODEL.inputs).span(0, steps)
    inputs = grsuite.InputsModel(RIVER.time[:steps], RAIN[:steps], PET[:steps])
    options = grsuite.RunOptions(inputs, "GR4J", np.arange(steps), np.array([], int))
    contenders = {
        "hydroda": lambda: model.advance(model.initial_state(sets), sets, forcing).T,
        "grsuite": lambda: [
            grsuite.run_model_gr4j(inputs, options, each)["Qsim"] for each in sets.T
        ],
        "hydrogr": lambda: [hydrogr_flow(each, steps) for each in sets.T.tolist()],
    }
    flows = [contender() for contender in contenders.values()]
    np.testing.assert_allclose(flows[1:], [flows[0]] * 2, atol=1e-4)
    times = np.array(best_times(*contenders.values(), rounds=40)) * 1e9 / (steps * members)
    peers = f"grsuite {times[1]:.0f} ns, hydrogr {times[2]:.0f} ns"
    yield Comparison(
        "GR4J, a member-step of 128", f"{times[0]:.1f} ns", peers, min(times[1:]) / times[0]
    )


class SpotpySetup:
    """The same search space, axes and objective as ours."""

    def __init__(self, problem: CalibrationProblem, steps: range) -> None:
        self.problem, self.steps, self.best = problem, steps, -np.inf
        self.axes = [spotpy.parameter.Uniform(each.name, 0, 1) for each in problem.free]

    def parameters(self) -> Any:
        return spotpy.parameter.generate(self.axes)

    def simulation(self, position: Any) -> np.ndarray:
        parameters = self.problem.parameters_at(np.array([list(position)]))[:, 0].tolist()
        return hydrogr_flow(parameters, self.steps.stop)[self.steps.start :]

    def evaluation(self) -> np.ndarray:
        return self.problem.observed

    def objectivefunction(self, simulation: np.ndarray, evaluation: np.ndarray) -> float:
        nse = 1 - np.mean((simulation - evaluation) ** 2) / np.var(evaluation)
        self.best = max(self.best, nse)
        return -nse


def sce_ua() -> Iterator[Comparison]:
    steps = range(365, 4018)
    problem = CalibrationProblem(MODEL, RIVER, steps)
    reached: dict[str, list[float]] = {"ours": [], "spotpy": []}

    def ours(seed: int) -> None:
        sets = SCEUA().calibrate(problem, RandomStreams(seed, "leaf", "sce_ua")).sets
        reached["ours"].append(scores.nse(problem.simulate(sets)[:, 0], problem.observed))

    def peer(seed: int) -> None:
        setup, same = SpotpySetup(problem, steps), SCEUA()
        with contextlib.redirect_stdout(io.StringIO()):
            sampler = spotpy.algorithms.sceua(
                setup, dbformat="ram", save_sim=False, random_state=seed
            )
            sampler.sample(
                50_000, ngs=same.complexes, kstop=same.patience, pcento=100 * same.tolerance
            )
        reached["spotpy"].append(setup.best)

    ours(0)
    runs = [
        best_times(lambda s=seed: ours(s), lambda s=seed: peer(s), rounds=1) for seed in (1, 2, 3)
    ]
    mine, theirs = map(median, zip(*runs, strict=True))
    yield Comparison(
        "SCE-UA, 10 years, 16 complexes",
        f"{mine:.2f} s, NSE {median(reached['ours']):.5f}",
        f"spotpy with hydrogr {theirs:.1f} s, NSE {median(reached['spotpy']):.5f}",
        theirs / mine,
    )


def filters() -> Iterator[Comparison]:
    steps, members = 1826, 100
    sets = np.repeat(np.array(PARAMETERS)[:, None], members, axis=1)
    forcing = RIVER.forcing(MODEL.inputs)
    setup = Setup(
        MODEL.confined_to(sets),
        sets,
        forcing,
        RIVER.discharge,
        1,
        RandomStreams(0, "leaf", "enkf"),
        RAIN >= 0,
    )
    time, rain, pet = RIVER.time[:steps], RAIN[:steps], PET[:steps]
    inputs = grsuite.InputsModel(time, rain, pet)
    # grsuite's forcing noise is drawn here, outside its time; ours is drawn inside.
    noise = grsuite.InputsPert("GR4J", time, rain, pet, nb_mbr=members, seed=1)

    def ours(method: Assimilator) -> None:
        for _ in method.assimilate(setup, method.start(setup), range(steps)):
            pass

    def peer(name: str, length: int = steps) -> None:
        updated, perturbed = ["Prod", "Rout", "UH1", "UH2"], ["Prod", "Rout"]
        arguments = (
            PARAMETERS,
            noise,
            RIVER.discharge[:steps],
            name,
            members,
            updated if name == "EnKF" else None,
            perturbed,
        )
        grsuite.run_model_da(inputs, np.arange(length), "GR4J", *arguments, seed=1)

    for name, method in (
        ("EnKF", EnKF(states=("production", "routing", "uh1", "uh2"))),
        ("PF", ParticleFilter()),
    ):
        ours(method), peer(name, 3)
        *mine, theirs = best_times(*[partial(ours, method)] * 3, partial(peer, name), rounds=2)
        yield Comparison(
            f"{name}, 100 members, 5 years",
            f"{min(mine) * 1e3:.0f} ms",
            f"grsuite {theirs:.1f} s",
            theirs / min(mine),
        )


def kernels() -> Iterator[Comparison]:
    """Each model's time per member-step at 128 members, beside its own at one."""
    cold = replace(
        RIVER, weather={**RIVER.weather, "temperature": 12 * np.sin(np.arange(len(RAIN)) / 58)}
    )
    choices = {
        name: MODELS[name]() for name in ("gr4j", "gr5j", "gr6j", "hbv", "nam", "distributed")
    }
    for name, options in (choices | {"gr4j with cemaneige": GR4J(snow="cemaneige")}).items():
        problem = CalibrationProblem(options.build(cold, RAIN >= 0), cold, range(3653))
        runs = [
            partial(
                problem.simulate, problem.parameters_at(np.full((size, len(problem.free)), 0.5))
            )
            for size in (128, 1)
        ]
        runs[0]()
        many, one = np.array(best_times(*runs, rounds=10)) * 1e9 / 3653 / [128, 1]
        yield Comparison(
            f"{name}, a member-step",
            f"{many:.1f} ns at 128 members",
            f"{one:.0f} ns at 1",
            one / many,
        )
