"""A model whose stores never move, so that all that happens to them is a method's doing."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from hydroda.models.protocol import Model, Parameter, StateVariable
from tests.support import catchment_of, setup_of

SLOW, FAST, LOW_BAND, HIGH_BAND, TRANSIT, RAIN, PET, TEMPERATURE = range(8)
START = np.array([100, 10, 20, 60, 5, 0, 0, 0.0])
GAIN, CAPACITY = range(2)
QUIET = {"state_noise": 0, "forcing_noise": {"precipitation": 0, "pet": 0, "temperature": 0}}


class Still(Model):
    """The flow is `gain` times the store `fast`. The last rows add up the weather."""

    inputs = ("precipitation", "pet", "temperature")
    parameters = (
        Parameter("gain", "1", "flow from a mm in the fast store", 0.1, 10, "log"),
        Parameter("capacity", "mm", "of the fast store", 0, 1000),
    )
    states = (
        StateVariable("slow", "mm", "slow store", noise=0.02),
        StateVariable("fast", "mm", "fast store", noise=0.1),
        StateVariable("bands", "mm", "store in two bands", 2, 0.5, noise=0.05),
        StateVariable("transit", "mm", "not a store"),
        StateVariable("weather", "1", "sums of the weather", 3, bookkeeping=True),
    )

    def initial_state(self, parameters):
        return START[:, None].repeat(parameters.shape[1], axis=1)

    def state_bounds(self, parameters):
        lower = np.zeros((len(START), parameters.shape[1]))
        upper = lower + np.inf
        lower[TEMPERATURE], upper[FAST] = -np.inf, parameters[CAPACITY]
        return lower, upper

    def advance(self, state, parameters, forcing, fluxes=None):
        for row, name in zip((RAIN, PET, TEMPERATURE), self.inputs, strict=True):
            state[row] += forcing[name].sum(axis=0)
        return np.tile(parameters[GAIN] * state[FAST], (len(forcing), 1))


def still_setup(observed, members, step="1D", gain=1, capacity=500, **changes):
    """Each step has 1 mm of rain and of PET, at 0 °C."""
    ones = np.ones(len(observed) + 2)
    catchment = catchment_of(ones, ones, 0 * ones, [*observed, np.nan, np.nan], step)
    setup = setup_of(Still(), catchment, (1, 1), members)
    setup.parameters[GAIN], setup.parameters[CAPACITY] = gain, capacity
    return replace(setup, **changes)


def scattered(members, spread=0.1):
    """States that differ between the members, with every row correlated with the flow."""
    rng = np.random.default_rng(0)
    normal = 0.8 * rng.normal(size=members) + 0.6 * rng.normal(size=(len(START), members))
    return START[:, None] * np.exp(spread * normal)


def ensemble_at(method, setup, step=0, state=None, weights=None):
    """The ensemble at the end of `step`, from the method's own start or from the one given."""
    ensemble = method.start(setup)
    if state is not None:
        ensemble.state[:] = state
    if weights is not None:
        ensemble.weights[:] = weights
    return next(method.assimilate(setup, ensemble, [step]))


def ensembles_at(method, setup, steps):
    return [deepcopy(each) for each in method.assimilate(setup, method.start(setup), steps)]


def kalman_mean(values, flows, observed, error):
    """The mean of `values[row, member]` after the Kalman update by one flow."""
    covariance = np.cov(values, flows)[-1]
    gain = covariance[:-1] / (covariance[-1] + error**2)
    return values.mean(axis=-1) + gain * (observed - flows.mean())
