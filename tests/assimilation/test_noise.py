"""The errors of weather and stores, in every method that has them."""

import numpy as np
import pytest
from scipy import stats

from hydroda.assimilation import ASSIMILATORS
from hydroda.models import MODELS
from tests.assimilation.still import (
    FAST,
    HIGH_BAND,
    LOW_BAND,
    PET,
    RAIN,
    SLOW,
    START,
    TEMPERATURE,
    TRANSIT,
    ensemble_at,
    still_setup,
)
from tests.support import built, catchment_of

every_noisy_method = pytest.mark.parametrize(
    "name", ["none", "enkf", "dual_enkf", "particle_filter", "optimists"]
)
ROWS = [SLOW, FAST, LOW_BAND, TRANSIT]


def unobserved(name, steps=1, step="1D", capacity=500, **options):
    setup = still_setup([np.nan] * steps, 10_000, step, capacity=capacity)
    return ensemble_at(ASSIMILATORS[name](**options), setup, steps - 1)


def relative_errors(ensemble):
    return ensemble.state[ROWS].std(axis=1) / START[ROWS]


@every_noisy_method
@pytest.mark.parametrize(("step", "steps"), [("1D", 1), ("6h", 4)])
def test_a_days_weather_has_the_documented_errors_at_any_step(name, step, steps):
    weather = unobserved(name, steps, step).state[[RAIN, PET, TEMPERATURE]] / steps
    laws = stats.gamma(0.3**-2, scale=0.3**2), stats.norm(1, 0.1), stats.norm(0, 2)
    for values, law in zip(weather, laws, strict=True):
        assert stats.kstest(values, law.cdf).statistic < 0.02
    np.testing.assert_allclose(np.corrcoef(weather), np.eye(3), atol=0.04)


@every_noisy_method
def test_each_day_has_errors_of_its_own(name):
    state = unobserved(name, 9).state
    assert state[TEMPERATURE].std() == pytest.approx(2 * 9**0.5, rel=0.03)
    assert state[LOW_BAND].std() / START[LOW_BAND] == pytest.approx(0.05 * 9**0.5, rel=0.03)


def test_the_error_of_pet_is_cut_at_zero():
    pet = unobserved("none", forcing_noise={"pet": 1}).state[PET]
    assert (pet == 0).mean() == pytest.approx(stats.norm.cdf(-1), abs=0.015)


@every_noisy_method
@pytest.mark.parametrize(("step", "steps"), [("1D", 1), ("6h", 4)])
def test_stores_gain_the_models_daily_error_halved_for_a_particle_filters_slow_ones(
    name, step, steps
):
    ensemble = unobserved(name, steps, step)
    slow = 0.01 if name == "particle_filter" else 0.02
    np.testing.assert_allclose(relative_errors(ensemble), [slow, 0.1, 0.05, 0], rtol=0.03)
    np.testing.assert_allclose(ensemble.state[ROWS].mean(axis=1), START[ROWS], rtol=0.004)


@every_noisy_method
@pytest.mark.parametrize(
    ("chosen", "expected"),
    [(0.03, [0.03, 0.03, 0.03, 0]), ({"slow": 0.04, "transit": 0.2}, [0.04, 0.1, 0.05, 0.2])],
)
def test_chosen_state_errors_are_used_as_given(name, chosen, expected):
    found = relative_errors(unobserved(name, state_noise=chosen))
    np.testing.assert_allclose(found, expected, rtol=0.03)


def test_the_rows_of_a_store_share_an_error_and_different_stores_do_not():
    state = unobserved("none").state
    np.testing.assert_allclose(state[HIGH_BAND], 3 * state[LOW_BAND])
    np.testing.assert_allclose(np.corrcoef(state[[SLOW, FAST, LOW_BAND]]), np.eye(3), atol=0.04)


@every_noisy_method
def test_state_noise_is_clipped_and_comes_first_so_that_the_flow_shows_it(name):
    ensemble = unobserved(name, capacity=10, state_noise=1)
    fast = ensemble.state[FAST]
    np.testing.assert_array_equal(ensemble.discharge, fast)
    assert ((fast == 0).mean(), (fast == 10).mean()) == pytest.approx(
        (stats.norm.cdf(-1), 0.5), abs=0.015
    )


@pytest.mark.parametrize(
    ("name", "errors"),
    [
        ("gr4j", {"production": 0.025, "routing": 0.05}),
        (
            "nam",
            {"surface": 0.05, "root_zone": 0.025, "quick1": 0.2, "quick2": 0.2, "groundwater": 0.1},
        ),
    ],
)
def test_models_declare_the_documented_errors(name, errors):
    model = built(MODELS[name](snow="cemaneige"), catchment_of([1, 1], [1, 1], [0, 0]))
    declared = {each.name: each.noise for each in model.states if each.noise}
    assert declared == errors | {"snowpack": 0.02}
