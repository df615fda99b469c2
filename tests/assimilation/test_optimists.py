from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from hydroda.assimilation.optimists import Optimists, rank_weights
from tests.assimilation.linear import TRANSITION, linear_setup

QUIET = {"forcing_noise": {"temperature": 0}}


def test_greed_runs_from_uniform_weights_to_the_first_front_alone():
    ranks = np.array([1, 1, 2, 4])
    np.testing.assert_allclose(rank_weights(ranks, 0), 0.25)
    np.testing.assert_allclose(rank_weights(ranks, 1), [0.5, 0.5, 0, 0])
    odds = np.exp(-((ranks - 1) ** 2) / (2 * (4 * (0.1 + 9.9 / 32)) ** 2))
    np.testing.assert_allclose(rank_weights(ranks, 0.5), odds / odds.sum())


def one_window(members=60, **options):
    """A scattered ensemble after five steps, and the same members run without an update."""
    setup = linear_setup(members)
    method = Optimists(**QUIET, window=5, **{"objectives": "mae"} | options)
    source = method.start(setup)
    source.state[:] = np.random.default_rng(3).normal(0, 4, source.state.shape)
    source.weights[:] = np.arange(members, 0, -1) / np.arange(members + 1).sum()
    free = source.state.copy()
    errors = np.abs(
        setup.model.advance(free, None, setup.forcing.span(0, 5)).T - setup.observed[:5]
    ).mean(axis=1)
    return next(method.assimilate(setup, source, [4])), free, errors, source.weights


def test_the_heaviest_roots_go_on_unchanged_until_they_hold_the_root_weight():
    result, free, _, weights = one_window(root_weight=0.5)
    count = np.searchsorted(weights.cumsum(), 0.5) + 1
    assert np.isclose(result.state, free).all(axis=0).tolist() == [True] * count + [False] * (
        60 - count
    )


def test_with_one_objective_weights_follow_the_error():
    result, _, errors, _ = one_window(root_weight=1)
    np.testing.assert_array_equal(np.argsort(-result.weights), np.argsort(errors))


@pytest.mark.parametrize("kernels", ["diagonal", "full"])
@pytest.mark.parametrize("sampled", [0, 0.3])
def test_evolution_fits_the_window_closer_than_sampling(kernels, sampled):
    setup = linear_setup(2)
    window, forced = setup.forcing.span(0, 5), np.zeros((2, 1))
    setup.model.advance(forced, None, window)

    def error(first):
        flows = setup.model.advance(first.reshape(2, -1).copy(), None, window)
        return np.abs(flows.T - setup.observed[:5]).mean(axis=1)

    def best(sampled):
        result = one_window(400, kernels=kernels, sampled=sampled, root_weight=0.2, offspring=10)[0]
        return np.sort(error(np.linalg.matrix_power(TRANSITION, -5) @ (result.state - forced)))[20]

    least = optimize.minimize(lambda first: error(first)[0], np.zeros(2), method="Nelder-Mead").fun
    assert best(sampled) - least < (best(1) - least) / 2


def test_a_forecast_inside_a_window_has_seen_no_later_flow_and_disturbs_nothing():
    setup, method = linear_setup(30), Optimists(window=7)
    later = replace(setup, observed=np.where(np.arange(60) > 9, 0, setup.observed))

    def at(setup, stops):
        return [each.state.copy() for each in method.assimilate(setup, method.start(setup), stops)][
            -1
        ]

    np.testing.assert_array_equal(at(setup, [9]), at(later, [9]))
    np.testing.assert_array_equal(at(setup, range(16)), at(setup, [15]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objectives": "likelihood"}, "a metric of the flow"),
        ({"objectives": ["mae", "nse", "mare", "rmse"]}, "one to three"),
        ({"objectives": "nse", "window": 1}, "nse is not defined over a window of 1"),
    ],
)
def test_unusable_objectives_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Optimists(**options)
