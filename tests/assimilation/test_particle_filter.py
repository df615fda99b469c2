from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydroda.assimilation.particle_filter import ParticleFilter, resample
from tests.assimilation.linear import NOISE, distance_from_kalman, linear_setup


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


def test_a_lagged_ensemble_starts_from_the_open_loops_own_past():
    setup = replace(linear_setup(4), first_step=30, observed=np.full(60, np.nan))
    method = ParticleFilter(forcing_noise={"temperature": 0}, initial_lag=9)
    state = np.zeros((2, 1))
    past = []
    for step in range(30):
        setup.model.advance(state, None, setup.forcing.span(step, step + 1))
        past.append(state[:, 0].copy())
    ensemble = replace(method.start(setup), step=29)
    found = next(method.assimilate(setup, ensemble, [29])).state
    np.testing.assert_allclose(found.T, [past[step] for step in (29, 26, 23, 20)])
