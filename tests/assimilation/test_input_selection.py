import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.special import digamma

from hydroda.assimilation.neural.input_selection import conditional_information, select_inputs


@pytest.mark.parametrize("link", [0, 0.6, 2])
@pytest.mark.parametrize("conditioned", [False, True])
def test_information_matches_the_gaussian_value(link, conditioned):
    z, x, y = np.random.default_rng(0).normal(size=(3, 3000))
    x, y = x + z * conditioned, y + link * x - z * conditioned
    found = conditional_information(x[None], y[None], z[None][: int(conditioned)])
    assert found[0] == pytest.approx(0.5 * np.log(1 + link**2), abs=0.04)


def test_neighbours_are_counted_as_a_tree_counts_them():
    x, y1, y2, z1, z2 = np.random.default_rng(1).integers(0, 2**20, (5, 400)).astype(float)
    joint = np.transpose([x, y1, y2, z1, z2])
    radius = KDTree(joint).query(joint, 6, p=np.inf)[0][:, -1] - 0.5

    def term(*variables):
        points = np.transpose(variables)
        return digamma(KDTree(points).query_ball_point(points, radius, np.inf, return_length=True))

    expected = digamma(5) - np.mean(term(x, z1, z2) + term(y1, y2, z1, z2) - term(z1, z2))
    found = conditional_information(x[None], np.array([y1, y2]), np.array([z1, z2]))
    assert found[0] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_planted_inputs_are_found_and_a_redundant_copy_is_passed_over(seed):
    rng = np.random.default_rng(seed)
    pool = rng.normal(size=(12, 1200))
    pool[7] = np.maximum(pool[7], 0)  # half of it ties, like rain
    pool[11] = 3 * pool[2] + rng.normal(0, 0.01, 1200)
    target = 2 * pool[2] + pool[5] ** 2 + 2 * pool[7] + rng.normal(0, 0.3, 1200)
    chosen, gains = select_inputs(pool, target[None], rng)
    assert sorted(2 if row == 11 else row for row in chosen) == [2, 5, 7]
    assert min(gains) > 0.1


def test_the_search_stops_at_what_chance_gives_and_starts_where_it_is_told():
    counts = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        pool = rng.normal(size=(12, 200))
        chosen, _ = select_inputs(pool, rng.normal(size=(1, 200)), rng, 3, 8, -np.inf)
        assert chosen[0] == 3
        counts.append(len(chosen))
    assert np.mean(counts) < 4  # each further input has an even chance, so 2 are expected


def test_the_choice_does_not_depend_on_the_inputs_scales():
    pool = np.random.default_rng(0).normal(size=(4, 300))
    target = pool[1:2] + pool[2:3]
    plain, stretched = (
        select_inputs(each, target, np.random.default_rng(1)) for each in (pool, np.exp(5 * pool))
    )
    assert plain == stretched
