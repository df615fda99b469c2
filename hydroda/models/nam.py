"""NAM (Nielsen and Hansen 1973), with the parameters and bounds of Tran et al. (2020)."""

from math import expm1

import numpy as np

from hydroda.arrays import Floats
from hydroda.compiled import LANES, inlined, kernel
from hydroda.core.forcing import Forcing
from hydroda.models.cemaneige import SnowOptions
from hydroda.models.protocol import Fluxes, Model, Parameter, StateVariable, run_kernel
from hydroda.models.vectorised.lanes import Lanes, broadcast, load, prefetch, read, save, write

_CAPACITY_LIMITS, _TIME_LIMITS, _THRESHOLD_LIMITS = (1e-3, 1e6), (1e-2, 1e7), (0, 0.999)
_PREFETCH_STEPS = 8  # rows of the discharge lie too far apart for the processor to predict


class NAM(SnowOptions):
    """NAM (Nielsen and Hansen 1973), a lumped rainfall-runoff model with nine parameters.

    Surface, root zone and groundwater stores give overland flow, interflow and baseflow, which
    linear reservoirs route. It runs at any time step. The bounds are those of Tran et al. (2020).
    """

    name: str = "nam"

    def runoff_parameters(self, step_days: float) -> tuple[Parameter, ...]:
        return (
            Parameter("um", "mm", "surface storage capacity", 5, 35, limits=_CAPACITY_LIMITS),
            Parameter("lm", "mm", "root zone capacity", 50, 400, limits=_CAPACITY_LIMITS),
            Parameter("cqof", "1", "overland flow coefficient", 0, 1, limits=(0, 1)),
            Parameter("ckif", "h", "interflow drainage constant", 200, 2000, limits=_TIME_LIMITS),
            Parameter("tof", "1", "overland flow threshold", 0, 0.9, limits=_THRESHOLD_LIMITS),
            Parameter("tif", "1", "interflow threshold", 0, 0.9, limits=_THRESHOLD_LIMITS),
            Parameter("tg", "1", "recharge threshold", 0, 0.9, limits=_THRESHOLD_LIMITS),
            Parameter("ck12", "h", "time constant of quick flow", 3, 72, limits=_TIME_LIMITS),
            Parameter("ckbf", "h", "time constant of baseflow", 500, 5000, limits=_TIME_LIMITS),
        )

    def runoff_model(self, parameters: tuple[Parameter, ...], step_days: float) -> Model:
        return NAMModel(parameters, step_days)


class NAMModel(Model):
    """NAM set up for a time step.

    Args:
        parameters: The nine of `NAM.runoff_parameters`, with the user's bounds.
        step_days: The time step, in days.
    """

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
        upper[:2] = parameters[:2]  # um and lm
        return np.zeros_like(upper), upper

    def advance(
        self, state: Floats, parameters: Floats, forcing: Forcing, fluxes: Fluxes | None = None
    ) -> Floats:
        if len(state) != 5:
            raise ValueError(f"a state of {len(state)} rows is not NAM's")
        return run_kernel(_advance, self, state, parameters, forcing, fluxes, self._hours)


@inlined
def _ramp(wetness: Lanes, threshold: Lanes, slope: Lanes) -> Lanes:
    """Rises from 0 at `threshold` to 1 at saturation. `slope` is 1/(1 − threshold)."""
    return min(max((wetness - threshold) * slope, 0.0), 1.0)


@inlined
def _linear_reservoir(rate: Lanes, scratch: Floats) -> tuple[Lanes, Lanes]:
    """The exact step of a linear reservoir, S′ = decay·S + gain·inflow, as (decay, gain).

    `rate` is the step over the time constant. The inflow is spread evenly over the step.
    """
    save(scratch, 0, 0, rate)
    for m in range(scratch.shape[1]):
        scratch[0, m] = -expm1(-scratch[0, m])
    drained = load(scratch, 0, 0)
    return 1 - drained, drained / rate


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
    """Run NAM, with the arguments of `run_kernel`. U is the surface store and L the root zone.

    Each variable holds several members: see `hydroda.models.vectorised.lanes`.
    """
    scratch = np.empty((1, LANES))
    for first in range(0, state.shape[1], LANES):
        um, lm = read(parameters, 0, first), read(parameters, 1, first)
        cqof, ckif = read(parameters, 2, first), read(parameters, 3, first)
        tof, tif = read(parameters, 4, first), read(parameters, 5, first)
        tg = read(parameters, 6, first)
        ck12, ckbf = read(parameters, 7, first), read(parameters, 8, first)
        inverse_lm, interflow_rate = 1 / lm, min(hours / ckif, 1.0)
        tof_slope, tif_slope, tg_slope = 1 / (1 - tof), 1 / (1 - tif), 1 / (1 - tg)

        # `transfer` is the share of the first quick reservoir that is in the second a step later.
        quick_decay, quick_gain = _linear_reservoir(hours / ck12, scratch)
        ground_decay, ground_gain = _linear_reservoir(hours / ckbf, scratch)
        transfer = hours / ck12 * quick_decay

        surface, root_zone = read(state, 0, first), read(state, 1, first)
        quick1, quick2 = read(state, 2, first), read(state, 3, first)
        ground = read(state, 4, first)
        for t in range(len(discharge)):
            prefetch(discharge, t + _PREFETCH_STEPS, first)
            rain, demand = read(precipitation, t, first), read(pet, t, first)
            wetness = min(root_zone * inverse_lm, 1.0)

            # 1. Evaporation: Eu = min(U, E) from the surface, then (E − Eu)·L/Lm from the soil.
            surface_water = surface + rain
            surface_evaporation = min(surface_water, demand)
            transpiration = min((demand - surface_evaporation) * wetness, root_zone)
            surface_water = surface_water - surface_evaporation

            # 2. Interflow, QIF = U·ramp(TIF)·Δt/CKIF. What then exceeds Um is the excess, Pn.
            interflow = surface_water * _ramp(wetness, tif, tif_slope) * interflow_rate
            surface_water = max(surface_water - interflow, 0.0)
            excess = max(surface_water - um, 0.0)

            # 3. Overland flow, QOF = CQOF·ramp(TOF)·Pn, and recharge, G = ramp(TG)·(Pn − QOF).
            # The rest wets the root zone, whose overflow joins G.
            overland = cqof * _ramp(wetness, tof, tof_slope) * excess
            infiltration = max(excess - overland, 0.0)
            recharge = _ramp(wetness, tg, tg_slope) * infiltration
            root_water = max(root_zone - transpiration + (infiltration - recharge), 0.0)
            surface, root_zone = min(surface_water, um), min(root_water, lm)

            # 4. QOF and QIF pass two linear reservoirs (CK12), and G passes one (CKBF). The flow
            # is what entered them, less what they gained.
            quick_inflow, ground_inflow = overland + interflow, recharge + max(root_water - lm, 0.0)
            next1 = quick1 * quick_decay + quick_inflow * quick_gain
            through_first = quick_inflow * max(quick_gain - quick_decay, 0.0)
            next2 = quick2 * quick_decay + quick1 * transfer + through_first
            next_ground = ground * ground_decay + ground_inflow * ground_gain
            quickflow = (quick1 - next1) + (quick2 - next2) + quick_inflow
            write(discharge, t, first, max(quickflow + (ground - next_ground) + ground_inflow, 0.0))
            quick1, quick2, ground = next1, next2, next_ground
            if fluxes is not None:  # the actual evaporation, and no exchange
                write(fluxes[0], t, first, surface_evaporation + transpiration)
                write(fluxes[1], t, first, broadcast(0.0))

        for row, store in enumerate((surface, root_zone, quick1, quick2, ground)):
            write(state, row, first, store)
