import numpy as np
import properscoring
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydroda import scores
from tests.support import reference


def random_case(seed, members):
    rng = np.random.default_rng(seed)
    forecast, observed = rng.gamma(2, 1, (40, members)).round(1), rng.gamma(2, 1, 40).round(1)
    return forecast, observed, rng.integers(1, 5, (40, members))


cases = given(st.integers(0, 2**32), st.integers(1, 60))


def test_crps_matches_the_r_package_verification():
    table = reference("ensemble").to_numpy()
    assert scores.crps(table[:, 1:], table[:, 0]) == pytest.approx(0.37527943611, abs=1e-8)


@cases
def test_crps_matches_properscoring_with_and_without_weights(seed, members):
    forecast, observed, weights = random_case(seed, members)
    for mass in (None, weights):
        expected = properscoring.crps_ensemble(observed, forecast, mass).mean()
        assert scores.crps(forecast, observed, mass) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("percent", [50, 80, 90, 95])
@cases
def test_coverage_matches_numpy_quantiles_of_repeated_members(percent, seed, members):
    forecast, observed, weights = random_case(seed, members)
    inside = []
    for row, truth, counts in zip(forecast, observed, weights, strict=True):
        # Just short of each tail, so that a probability on a step of the distribution is exact.
        tails = np.array([100 - percent, 100 + percent]) / 200 - 1e-12
        low, high = np.quantile(np.repeat(row, counts), tails, method="inverted_cdf")
        inside.append(low <= truth <= high)
    assert scores.coverage(forecast, observed, weights, percent / 100) == pytest.approx(
        np.mean(inside)
    )


def test_one_member_scores_its_absolute_error_and_skill_is_relative():
    assert scores.crps([1, 5, 9], [2, 2, np.nan]) == 2
    assert scores.crpss([1, 5], [2, 2], reference=[6, 6]) == 0.5
    assert np.isnan(scores.crpss([1, 5], [2, 2], reference=[2, 2]))


@pytest.mark.parametrize("score", [scores.crps, scores.coverage])
def test_a_nan_member_is_never_scored_as_a_number(score):
    assert np.isnan(score([[1, np.nan, 3], [1, 2, 3]], [2, 2]))


@pytest.mark.parametrize("weights", [[1, -1], [0, 0], [1, np.nan], [1, 1, 1]])
def test_impossible_weights_are_refused(weights):
    with pytest.raises(ValueError, match="weights"):
        scores.crps([[1, 2]], [1], weights)
