import tracemalloc

import numpy as np
from scipy.signal import lfilter

from hydroda.scores.bootstrap import block_length, interval, resampled_skill


def block_sums(rng, ratios, days=1826):
    """Errors that persist for weeks and share their storms, with these ratios to the reference."""
    shocks = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=(len(ratios) + 1, days)))
    errors = np.exp(0.7 * shocks[0] + 0.4 * shocks[1:]) * np.array(ratios)[:, None]
    length = block_length(days, 1, 10)
    return errors[:, : days // length * length].reshape(1, len(ratios), -1, length).sum(-1)


def test_intervals_hold_the_true_skill_and_equal_methods_tie():
    rng, held, tied, told = np.random.default_rng(0), [], [], []
    for _ in range(300):
        skill = resampled_skill(block_sums(rng, [1, 0.5, 0.5, 0.75]), 0).T
        low, high = interval(skill[1])
        least, most = interval(skill[2] - skill[1])
        held.append(low <= 0.5 <= high)
        tied.append(least <= 0 <= most)
        told.append(interval(skill[3] - skill[1])[1] < 0)
    assert 0.89 <= np.mean(held) <= 0.98
    assert 0.89 <= np.mean(tied) <= 0.98
    assert np.mean(told) > 0.95


def test_the_difference_is_paired():
    sums = block_sums(np.random.default_rng(0), [1, 0.5])
    skill = resampled_skill(np.concatenate([sums, 1.01 * sums[:, 1:]], axis=1), 0).T
    assert interval(skill[2] - skill[1])[1] < 0
    assert interval(skill[2])[1] > interval(skill[1])[0]


def test_too_few_blocks_give_no_interval():
    assert resampled_skill(np.ones((1, 2, 7)), 0) is None


def test_many_catchments_do_not_hold_all_their_replicates_at_once():
    sums = np.random.default_rng(0).gamma(2, size=(500, 4, 20))
    tracemalloc.start()
    skill = resampled_skill(sums, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < skill.nbytes * len(sums)
