"""NAM (Nielsen and Hansen 1973), with the parameters and bounds of Tran et al. (2020)."""

from math import expm1

import numpy as np

from hydroda.arrays import Floats
from hydroda.catchments.catchment import Forcing
from hydroda.compiled import LANES, inlined, kernel, spread
from hydroda.models.cemaneige import SnowOptions
from hydroda.models.protocol import Fluxes, Model, Parameter, StateVariable, run_kernel

_SIZE, _HOURS, _THRESHOLD = (1e-3, 1e6), (1e-2, 1e7), (0, 0.999)


class NAMOptions(SnowOptions):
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
        return NAM(parameters, step_days)


class NAM(Model):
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
def _ramp(wetness: float, threshold: float, over_rest: float) -> float:
    return min(max((wetness - threshold) * over_rest, 0.0), 1.0)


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
    members = state.shape[1]
    width = -(-members // LANES) * LANES
    work = np.zeros((30, width))
    store, given = work[:5], work[5:14]
    for m in range(members):
        for row in range(5):
            store[row, m] = state[row, m]
        for row in range(9):
            given[row, m] = parameters[row, m]
    surface, root, quick1, quick2, ground = work[0], work[1], work[2], work[3], work[4]
    um, lm, cqof, tof, tif, tg = given[0], given[1], given[2], given[4], given[5], given[6]
    over_lm, over_tof, over_tif, over_tg = work[14], work[15], work[16], work[17]
    draining = work[18]
    kept, passed, held, ground_kept, ground_held = work[19], work[20], work[21], work[22], work[23]
    rain, demand, fast, slow = work[24], work[25], work[26], work[27]
    evaporated, flow = work[28], work[29]

    # The reservoirs are integrated exactly, with their inflow spread evenly over the step. Of what
    # one holds, `kept` stays and `passed` is found in the next; of its inflow, `held` stays.
    for m in range(members):
        over_lm[m] = 1 / lm[m]
        draining[m] = min(hours / given[3, m], 1.0)
        over_tof[m], over_tif[m], over_tg[m] = 1 / (1 - tof[m]), 1 / (1 - tif[m]), 1 / (1 - tg[m])
        quick_rate, slow_rate = hours / given[7, m], hours / given[8, m]
        lost, ground_lost = -expm1(-quick_rate), -expm1(-slow_rate)
        kept[m], passed[m], held[m] = 1 - lost, quick_rate * (1 - lost), lost / quick_rate
        ground_kept[m], ground_held[m] = 1 - ground_lost, ground_lost / slow_rate

    for t in range(len(discharge)):
        spread(precipitation, t, rain)
        spread(pet, t, demand)
        for m in range(width):
            wetness = min(root[m] * over_lm[m], 1.0)
            upper = surface[m] + rain[m]
            from_surface = min(upper, demand[m])
            from_root = min((demand[m] - from_surface) * wetness, root[m])
            upper -= from_surface
            interflow = upper * _ramp(wetness, tif[m], over_tif[m]) * draining[m]
            upper = max(upper - interflow, 0.0)
            excess = max(upper - um[m], 0.0)
            overland = cqof[m] * _ramp(wetness, tof[m], over_tof[m]) * excess
            soaking = max(excess - overland, 0.0)
            recharge = _ramp(wetness, tg[m], over_tg[m]) * soaking
            lower = max(root[m] - from_root + (soaking - recharge), 0.0)
            surface[m], root[m] = min(upper, um[m]), min(lower, lm[m])
            fast[m] = overland + interflow
            slow[m] = recharge + max(lower - lm[m], 0.0)
            evaporated[m] = from_surface + from_root
        for m in range(width):
            first = quick1[m] * kept[m] + fast[m] * held[m]
            second = (
                quick2[m] * kept[m] + quick1[m] * passed[m] + fast[m] * max(held[m] - kept[m], 0.0)
            )
            deep = ground[m] * ground_kept[m] + slow[m] * ground_held[m]
            quickflow = (quick1[m] - first) + (quick2[m] - second) + fast[m]
            flow[m] = max(quickflow + (ground[m] - deep) + slow[m], 0.0)
            quick1[m], quick2[m], ground[m] = first, second, deep
        for m in range(members):
            discharge[t, m] = flow[m]
        if fluxes is not None:
            for m in range(members):
                fluxes[0, t, m], fluxes[1, t, m] = evaporated[m], 0.0

    for row in range(5):
        for m in range(members):
            state[row, m] = store[row, m]
