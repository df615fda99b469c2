from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from hydroda.assimilation.variational.method import Variational
from hydroda.models.gr.gr4j import GR4J
from tests.assimilation.still import (
    FAST,
    HIGH_BAND,
    LOW_BAND,
    SLOW,
    START,
    TRANSIT,
    ensemble_at,
    ensembles_at,
    still_setup,
)
from tests.support import batch, built, catchment_of, setup_of, simulate

PARAMETERS = (300, -1, 90, 1.7)


def wetter_twin():
    """The truth starts with 20 % more in both stores."""
    catchment = catchment_of(np.random.default_rng(0).gamma(0.7, 8, 10), np.full(10, 2.0))
    setup = setup_of(built(GR4J(), catchment), catchment, PARAMETERS, 4000)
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


def most_likely_store(background, error, *observed):
    """For a store with a lognormal `error`, which is the flow and is observed to within 7 %."""

    def residuals(control):
        return np.append(control, (background * np.exp(error * control) / observed - 1) / 0.07)

    return background * np.exp(error * optimize.least_squares(residuals, 0.0).x[0])


@pytest.mark.parametrize(("step", "days"), [("1D", 1), ("1h", 1 / 24)])
def test_by_default_each_step_is_analysed_from_the_last_minimum_with_thrice_the_models_error(
    step, days
):
    expected, observed = START[FAST], [13, 9, 11]
    ensembles = ensembles_at(Variational(), still_setup(observed, 5, step), range(3))
    for found, flow in zip(ensembles, observed, strict=True):
        expected = most_likely_store(expected, 3 * 0.1 * days**0.5, flow)
        assert found.state[FAST, 0] == pytest.approx(expected, rel=1e-3)
        np.testing.assert_array_equal(found.discharge, found.state[FAST])


def test_a_missing_flow_adds_nothing_to_the_cost_of_its_window():
    found = ensemble_at(Variational(window=3), still_setup([13, np.nan, 11], 1), 2)
    expected = most_likely_store(10, 0.3 * 3**0.5, 13, 11)
    assert found.state[FAST, 0] == pytest.approx(expected, rel=1e-3)


def test_members_are_drawn_from_the_posterior_and_a_store_keeps_its_pattern():
    setup = still_setup([10], 5000)
    setup.model.advance = lambda state, *_: (state[FAST] * state[SLOW] / 100)[None]
    state = ensemble_at(Variational(background_error=5), setup).state
    errors = 5 * np.array([0.02, 0.1, 0.05])
    slopes = np.array([1, 1, 0]) / 0.07  # of the misfit, by the logarithm of each store
    expected = np.linalg.inv(np.diag(errors**-2) + np.outer(slopes, slopes))
    found = np.cov(np.log(state[[SLOW, FAST, LOW_BAND]]))
    np.testing.assert_allclose(found, expected, rtol=0.06, atol=1e-3)
    np.testing.assert_allclose(state[HIGH_BAND], 3 * state[LOW_BAND])
    np.testing.assert_array_equal(state[TRANSIT], START[TRANSIT])


def test_only_the_chosen_states_move_and_one_without_an_error_is_given_5_percent():
    state = ensemble_at(Variational(states="transit"), still_setup([13], 5000)).state
    assert (START[:TRANSIT] == state[:TRANSIT].T).all()
    assert np.log(state[TRANSIT]).std() == pytest.approx(3 * 0.05, rel=0.03)


def test_a_store_stops_at_its_bound_and_can_leave_it():
    full, drained = ensembles_at(Variational(), still_setup([20, 8], 50, capacity=11), [0, 1])
    assert full.state[FAST, 0] == full.state[FAST].max() == 11
    assert drained.state[FAST, 0] == pytest.approx(most_likely_store(11, 0.3, 8), rel=1e-3)


def test_a_flow_far_above_the_background_is_reached_without_overshooting():
    found = ensemble_at(Variational(background_error=30), still_setup([200], 1))
    assert found.state[FAST, 0] == pytest.approx(200, rel=0.01)


def test_lead_0_is_the_flow_of_the_windows_last_step():
    setup, *_ = wetter_twin()
    found = analysis(setup, observation_noise=0.001).discharge[0]
    assert found == pytest.approx(setup.observed[-1], rel=1e-3)
