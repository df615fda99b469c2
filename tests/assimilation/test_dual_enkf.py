from dataclasses import replace

import numpy as np
import pytest

from hydroda.assimilation.filters.dual_enkf import DualEnKF
from hydroda.calibration.prior import Prior
from hydroda.calibration.protocol import CalibrationProblem
from hydroda.models.gr.gr4j import GR4J
from tests.assimilation import still
from tests.assimilation.still import (
    CAPACITY,
    FAST,
    GAIN,
    HIGH_BAND,
    SLOW,
    TRANSIT,
    ensemble_at,
    kalman_mean,
    scattered,
    still_setup,
)
from tests.support import SAMPLES, batch, built, read, setup_of, simulate

TRUTH = np.array([250, -0.5, 40, 3.0])
WRONG = np.array([500, 0.8, 100, 1.8])
QUIET = {"state_noise": 0, "forcing_noise": {"precipitation": 0, "pet": 0}}


def twin():
    leaf = read(SAMPLES / "leaf_river.csv", record=("1971-01-01", "1976-12-31")).catchment
    bounds = {"x1": (100, 1200), "x2": (-3, 3), "x3": (15, 300), "x4": (1.1, 5)}
    model = built(GR4J(bounds=bounds), leaf)
    leaf = replace(leaf, discharge=simulate(model, leaf, batch(TRUTH))[0][:, 0])
    return leaf, replace(setup_of(model, leaf, WRONG, 100), model=model)


def end_of(method, setup):
    (ensemble,) = method.assimilate(setup, method.start(setup), [len(setup.observed) - 1])
    return ensemble


def test_wrong_parameters_move_towards_the_true_ones():
    found = end_of(DualEnKF(**QUIET, least_spread=0.02), twin()[1]).parameters.mean(axis=1)
    assert (abs(found - TRUTH) < 0.25 * abs(WRONG - TRUTH)).all()


def test_as_published_it_narrows_the_prior_and_collapses_unless_noise_holds_it_open():
    leaf, setup = twin()
    prior = (
        Prior().calibrate(CalibrationProblem(setup.model, leaf, range(0), 100), setup.streams).sets
    )
    setup = replace(setup, parameters=prior)
    published = end_of(DualEnKF(**QUIET, discount=1, least_spread=0), setup)
    assert abs(published.parameters[0].mean() - TRUTH[0]) < 0.5 * abs(prior[0].mean() - TRUTH[0])
    assert published.memory["positions"].std(axis=1).max() < 0.005
    assert (
        end_of(DualEnKF(**QUIET, least_spread=0.02), setup).memory["positions"].std(axis=1).min()
        > 0.01
    )


def test_only_the_chosen_parameters_move():
    found = end_of(DualEnKF(parameters="x3"), twin()[1]).parameters
    assert (found != WRONG[:, None]).any(axis=1).tolist() == [False, False, True, False]


AS_PUBLISHED = still.QUIET | {"discount": 1, "least_spread": 0}
UNINFORMED = still.QUIET | {"observation_floor": 1e9}
GAINS = np.random.default_rng(1).lognormal(0, 0.1, 5000)


def test_parameters_are_updated_on_their_axes_and_the_stores_from_a_second_run():
    prior, gains = scattered(50), GAINS[:50]
    found = ensemble_at(DualEnKF(**AS_PUBLISHED), still_setup([12], 50, gain=gains), state=prior)
    observation = (12, 0.07 * 12)
    np.testing.assert_allclose(
        np.log(found.parameters[GAIN]).mean(),
        kalman_mean(np.log(gains), gains * prior[FAST], *observation),
    )
    second, stores = found.parameters[GAIN] * prior[FAST], slice(HIGH_BAND + 1)
    np.testing.assert_allclose(
        [*found.state[stores].mean(axis=1), found.discharge.mean()],
        kalman_mean(np.vstack([prior[stores], second]), second, *observation),
    )
    np.testing.assert_array_equal(found.state[TRANSIT], prior[TRANSIT])
    np.testing.assert_array_equal(found.state[still.RAIN], 1)  # the first run leaves no trace


def test_chosen_states_and_inflation_apply_to_the_states_update_alone():
    prior = scattered(50)
    method = DualEnKF(**AS_PUBLISHED | UNINFORMED, states="fast", inflation=1.5)
    found = ensemble_at(method, still_setup([12], 50, capacity=40 * prior[FAST]), state=prior)
    assert found.state[FAST].std() == pytest.approx(1.5 * prior[FAST].std())
    np.testing.assert_array_equal(found.state[SLOW], prior[SLOW])
    np.testing.assert_allclose(found.parameters[CAPACITY], 40 * prior[FAST])


def test_a_store_that_its_new_capacity_cannot_hold_loses_the_excess():
    gains = GAINS[:50]
    method = DualEnKF(**AS_PUBLISHED, states="slow")
    found = ensemble_at(method, still_setup([4], 50, gain=gains, capacity=14 * gains.clip(0.8)))
    assert found.parameters[CAPACITY].max() < 10
    np.testing.assert_array_equal(found.state[FAST], found.parameters[CAPACITY])


def test_a_parameter_that_was_pushed_to_its_bound_can_leave_it_at_once():
    setup = still_setup([1000, 50], 50, gain=9 * GAINS[:50].clip(max=1.1))
    options = {"least_spread": 0.05, "observation_noise": 0, "states": "slow"}
    pushed, back = still.ensembles_at(DualEnKF(**still.QUIET | options), setup, [0, 1])
    np.testing.assert_allclose(pushed.parameters[GAIN], 10)
    assert pushed.memory["positions"].max() == 1
    assert back.parameters[GAIN].mean() == pytest.approx(5, rel=0.15)


@pytest.mark.parametrize(
    ("step", "every", "options", "discount"),
    [
        ("1D", 1, {}, 0.99),
        ("1D", 1, {"discount": 0.95}, 0.95),
        ("12h", 1, {}, 0.99),
        ("1D", 4, {}, 0.99),
    ],
)
def test_kernel_smoothing_renews_members_at_a_daily_rate_and_keeps_mean_and_variance(
    step, every, options, discount
):
    steps = 40 if step == "12h" else 20
    setup = still_setup([10] * steps, len(GAINS), step, GAINS)
    method = DualEnKF(**UNINFORMED | options, every=every)
    before, after = np.log([GAINS, ensemble_at(method, setup, steps - 1).parameters[GAIN]])
    assert after.mean() == pytest.approx(before.mean(), abs=1e-6)
    assert after.std() == pytest.approx(before.std(), rel=0.03)
    shrinkage = (3 * discount - 1) / (2 * discount)  # Liu and West (2001)
    assert np.corrcoef(before, after)[0, 1] == pytest.approx(shrinkage**20, rel=0.03)


def test_one_calibrated_set_is_spread_over_a_500th_of_the_search_range():
    found = ensemble_at(DualEnKF(**UNINFORMED), still_setup([10] * 5, 5000), 4).parameters
    shares = np.log(found[GAIN]).std() / np.log(100), found[CAPACITY].std() / 1000
    assert shares == pytest.approx((0.002, 0.002), rel=0.03)


def test_without_a_flow_the_parameters_stay_as_they_are():
    found = ensemble_at(DualEnKF(), still_setup([np.nan] * 3, 50, gain=GAINS[:50]), 2)
    np.testing.assert_array_equal(found.parameters[GAIN], GAINS[:50])
