from dataclasses import replace

import numpy as np
import pytest

from hydroda.assimilation.dual_enkf import DualEnKF, _smooth
from hydroda.calibration.prior import Prior
from hydroda.calibration.protocol import Problem
from hydroda.models.gr4j import GR4JOptions
from tests.support import SAMPLES, batch, built, read, setup_of, simulate

TRUTH = np.array([250, -0.5, 40, 3.0])
WRONG = np.array([500, 0.8, 100, 1.8])
QUIET = {"state_noise": 0, "forcing_noise": {"precipitation": 0, "pet": 0}}


def twin():
    leaf = read(SAMPLES / "leaf_river.csv", record=("1971-01-01", "1976-12-31")).catchment
    bounds = {"x1": (100, 1200), "x2": (-3, 3), "x3": (15, 300), "x4": (1.1, 5)}
    model = built(GR4JOptions(bounds=bounds), leaf)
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
    prior = Prior().calibrate(Problem(setup.model, leaf, range(0), 100), setup.streams).sets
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


def test_kernel_smoothing_keeps_mean_and_variance():
    places, normal = np.random.default_rng(0).normal(size=(2, 1, 50_000))
    places = 0.4 + 0.05 * places
    smoothed = places.copy()
    _smooth(smoothed, 0.8, 0, normal)
    assert (smoothed.mean(), smoothed.std()) == pytest.approx(
        (places.mean(), places.std()), rel=0.01
    )
    assert np.corrcoef(places, smoothed)[0, 1] == pytest.approx(0.8, abs=0.01)
