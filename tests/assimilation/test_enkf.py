from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from hydroda.assimilation.filters.enkf import EnKF
from hydroda.assimilation.filters.none import NoUpdate
from hydroda.assimilation.noise import ForcingNoise, Noise
from hydroda.models.gr.gr4j import GR4J
from tests.assimilation.linear import NOISE, distance_from_kalman, linear_setup
from tests.assimilation.still import (
    FAST,
    HIGH_BAND,
    QUIET,
    SLOW,
    TRANSIT,
    ensemble_at,
    kalman_mean,
    scattered,
    still_setup,
)
from tests.support import built, catchment_of, setup_of


def ensembles(method, setup, steps=10):
    return [deepcopy(each) for each in method.assimilate(setup, method.start(setup), range(steps))]


def test_it_converges_to_the_kalman_filter():
    small, large = (distance_from_kalman(EnKF(**NOISE), members) for members in (100, 40_000))
    assert large < 0.01
    assert large < small / 10  # sampling error falls with the root of the size: by 20


def test_only_the_chosen_states_are_updated():
    setup = linear_setup(50)
    free = ensembles(NoUpdate(forcing_noise=NOISE["forcing_noise"]), setup)[-1].state
    updated = ensembles(EnKF(**NOISE, states="lower"), setup)[-1].state
    np.testing.assert_array_equal(updated[0], free[0])
    assert (updated[1] != free[1]).all()


def test_every_third_step_equals_withholding_the_others():
    setup = replace(linear_setup(50), anchor=4)
    withheld = replace(setup, observed=np.where(np.arange(60) % 3 == 1, setup.observed, np.nan))
    expected = ensembles(EnKF(**NOISE), withheld)[-1].state
    np.testing.assert_array_equal(ensembles(EnKF(**NOISE, every=3), setup)[-1].state, expected)


def test_inflation_gives_the_gain_of_the_inflated_covariance():
    setup = linear_setup(50)
    prior = ensembles(NoUpdate(forcing_noise=NOISE["forcing_noise"]), setup, 1)[0]
    covariance = 1.5**2 * np.cov(prior.state, prior.discharge)[-1]
    gain = covariance[:2] / (covariance[2] + 0.5**2)
    expected = prior.state.mean(1) + gain * (setup.observed[0] - prior.discharge.mean())
    found = ensembles(EnKF(**NOISE, inflation=1.5), setup, 1)[0].state.mean(1)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def steady_setup(step, members=20_000):
    catchment = catchment_of(np.full(48, 4.0), np.full(48, 2.0), np.full(48, 1.0), step=step)
    model = built(GR4J(snow="cemaneige"), catchment)
    return setup_of(model, catchment, (300, 0, 90, 1.5, 0.5, 3), members)


def test_forcing_noise_has_the_asked_size_and_no_bias():
    weather = Noise(steady_setup("1D"), ForcingNoise(precipitation=0.5), {}).forcing(3)
    found = [
        (weather[name].mean(), weather[name].std())
        for name in ("precipitation", "pet", "temperature")
    ]
    np.testing.assert_allclose(found, [(4, 2), (2, 0.2), (1, 2)], atol=0.04)
    assert weather["precipitation"].min() > 0


def test_hourly_noise_adds_up_to_the_daily_figure():
    setup = steady_setup("1h")
    noise = Noise(setup, ForcingNoise(precipitation=0.5), {"routing": 0.05})
    state = setup.model.initial_state(setup.parameters)
    for hour in range(24):
        noise.perturb(state, hour, *setup.model.state_bounds(setup.parameters))
    assert state[1].std() / 45 == pytest.approx(0.05, rel=0.03)
    assert (state[0] == 90).all()
    rain = sum(noise.forcing(hour)["precipitation"] for hour in range(24))
    assert rain.std() / rain.mean() == pytest.approx(0.5, rel=0.03)


def test_by_default_the_stores_take_the_kalman_update_for_an_error_of_7_percent():
    prior = scattered(50)
    found = ensemble_at(EnKF(**QUIET), still_setup([12], 50), state=prior)
    stores = slice(HIGH_BAND + 1)
    expected = kalman_mean(prior[stores], prior[FAST], 12, 0.07 * 12)
    np.testing.assert_allclose(found.state[stores].mean(axis=1), expected)
    np.testing.assert_allclose(found.discharge, found.state[FAST])
    np.testing.assert_array_equal(found.state[TRANSIT], prior[TRANSIT])


@pytest.mark.parametrize(("step", "floor"), [("1D", 0.001), ("1h", 0.001 / 24)])
def test_the_error_of_a_low_flow_is_a_thousandth_of_a_mm_a_day(step, floor):
    prior, gain = scattered(50), floor / 2
    found = ensemble_at(EnKF(**QUIET), still_setup([3 * floor], 50, step, gain), state=prior)
    expected = kalman_mean(prior[FAST], gain * prior[FAST], 3 * floor, floor)
    np.testing.assert_allclose(found.state[FAST].mean(), expected)


def test_updated_states_stay_within_their_bounds_and_flows_are_not_negative():
    prior = scattered(50)
    method = EnKF(**QUIET, observation_noise=0, observation_floor=0.1)
    full = ensemble_at(method, still_setup([30], 50, capacity=15), state=prior)
    dry = ensemble_at(method, still_setup([0], 50), state=prior * np.linspace(0.5, 2, 50))
    assert (full.state[FAST] == 15).all()
    assert dry.state[FAST].min() == dry.discharge.min() == 0


def test_members_that_agree_are_left_as_they_are():
    setup = still_setup([12], 50, gain=0.7)
    found = ensemble_at(EnKF(**QUIET), setup)
    np.testing.assert_array_equal(found.state[:TRANSIT], EnKF().start(setup).state[:TRANSIT])


def test_inflation_widens_the_flow_but_not_what_is_unrelated_to_it():
    prior = scattered(4)
    prior[FAST], prior[SLOW] = [9, 9, 11, 11], [90, 110, 90, 110]
    method = EnKF(**QUIET, inflation=1.5, observation_floor=1e9)
    found = ensemble_at(method, still_setup([10], 4), state=prior).state
    np.testing.assert_allclose(found[[FAST, SLOW]], [[8.5, 8.5, 11.5, 11.5], prior[SLOW]])


def test_the_control_takes_no_notice_of_the_flows():
    seen, unseen = (ensemble_at(NoUpdate(), still_setup([q] * 3, 9), 2) for q in (12, np.nan))
    np.testing.assert_equal(vars(seen), vars(unseen))
