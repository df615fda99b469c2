"""A linear Gaussian model, and the exact Kalman filter for it."""

import numpy as np

from hydroda.models.protocol import Model, Parameter, StateVariable
from tests.support import catchment_of, setup_of

TRANSITION = np.array([[0.9, 0.0], [0.1, 0.7]])
INPUT = np.array([1.0, 0.3])
OUTPUT, LEVEL = np.array([0.2, 0.6]), 50.0
FORCING_ERROR, FLOW_ERROR = 1.0, 0.5
NOISE = {
    "forcing_noise": {"temperature": FORCING_ERROR},
    "observation_noise": 0,
    "observation_floor": FLOW_ERROR,
}


class Linear(Model):
    """Driven by `temperature`, whose noise is Gaussian and added."""

    inputs = ("temperature",)
    parameters = (Parameter("unused", "1", "unused", 0, 0),)
    states = (StateVariable("upper", "mm", "upper"), StateVariable("lower", "mm", "lower"))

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


def kalman(setup):
    mean, covariance = np.zeros(2), np.zeros((2, 2))
    for drive, observed in zip(setup.forcing["temperature"][:, 0], setup.observed, strict=True):
        mean = TRANSITION @ mean + INPUT * drive
        covariance = TRANSITION @ covariance @ TRANSITION.T + FORCING_ERROR**2 * np.outer(
            INPUT, INPUT
        )
        if not np.isnan(observed):
            gain = covariance @ OUTPUT / (OUTPUT @ covariance @ OUTPUT + FLOW_ERROR**2)
            mean = mean + gain * (observed - LEVEL - OUTPUT @ mean)
            covariance = covariance - np.outer(gain, OUTPUT @ covariance)
        yield mean, covariance


def distance_from_kalman(method, members):
    """Root mean square error of the mean, the covariance and the lead-0 flow."""
    setup, errors = linear_setup(members), []
    ensembles = method.assimilate(setup, method.start(setup), range(len(setup.observed)))
    for ensemble, (mean, covariance) in zip(ensembles, kalman(setup), strict=True):
        found = np.cov(ensemble.state, aweights=ensemble.weights)
        flow = ensemble.discharge @ ensemble.weights - LEVEL - OUTPUT @ mean
        errors.append(
            [*(ensemble.state @ ensemble.weights - mean), *(found - covariance).flat, flow]
        )
    return np.sqrt(np.mean(np.square(errors)))
