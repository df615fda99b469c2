from dataclasses import replace

import numpy as np
from scipy import optimize

from hydroda.assimilation.variational import Variational
from hydroda.models.gr4j import GR4JOptions
from tests.support import batch, built, catchment_of, setup_of, simulate

PARAMETERS = (300, -1, 90, 1.7)


def wetter_twin():
    """The truth starts with 20 % more in both stores."""
    catchment = catchment_of(np.random.default_rng(0).gamma(0.7, 8, 10), np.full(10, 2.0))
    setup = setup_of(built(GR4JOptions(), catchment), catchment, PARAMETERS, 4000)
    truth = 1.2 * setup.model.initial_state(batch(PARAMETERS))
    flow = setup.model.advance(truth, batch(PARAMETERS), setup.forcing)[:, 0]
    return replace(setup, observed=flow), catchment, truth[:, 0]


def analysis(setup, **options):
    method = Variational(window=10, **options)
    return next(method.assimilate(setup, method.start(setup), [9]))


def test_it_finds_the_minimum_that_scipy_finds():
    setup, *_ = wetter_twin()
    errors = 0.5 * np.sqrt(10) * np.array([0.025, 0.05])

    def run(controls):
        state = setup.model.initial_state(batch(PARAMETERS))
        state[:2, 0] *= np.exp(errors * controls)
        flow = setup.model.advance(state, batch(PARAMETERS), setup.forcing)[:, 0]
        return np.append(controls, (flow / setup.observed - 1) / 0.07), state[:, 0]

    best = optimize.least_squares(lambda controls: run(controls)[0], np.zeros(2)).x
    np.testing.assert_allclose(
        analysis(setup, background_error=0.5).state[:, 0], run(best)[1], rtol=1e-3
    )


def test_exact_flows_recover_the_truth_and_narrow_the_members():
    setup, _, truth = wetter_twin()
    sharp, vague = (analysis(setup, observation_noise=noise) for noise in (0.001, 0.3))
    np.testing.assert_allclose(sharp.state[:, 0], truth, rtol=1e-3)
    assert sharp.discharge.std() < vague.discharge.std() / 20


def test_without_flows_the_minimum_is_the_simulation():
    setup, catchment, _ = wetter_twin()
    found = analysis(replace(setup, observed=np.full(10, np.nan)))
    np.testing.assert_array_equal(
        found.state[:, :1], simulate(setup.model, catchment, batch(PARAMETERS))[1]
    )
