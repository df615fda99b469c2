"""A linear Gaussian model, and the exact Kalman filter for it."""

from dataclasses import replace

import numpy as np

from hydroda.core.observations import OUTLET_FLOW, Observations, Quantity
from hydroda.models.protocol import Model, Parameter, StateVariable
from tests.support import catchment_of, setup_of

TRANSITION = np.array([[0.9, 0.0], [0.1, 0.7]])
INPUT = np.array([1.0, 0.3])
OUTPUT, LEVEL = np.array([0.2, 0.6]), 50.0
FORCING_ERROR, FLOW_ERROR = 1.0, 0.5
# The observation operator: each quantity is `LEVEL` plus these weights times the state.
OPERATOR = {
    OUTLET_FLOW: OUTPUT,
    Quantity("discharge", "upstream"): np.array([0.5, 0.0]),
    Quantity("level", "well"): np.array([-0.1, 1.0]),
}
NOISE = {
    "forcing_noise": {"temperature": FORCING_ERROR},
    "observation_noise": 0,
    "observation_floor": FLOW_ERROR,
}


class Linear(Model):
    """Driven by `temperature`, whose noise is Gaussian and added."""

    inputs = ("temperature",)
    parameters = (Parameter("unused", "1", "unused", -1, 1),)
    states = (StateVariable("upper", "mm", "upper"), StateVariable("lower", "mm", "lower"))
    observable = tuple(OPERATOR)

    def predict_observation(self, quantity, state, parameters, discharge):
        return OPERATOR[quantity] @ state + LEVEL

    def initial_state(self, parameters):
        return np.zeros((2, parameters.shape[1]))

    def state_bounds(self, parameters):
        return self.initial_state(parameters) - np.inf, self.initial_state(parameters) + np.inf

    def advance(self, state, parameters, forcing, fluxes=None):
        flows = np.empty((len(forcing), state.shape[1]))
        for step, drive in enumerate(forcing["temperature"]):
            state[:] = TRANSITION @ state + INPUT[:, None] * drive
            flows[step] = OUTPUT @ state + LEVEL
        return flows


def linear_setup(members, steps=60):
    rng = np.random.default_rng(5)
    drive = np.sin(np.arange(steps) / 4)
    truth = catchment_of(drive * 0, drive * 0, drive + rng.normal(0, FORCING_ERROR, steps))
    flow = Linear().advance(np.zeros((2, 1)), None, truth.forcing(["temperature"]))[:, 0]
    flow += rng.normal(0, FLOW_ERROR, steps)
    flow[20:25] = np.nan
    return setup_of(Linear(), catchment_of(drive * 0, drive * 0, drive, flow), [0], members)


def with_more_gauges(setup):
    """A flow with the filter's own error, and a level whose error varies. Each has its own gaps."""
    rng, steps = np.random.default_rng(6), len(setup.observed)
    errors = np.column_stack([np.full(steps, np.nan), np.linspace(0.3, 0.9, steps)])
    quantities = tuple(OPERATOR)[1:]
    # Scattered about the estimate from the outlet's flow, so that the gauges roughly agree.
    values = np.array([[OPERATOR[each] @ mean for each in quantities] for mean, _ in kalman(setup)])
    values += LEVEL + rng.normal(0, 0.5, values.shape)
    values[1::3, 0] = values[23:40, 1] = np.nan
    return replace(setup, other_observations=Observations(quantities, values, errors))


def kalman(setup):
    """The textbook's filter, which takes all of a step's observations at once."""
    mean, covariance = np.zeros(2), np.zeros((2, 2))
    observations = setup.observations
    operator = np.array([OPERATOR[quantity] for quantity in observations.quantities])
    errors = np.nan_to_num(observations.errors_by_step, nan=FLOW_ERROR)
    for step, observed in enumerate(observations.values):
        mean = TRANSITION @ mean + INPUT * setup.forcing["temperature"][step, 0]
        covariance = TRANSITION @ covariance @ TRANSITION.T + FORCING_ERROR**2 * np.outer(
            INPUT, INPUT
        )
        seen = ~np.isnan(observed)
        h, r = operator[seen], np.diag(errors[step, seen] ** 2)
        gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + r)
        mean = mean + gain @ (observed[seen] - LEVEL - h @ mean)
        covariance = covariance - gain @ h @ covariance
        yield mean, covariance


def distance_from_kalman(method, members, more_gauges=False):
    """Root mean square error of the mean, the covariance and the lead-0 flow."""
    setup, errors = linear_setup(members), []
    setup = with_more_gauges(setup) if more_gauges else setup
    ensembles = method.assimilate(setup, method.start(setup), range(len(setup.observed)))
    for ensemble, (mean, covariance) in zip(ensembles, kalman(setup), strict=True):
        found = np.cov(ensemble.state, aweights=ensemble.weights)
        flow = ensemble.discharge @ ensemble.weights - LEVEL - OUTPUT @ mean
        errors.append(
            [*(ensemble.state @ ensemble.weights - mean), *(found - covariance).flat, flow]
        )
    return np.sqrt(np.mean(np.square(errors)))
