"""GR4J (Perrin et al. 2003), and on steps shorter than a day its hourly form, GR4H."""

from copy import copy
from dataclasses import replace
from math import ceil

import numpy as np

from hydroda.arrays import Floats
from hydroda.core.forcing import Forcing
from hydroda.models.cemaneige import SnowOptions
from hydroda.models.gr.gr_kernel import KERNELS
from hydroda.models.protocol import Fluxes, Model, Parameter, StateVariable, run_kernel


class GR4J(SnowOptions):
    """GR4J (Perrin et al. 2003), a lumped rainfall-runoff model with four parameters.

    A production store (capacity x1) divides rain between evaporation and runoff. Two unit
    hydrographs (time base x4) and a non-linear routing store (capacity x3) delay the runoff, and x2
    exchanges water with the groundwater. On steps shorter than a day it is the hourly form, GR4H.
    """

    name: str = "gr4j"

    def runoff_parameters(self, step_days: float) -> tuple[Parameter, ...]:
        capacity_limits, longest = (1e-3, 1e6), 20 / step_days
        return (
            Parameter("x1", "mm", "production store capacity", 5, 10_000, "log", capacity_limits),
            Parameter("x2", "mm/step", "groundwater exchange", -50, 50, "asinh"),
            Parameter("x3", "mm", "routing store capacity", 1, 20_000, "log", capacity_limits),
            Parameter(
                "x4", "step", "unit hydrograph base", 0.5, longest, "log", (0.5, 5 * longest)
            ),
        )

    def runoff_model(self, parameters: tuple[Parameter, ...], step_days: float) -> Model:
        return GR4JModel(parameters, step_days)


class GR4JModel(Model):
    """GR4J set up for a time step. With five or six parameters it is GR5J or GR6J.

    Args:
        parameters: x1 to x4, x5 or x6. The upper bound of x4 sets how many rows of the state the
            unit hydrographs take.
        step_days: The time step, in days.
    """

    inputs = ("precipitation", "pet")

    def __init__(self, parameters: tuple[Parameter, ...], step_days: float) -> None:
        self.parameters = parameters
        self._step_days = step_days
        self._daily = step_days >= 1
        # k in Perc = S[1 − (1 + (S/(k·x1))⁴)^−¼] is 9/4 in GR4J and 21/4 in GR4H. Percolation goes
        # as k⁻⁴, so this scaling drains the store at GR4H's rate on any step shorter than a day.
        self._percolation_ratio = 9 / 4 if self._daily else 21 / 4 * (24 * step_days) ** -0.25
        # A hydrograph's first ordinate leaves within the step, and needs no row.
        longest = parameters[3].upper
        uh2_rows = max(1, ceil(2 * longest) - 1)
        self._has_exponential_store = len(parameters) == 6
        self._uh1_rows = uh2_rows if len(parameters) == 5 else max(1, ceil(longest) - 1)
        self._rows = 2 + self._uh1_rows + uh2_rows + self._has_exponential_store
        self.states = (
            StateVariable("production", "mm", "production store", noise=0.025),
            StateVariable("routing", "mm", "routing store", noise=0.05),
            StateVariable("uh1", "mm", "water on its way to the routing store", self._uh1_rows),
            StateVariable("uh2", "mm", "water on its way to the outlet", uh2_rows),
        )
        if self._has_exponential_store:
            self.states += (StateVariable("exponential", "mm", "exponential store", noise=0.02),)

    def confined_to(self, parameters: Floats) -> Model:
        x4 = replace(self.parameters[3], lower=parameters[3].min(), upper=parameters[3].max())
        confined = copy(self)  # a subclass keeps its methods and attributes
        narrowed = (*self.parameters[:3], x4, *self.parameters[4:])
        GR4JModel.__init__(confined, narrowed, self._step_days)
        return confined

    def initial_state(self, parameters: Floats) -> Floats:
        state = np.zeros((self._rows, parameters.shape[1]))
        # The production store starts 30 % full and the routing store half full, as in airGR.
        state[0], state[1] = 0.3 * parameters[0], 0.5 * parameters[2]
        return state

    def state_bounds(self, parameters: Floats) -> tuple[Floats, Floats]:
        upper = np.full((self._rows, parameters.shape[1]), np.inf)
        upper[0], upper[1] = parameters[0], parameters[2]
        lower = np.zeros_like(upper)
        if self._has_exponential_store:
            lower[-1] = -np.inf
        return lower, upper

    def advance(
        self, state: Floats, parameters: Floats, forcing: Forcing, fluxes: Fluxes | None = None
    ) -> Floats:
        constants = (self._uh1_rows, self._percolation_ratio, self._daily)
        kernel = KERNELS[len(self.parameters)]
        return run_kernel(kernel, self, state, parameters, forcing, fluxes, *constants)
