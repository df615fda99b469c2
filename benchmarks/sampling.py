"""GLUE on NAM beside a scalar Python loop, and the surrogate beside NAM itself."""

from collections.abc import Iterator
from math import exp

import numpy as np

from benchmarks.timing import Comparison, best_times, leaf_river
from hydroda.calibration.glue import GLUE
from hydroda.calibration.prior import Prior
from hydroda.calibration.protocol import CalibrationProblem
from hydroda.core.periods import Periods, split_record
from hydroda.models.nam import NAM
from hydroda.randomness import RandomStreams
from hydroda.surrogates.pce import PCE

RIVER, STREAMS = leaf_river(), RandomStreams(0, "leaf", "glue")
SPLIT = split_record(
    RIVER, Periods(calibration=("1957-01-01", "1959-12-31"), test=("1960-01-01", "1960-12-31"))
)
STEPS = SPLIT.steps["calibration"]


def scalar_nam(parameters: list[float], weather: list[tuple[float, float]]) -> list[float]:
    um, lm, cqof, ckif, tof, tif, tg, ck12, ckbf = parameters
    r, rg = 24 / ck12, 24 / ckbf
    a, ag = exp(-r), exp(-rg)
    u, low, s1, s2, g, flows = 0.0, lm / 2, 0.0, 0.0, 0.0, []
    for rain, pet in weather:
        wet, u = low / lm, u + rain
        eu = min(u, pet)
        interflow = (u - eu) * max(0, (wet - tif) / (1 - tif)) * 24 / ckif
        u -= eu + interflow
        excess = max(0, u - um)
        overland = cqof * max(0, (wet - tof) / (1 - tof)) * excess
        recharge = max(0, (wet - tg) / (1 - tg)) * (excess - overland)
        low += excess - overland - recharge - min(low, (pet - eu) * wet)
        u = u - excess
        fast = overland + interflow
        slow = recharge + max(0, low - lm)
        low = min(low, lm)
        before = s1 + s2 + g + fast + slow
        s1, s2 = s1 * a + fast * (1 - a) / r, s2 * a + s1 * r * a + fast * ((1 - a) / r - a)
        g = g * ag + slow * (1 - ag) / rg
        flows.append(before - s1 - s2 - g)
    return flows


def glue() -> Iterator[Comparison]:
    problem = CalibrationProblem(NAM().build(RIVER, SPLIT.training), RIVER, STEPS, 100)
    sets, draws = Prior().calibrate(problem, STREAMS).sets, 10_240
    weather = list(
        zip(
            *(RIVER.weather[name][: STEPS.stop].tolist() for name in ("precipitation", "pet")),
            strict=True,
        )
    )
    np.testing.assert_allclose(
        scalar_nam(sets[:, 0].tolist(), weather), problem.simulate(sets)[:, 0], atol=1e-9
    )
    mine, theirs = best_times(
        lambda: GLUE(max_draws=draws).calibrate(problem, STREAMS),
        lambda: [scalar_nam(each, weather) for each in sets.T.tolist()],
        rounds=3,
    )
    ours, peer = draws / mine, 100 / theirs
    yield Comparison(
        "GLUE, NAM runs of 3 years",
        f"{ours:,.0f} a second, scored",
        f"Python loop {peer:,.0f}, not scored",
        ours / peer,
    )


def surrogate() -> Iterator[Comparison]:
    options = PCE()
    fitted = options.fit(RIVER, SPLIT, STREAMS).arrays
    models = (
        options.build(RIVER, SPLIT.training).restored(fitted),
        options.of.build(RIVER, SPLIT.training),
    )
    problems = [CalibrationProblem(model, RIVER, STEPS, 128) for model in models]
    sets = Prior().calibrate(problems[1], STREAMS).sets
    times = (
        np.array(
            best_times(*(lambda each=each: each.simulate(sets) for each in problems), rounds=5)
        )
        * 1e9
        / (128 * len(STEPS))
    )
    agreement = np.median(fitted["pce_agreement"].values)
    yield Comparison(
        "PCE of NAM, a member-step",
        f"{times[0]:.0f} ns, NSE {agreement:.2f} against NAM",
        f"NAM {times[1]:.1f} ns",
        times[1] / times[0],
    )
