from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hydroda.assimilation.filters.particle_filter import ParticleFilter, resample
from tests.assimilation.linear import NOISE, distance_from_kalman, linear_setup
from tests.assimilation.still import (
    CAPACITY,
    FAST,
    GAIN,
    HIGH_BAND,
    QUIET,
    TRANSIT,
    ensemble_at,
    scattered,
    still_setup,
)


def last(method, setup, step=10):
    return next(method.assimilate(setup, method.start(setup), [step]))


@pytest.mark.parametrize("resampling", ["systematic", "multinomial"])
def test_it_converges_to_the_kalman_filter(resampling):
    method = ParticleFilter(**NOISE, resampling=resampling)
    small, large = (distance_from_kalman(method, members) for members in (100, 40_000))
    assert large < 0.015
    assert large < small / 10


@given(st.integers(0, 2**32))
def test_systematic_resampling_copies_each_member_as_often_as_its_weight_says(seed):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.full(50, 0.2))
    copies = np.bincount(resample(weights, rng.random(1)), minlength=50)
    assert (np.abs(copies - 50 * weights) < 1 + 1e-9).all()


def test_the_threshold_decides_whether_weights_are_kept():
    kept, renewed = (last(ParticleFilter(**NOISE, threshold=t), linear_setup(50)) for t in (0, 1))
    assert kept.weights.max() > 0.2
    assert len(np.unique(kept.state[0])) == 50
    assert (renewed.weights == 1 / 50).all()
    assert len(np.unique(renewed.state[0])) < 50


def test_regularisation_parts_the_copies():
    method = ParticleFilter(**NOISE, threshold=1, regularisation=1)
    assert len(np.unique(last(method, linear_setup(50)).state[0])) == 50


def test_a_flow_far_from_every_member_gives_the_nearest_all_the_weight():
    setup = linear_setup(50)
    ensemble = last(
        ParticleFilter(**NOISE, threshold=0), replace(setup, observed=setup.observed + 1e5), 0
    )
    assert ensemble.weights[ensemble.discharge.argmax()] == 1


def posterior(flows, *observed):
    odds = np.prod([stats.norm.pdf(each, flows, 0.07 * each) for each in observed], axis=0)
    return odds / odds.sum()


def test_weights_are_the_product_of_the_gaussian_likelihoods_of_the_flows_seen():
    prior, setup = scattered(50), still_setup([11, np.nan, 9.5], 50)
    found = ensemble_at(ParticleFilter(**QUIET, threshold=0), setup, 2, prior)
    np.testing.assert_allclose(found.weights, posterior(prior[FAST], 11, 9.5))
    np.testing.assert_array_equal(found.discharge, prior[FAST])


@pytest.mark.parametrize("near", [79, 81])
def test_by_default_it_resamples_below_an_effective_share_of_80_percent(near):
    gains = np.where(np.arange(100) < near, 1, 9)
    found = ensemble_at(ParticleFilter(**QUIET), still_setup([10], 100, gain=gains))
    np.testing.assert_allclose(found.weights, 0.01 if near < 80 else (gains == 1) / near)


def test_by_default_members_are_copied_whole_and_systematically():
    prior, gains = scattered(200), np.linspace(0.8, 1.2, 200)
    found = ensemble_at(ParticleFilter(**QUIET), still_setup([12], 200, gain=gains), state=prior)
    parents = gains.searchsorted(found.parameters[GAIN])
    np.testing.assert_array_equal(found.state[: TRANSIT + 1], prior[: TRANSIT + 1, parents])
    np.testing.assert_array_equal(found.discharge, (gains * prior[FAST])[parents])
    copies = np.bincount(parents, minlength=200)
    assert np.abs(copies - 200 * posterior(gains * prior[FAST], 12)).max() < 1


def test_multinomial_resampling_leaves_out_a_share_1_over_e_of_equal_members():
    method = ParticleFilter(**QUIET, threshold=1, resampling="multinomial", observation_floor=100)
    found = ensemble_at(method, still_setup([12], 5000), state=scattered(5000))
    assert len(set(found.discharge)) / 5000 == pytest.approx(1 - 1 / np.e, abs=0.02)


def test_a_copy_is_held_to_the_bounds_of_its_own_parameters():
    gains, capacities = np.repeat([[1, 9], [10, 500]], 25, axis=1)
    setup = still_setup([10, np.nan, np.nan], 50, gain=gains, capacity=capacities)
    found = ensemble_at(ParticleFilter(), setup, 2)
    assert found.state[FAST].max() == found.parameters[CAPACITY].max() == 10


@pytest.mark.parametrize(("observed", "collapsed"), [(11, False), (1000, True)])
def test_regularisation_scatters_the_stores_by_silvermans_kernel(observed, collapsed):
    """Where one member takes all the weight, the kernel is that of the members before."""
    prior, setup, stores = scattered(10_000), still_setup([observed], 10_000), slice(HIGH_BAND + 1)
    options = QUIET | {"observation_noise": 0, "observation_floor": 0.07 * 11}
    plain, smooth = (
        ensemble_at(ParticleFilter(**options, regularisation=size), setup, state=prior).state
        for size in (0, 2)
    )
    weights = None if collapsed else posterior(prior[FAST], 11)
    kernel = (4 / (6 * 10_000)) ** (2 / 8) * np.cov(prior[stores], aweights=weights)
    np.testing.assert_allclose(np.cov((smooth - plain)[stores]), 2**2 * kernel, rtol=0.1)
    np.testing.assert_array_equal(smooth[TRANSIT], plain[TRANSIT])


def test_scattered_stores_stay_within_their_bounds():
    prior = scattered(200).clip(max=11)
    method = ParticleFilter(**QUIET, regularisation=3)
    found = ensemble_at(method, still_setup([12], 200, capacity=11), state=prior)
    assert found.state[FAST].max() == 11
