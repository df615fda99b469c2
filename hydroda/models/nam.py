"""NAM (Nielsen and Hansen 1973), with the parameters and bounds of Tran et al. (2020)."""

from math import expm1

import numpy as np

from hydroda.arrays import Floats
from hydroda.compiled import LANES, inlined, kernel
from hydroda.core.forcing import Forcing
from hydroda.models.cemaneige import SnowOptions
from hydroda.models.protocol import Fluxes, Model, Parameter, StateVariable, run_kernel
from hydroda.models.vectorised.lanes import Lanes, get, prefetch, put, read, repeated, write

_SIZE, _HOURS, _THRESHOLD = (1e-3, 1e6), (1e-2, 1e7), (0, 0.999)


class NAM(SnowOptions):
    """NAM (Nielsen and Hansen 1973): surface, root zone and groundwater stores, at any step."""

    name: str = "nam"

    def runoff_parameters(self, step_days: float) -> tuple[Parameter, ...]:
        return (
            Parameter("um", "mm", "surface storage capacity", 5, 35, limits=_SIZE),
            Parameter("lm", "mm", "root zone capacity", 50, 400, limits=_SIZE),
            Parameter("cqof", "1", "overland flow coefficient", 0, 1, limits=(0, 1)),
            Parameter("ckif", "h", "interflow drainage constant", 200, 2000, limits=_HOURS),
            Parameter("tof", "1", "overland flow threshold", 0, 0.9, limits=_THRESHOLD),
            Parameter("tif", "1", "interflow threshold", 0, 0.9, limits=_THRESHOLD),
            Parameter("tg", "1", "recharge threshold", 0, 0.9, limits=_THRESHOLD),
            Parameter("ck12", "h", "time constant of quick flow", 3, 72, limits=_HOURS),
            Parameter("ckbf", "h", "time constant of baseflow", 500, 5000, limits=_HOURS),
        )

    def runoff_model(self, parameters: tuple[Parameter, ...], step_days: float) -> Model:
        return NAMModel(parameters, step_days)


class NAMModel(Model):
    inputs = ("precipitation", "pet")
    states = (
        StateVariable("surface", "mm", "surface storage", noise=0.05),
        StateVariable("root_zone", "mm", "root zone storage", noise=0.025),
        StateVariable("quick1", "mm", "first quick-flow reservoir", noise=0.2),
        StateVariable("quick2", "mm", "second quick-flow reservoir", noise=0.2),
        StateVariable("groundwater", "mm", "groundwater storage", noise=0.1),
    )

    def __init__(self, parameters: tuple[Parameter, ...], step_days: float) -> None:
        self.parameters, self._hours = parameters, 24.0 * step_days

    def initial_state(self, parameters: Floats) -> Floats:
        state = np.zeros((5, parameters.shape[1]))
        state[1] = 0.5 * parameters[1]
        return state

    def state_bounds(self, parameters: Floats) -> tuple[Floats, Floats]:
        upper = np.full((5, parameters.shape[1]), np.inf)
        upper[:2] = parameters[:2]
        return np.zeros_like(upper), upper

    def advance(
        self, state: Floats, parameters: Floats, forcing: Forcing, fluxes: Fluxes | None = None
    ) -> Floats:
        if len(state) != 5:
            raise ValueError(f"a state of {len(state)} rows is not NAM's")
        return run_kernel(_advance, self, state, parameters, forcing, fluxes, self._hours)


@inlined
def _ramp(wetness: Lanes, threshold: Lanes, over_rest: Lanes) -> Lanes:
    return min(max((wetness - threshold) * over_rest, 0.0), 1.0)


@inlined
def _reservoir(rate: Lanes, scratch: Floats) -> tuple[Lanes, Lanes]:
    """The shares of its water, and of an inflow spread evenly over a step, that it has after it."""
    put(scratch, 0, 0, rate)
    for m in range(scratch.shape[1]):
        scratch[0, m] = -expm1(-scratch[0, m])
    lost = get(scratch, 0, 0)
    return 1 - lost, lost / rate


@kernel
def _advance(
    state: Floats,
    parameters: Floats,
    precipitation: Floats,
    pet: Floats,
    hours: float,
    discharge: Floats,
    fluxes: Floats | None,
) -> None:
    scratch = np.empty((1, LANES))
    for first in range(0, state.shape[1], LANES):
        um, lm = read(parameters, 0, first), read(parameters, 1, first)
        cqof, ckif = read(parameters, 2, first), read(parameters, 3, first)
        tof, tif = read(parameters, 4, first), read(parameters, 5, first)
        tg = read(parameters, 6, first)
        ck12, ckbf = read(parameters, 7, first), read(parameters, 8, first)
        over_lm, draining = 1 / lm, min(hours / ckif, 1.0)
        over_tof, over_tif, over_tg = 1 / (1 - tof), 1 / (1 - tif), 1 / (1 - tg)

        # The reservoirs are integrated exactly. Of what the first quick one holds, `passed` is
        # found in the second after a step.
        kept, held = _reservoir(hours / ck12, scratch)
        ground_kept, ground_held = _reservoir(hours / ckbf, scratch)
        passed = hours / ck12 * kept

        surface, root = read(state, 0, first), read(state, 1, first)
        quick1, quick2 = read(state, 2, first), read(state, 3, first)
        ground = read(state, 4, first)
        for t in range(len(discharge)):
            prefetch(discharge, t + 8, first)
            rain, demand = read(precipitation, t, first), read(pet, t, first)
            wetness = min(root * over_lm, 1.0)
            upper = surface + rain
            from_surface = min(upper, demand)
            from_root = min((demand - from_surface) * wetness, root)
            upper = upper - from_surface
            interflow = upper * _ramp(wetness, tif, over_tif) * draining
            upper = max(upper - interflow, 0.0)
            excess = max(upper - um, 0.0)
            overland = cqof * _ramp(wetness, tof, over_tof) * excess
            soaking = max(excess - overland, 0.0)
            recharge = _ramp(wetness, tg, over_tg) * soaking
            lower = max(root - from_root + (soaking - recharge), 0.0)
            surface, root = min(upper, um), min(lower, lm)

            fast, slow = overland + interflow, recharge + max(lower - lm, 0.0)
            next1 = quick1 * kept + fast * held
            next2 = quick2 * kept + quick1 * passed + fast * max(held - kept, 0.0)
            deep = ground * ground_kept + slow * ground_held
            quickflow = (quick1 - next1) + (quick2 - next2) + fast
            write(discharge, t, first, max(quickflow + (ground - deep) + slow, 0.0))
            quick1, quick2, ground = next1, next2, deep
            if fluxes is not None:
                write(fluxes[0], t, first, from_surface + from_root)
                write(fluxes[1], t, first, repeated(0.0))

        for row, store in enumerate((surface, root, quick1, quick2, ground)):
            write(state, row, first, store)
