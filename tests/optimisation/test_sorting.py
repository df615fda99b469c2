import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from hydroda.optimisation.sorting import by_rank_and_crowding, pareto_ranks


@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(1, 80), st.sampled_from([3, 10**6]))
def test_ranks_agree_with_pymoo_ties_included(seed, objectives, points, levels):
    losses = np.random.default_rng(seed).integers(levels, size=(points, objectives)).astype(float)
    _, expected = NonDominatedSorting().do(losses, return_rank=True)
    np.testing.assert_array_equal(pareto_ranks(losses), expected + 1)


def test_within_a_front_the_ends_come_first_and_the_crowded_last():
    losses = np.array([[1, 9], [0, 10], [6, 4], [1.1, 8.9], [10, 0], [11, 11]])
    assert by_rank_and_crowding(losses).tolist() == [1, 4, 2, 3, 0, 5]
