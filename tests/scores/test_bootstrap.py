import tracemalloc

import numpy as np
import pytest
from scipy.signal import lfilter

from hydroda.scores import bootstrap
from hydroda.scores.bootstrap import Bootstrap, block_edges, block_length, on_shared_dates
from hydroda.scores.paired import copeland_order, nanmedian, wins


@pytest.fixture
def few_replicates(monkeypatch):
    monkeypatch.setattr(bootstrap, "_REPLICATES", 300)


def block_sums(rng, ratios, days=1826):
    """Errors that persist for weeks and share their storms, in `ratios[catchment, method]`."""
    ratios = np.atleast_2d(ratios)
    noise = rng.normal(size=(len(ratios) + 1, ratios.shape[1] + 1, days))
    shocks = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], noise)
    errors = np.exp(0.5 * shocks[0, 0] + 0.5 * shocks[1:, :1] + 0.4 * shocks[1:, 1:])
    length = block_length(days, 1, 10)
    sums = errors[..., : days // length * length].reshape(*ratios.shape, -1, length).sum(-1)
    return sums * ratios[..., None]


def called_worse(sums):
    loss = np.log(sums.sum(axis=-1).T)
    best = copeland_order(loss)[0]
    return nanmedian(loss - loss[best]) > Bootstrap(sums, 0).log_ratio_margins()[best]


def test_intervals_hold_the_true_skill(few_replicates):
    rng = np.random.default_rng(0)
    ends = [Bootstrap(block_sums(rng, [1, 0.5]), 0).ratio_intervals()[1] for _ in range(300)]
    assert 0.89 <= np.mean([low <= 0.5 <= high for low, high in ends]) <= 0.98


@pytest.mark.parametrize("methods", [5, 9])
@pytest.mark.parametrize(
    ("contrasts", "least"),
    [([0], 0.02), ([-1, 0, 1], 0.02), ([0, 0, 0], 0)],
    ids=["one river", "rivers that suit different methods", "rivers that are alike"],
)
def test_among_equal_methods_any_is_called_worse_in_one_run_of_twenty_at_most(
    few_replicates, methods, contrasts, least
):
    rng = np.random.default_rng(0)
    equals = 0.5 * np.exp(np.outer(contrasts, np.linspace(-2, 2, methods)))
    ratios = np.column_stack([np.ones(len(contrasts)), equals])
    rate = np.mean([called_worse(block_sums(rng, ratios))[1:].any() for _ in range(300)])
    assert least <= rate <= 0.08


@pytest.mark.parametrize(("catchments", "ratio"), [(1, 1.5), (5, 1.25)])
def test_a_real_difference_is_found_among_nine_methods(few_replicates, catchments, ratio):
    rng = np.random.default_rng(0)
    ratios = np.tile([1, *[0.5] * 8, 0.5 * ratio], (catchments, 1))
    assert np.mean([called_worse(block_sums(rng, ratios))[-1] for _ in range(50)]) > 0.9


def test_a_small_steady_difference_is_found_and_twins_tie():
    sums = block_sums(np.random.default_rng(0), [1, 0.5])
    sums = np.concatenate([sums, 1.01 * sums[:, 1:], sums[:, 1:]], axis=1)
    assert called_worse(sums).tolist() == [True, False, True, False]


def test_a_block_means_the_same_dates_in_periods_that_start_apart():
    middles, sums = np.full((2, 22), np.nan), np.full((2, 1, 22), np.nan)
    storm = 16_900
    for catchment, first in enumerate((16_000, 16_400)):
        edges = block_edges(first, 1826, 1, 10)
        days = first + np.arange(1826) + 0.5
        middles[catchment, : len(edges) - 1] = (edges[1:] + edges[:-1]) / 2
        errors = np.exp(-np.abs(days - storm) / 50)
        sums[catchment, 0, : len(edges) - 1] = np.histogram(days, edges, weights=errors)[0]
    one, other = on_shared_dates(sums, middles)[:, 0]
    assert one == pytest.approx(other, abs=0.01)
    assert one.sum() == pytest.approx(100, rel=1e-3)


def test_many_catchments_do_not_hold_all_their_replicates_at_once():
    sums = np.random.default_rng(0).gamma(2, size=(655, 5, 20))
    tracemalloc.start()
    Bootstrap(sums, 0).log_ratio_margins()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_the_order_follows_most_catchments_and_not_a_wild_one():
    loss = np.array([[np.nan] * 3, [2, 5, 8], [1, 1000, 7], [3, 6, 9]])
    assert copeland_order(loss) == [2, 1, 3, 0]
    assert wins(loss).tolist() == [0, 1, 2, 0]


def test_methods_that_beat_each_other_in_a_circle_are_ordered_by_their_median():
    assert copeland_order(np.array([[1, 12, 23], [2, 13, 21], [3, 11, 22.0]])) == [2, 0, 1]


def test_a_method_that_once_blows_up_is_worse_and_its_error_stays_positive():
    sums = block_sums(np.random.default_rng(0), [1, *[0.5] * 7, 0.8], days=3000)
    sums[0, -1, 20] *= 100
    assert called_worse(sums)[-1]
    low, high = Bootstrap(sums, 0).ratio_intervals()[-1]
    assert 0.5 < low < sums[0, -1].sum() / sums[0, 0].sum() < high


def one_flood(rng, ratios):
    """Twenty blocks, one of which holds half of the error."""
    sums = block_sums(rng, ratios)
    sums[..., 7] *= 20
    return sums


def test_a_method_that_loses_in_every_block_is_worse_though_one_flood_dominates(few_replicates):
    rng = np.random.default_rng(0)
    assert all(called_worse(one_flood(rng, [1, 1, 1, 3]))[-1] for _ in range(20))


def test_one_flood_does_not_make_an_equal_method_worse(few_replicates):
    rng = np.random.default_rng(0)
    assert np.mean([called_worse(one_flood(rng, [1] * 5)).any() for _ in range(200)]) <= 0.05


def test_losing_every_quiet_block_is_not_enough_for_a_method_that_wins_the_flood():
    sums = one_flood(np.random.default_rng(0), [1, 2])
    sums[0, 1, 7] = 0.5 * sums[0, 0, 7]
    assert sums[0, 1].sum() > sums[0, 0].sum()
    assert not called_worse(sums).any()
