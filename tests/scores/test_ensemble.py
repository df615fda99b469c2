from functools import partial

import numpy as np
import properscoring
import pytest
import scoringrules
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hydroda import scores
from hydroda.scores import reliability
from tests.support import reference


def random_case(seed, members):
    rng = np.random.default_rng(seed)
    forecast = rng.gamma(2, 1, (40, members)).round(1)
    observed = rng.gamma(2, 1, 40).round(1)
    return forecast, observed, rng.integers(1, 5, (40, members))


ENSEMBLE_SCORES = [
    getattr(scores, name)
    for name in [
        "crps",
        "fair_crps",
        "crps_reliability",
        "crps_potential",
        "log_score",
        "density",
        "coverage",
        "missed_events",
        "spread_error",
        "uncertainty_range",
    ]
] + [partial(scores.brier, threshold=2)]
cases = given(st.integers(0, 2**32), st.integers(1, 60))


def test_crps_matches_the_r_package_verification():
    table = reference("ensemble").to_numpy()
    assert scores.crps(table[:, 1:], table[:, 0]) == pytest.approx(0.37527943611, abs=1e-8)
    parts = [
        score(table[:, 1:], table[:, 0])
        for score in (scores.crps_reliability, scores.crps_potential)
    ]
    assert parts == pytest.approx([0.08083229694, 0.29444713916], abs=1e-8)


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
    assert scores.coverage(forecast, observed, weights, level=percent / 100) == pytest.approx(
        np.mean(inside)
    )


def test_one_member_scores_its_absolute_error_and_skill_is_relative():
    assert scores.crps([1, 5, 9], [2, 2, np.nan]) == 2
    assert scores.crpss([1, 5], [2, 2], reference=[6, 6]) == 0.5
    assert np.isnan(scores.crpss([1, 5], [2, 2], reference=[2, 2]))


@pytest.mark.parametrize("score", ENSEMBLE_SCORES)
def test_a_nan_member_is_never_scored_as_a_number(score):
    assert np.isnan(score([[1, np.nan, 3], [1, 2, 3]], [2, 2]))


@pytest.mark.parametrize("weights", [[1, -1], [0, 0], [1, np.nan], [1, 1, 1]])
def test_impossible_weights_are_refused(weights):
    with pytest.raises(ValueError, match="weights"):
        scores.crps([[1, 2]], [1], weights)


@given(st.integers(0, 2**32), st.integers(2, 60))
def test_fair_crps_and_the_weighted_brier_score_match_scoringrules(seed, members):
    forecast, observed, counts = random_case(seed, members)
    weights = counts / counts.sum(axis=1, keepdims=True)
    expected = scoringrules.crps_ensemble(observed, forecast, estimator="fair", backend="numpy")
    assert scores.fair_crps(forecast, observed) == pytest.approx(expected.mean(), abs=1e-10)
    chance = ((forecast > 2) * weights).sum(axis=1).clip(0, 1)
    expected = scoringrules.brier_score((observed > 2) * 1.0, chance, backend="numpy").mean()
    assert scores.brier(forecast, observed, counts, threshold=2) == pytest.approx(expected)


@given(st.integers(0, 2**32), st.integers(8, 60))
def test_densities_match_scipy_with_weights(seed, members):
    forecast, observed, weights = (each[:5] for each in random_case(seed, members))
    kernels = [
        stats.gaussian_kde(row, "silverman", mass)
        for row, mass in zip(forecast, weights, strict=True)
    ]
    logs = np.array([kde.logpdf(truth)[0] for kde, truth in zip(kernels, observed, strict=True)])
    sigma = np.array([np.sqrt(kde.covariance[0, 0]) / kde.factor for kde in kernels])
    assert scores.log_score(forecast, observed, weights) == pytest.approx(-logs.mean())
    assert scores.density(forecast, observed, weights) == pytest.approx(
        (np.exp(logs) * sigma).mean()
    )


def test_the_log_score_of_a_collapsed_ensemble_rests_on_the_floor():
    assert scores.log_score([[5, 5]], [10]) == pytest.approx(-stats.norm(5, 0.1).logpdf(10))


@given(st.integers(0, 2**32))
def test_a_weight_counts_as_that_many_members(seed):
    forecast, observed, _ = random_case(seed, 8)
    counts = np.random.default_rng(seed).multinomial(20, np.ones(8) / 8, 40)
    repeated = np.array([np.repeat(*each) for each in zip(forecast, counts, strict=True)])
    for name in (
        "crps_reliability",
        "crps_potential",
        "missed_events",
        "uncertainty_range",
        "reliability_diagram",
    ):
        score = getattr(scores, name)
        assert score(forecast, observed, counts) == pytest.approx(
            score(repeated, observed), abs=1e-12
        )


def test_ranks_and_ranges_match_a_direct_count():
    rng = np.random.default_rng(0)
    forecast = rng.normal(size=(500, 20))
    observed = rng.normal(0.3, 1.4, 500)
    shares = np.bincount((forecast < observed[:, None]).sum(axis=1)) / 500
    assert scores.rank_histogram(forecast, observed) == pytest.approx(shares)
    assert scores.rank_histogram(forecast, observed, bins=3) == pytest.approx(
        shares.reshape(3, 7).sum(1)
    )
    assert scores.missed_events(forecast, observed) == pytest.approx(shares[0] + shares[-1])
    ends = np.quantile(forecast, [0.05, 0.95], axis=1, method="inverted_cdf")
    assert scores.uncertainty_range(forecast, observed) == pytest.approx(
        np.diff(ends, axis=0).mean()
    )
    assert scores.rank_histogram([[0, 0, 1]], [0]) == pytest.approx([1 / 3, 1 / 3, 1 / 3, 0])


def test_an_importance_sample_of_the_truth_is_reliable_only_with_its_weights():
    rng = np.random.default_rng(0)
    forecast = rng.normal(0, 2, (20_000, 200))
    observed = rng.normal(size=20_000)
    weights = np.exp(-3 / 8 * forecast**2)
    assert scores.spread_error(forecast, observed, weights) == pytest.approx(1, abs=0.02)
    assert scores.spread_error(forecast, observed) == pytest.approx(2, abs=0.04)
    assert scores.reliability_diagram(
        forecast, observed, weights, levels=[0.5, 0.9]
    ) == pytest.approx([0.5, 0.9], abs=0.015)
    assert scores.rank_histogram(forecast, observed, weights, bins=5) == pytest.approx(
        [0.2] * 5, abs=0.01
    )
    assert (
        scores.crps_reliability(forecast, observed, weights)
        < 0.005
        < scores.crps_reliability(forecast, observed)
    )


def test_the_fair_crps_is_never_negative():
    assert scores.fair_crps([[0, 1]], [0], [0.99, 0.01]) == pytest.approx(0, abs=1e-4)
    rng = np.random.default_rng(0)
    for members in rng.integers(1, 6, 500):
        weights = rng.dirichlet(np.full(members, 0.3))
        assert scores.fair_crps(rng.normal(size=(1, members)), [0], weights) >= 0
    assert scores.fair_crps([1, 5], [2, 2]) == 2


def test_the_fair_crps_of_a_few_weighted_members_is_that_of_their_source():
    rng = np.random.default_rng(0)
    forecast, observed = rng.normal(size=(100_000, 4)), rng.normal(0.5, 1, 100_000)
    expected = properscoring.crps_gaussian(observed, 0, 1).mean()
    assert scores.fair_crps(forecast, observed, [5, 3, 1, 1]) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("score", [*ENSEMBLE_SCORES, partial(scores.rank_histogram, bins=4)])
@pytest.mark.parametrize("members", [1, 2, 7])
def test_a_member_fades_out_with_its_weight(score, members):
    if getattr(score, "__name__", "") in ("log_score", "density"):
        score = partial(score, bandwidth_floor=2)
    rng = np.random.default_rng(members)
    forecast, observed = rng.gamma(2, 1, (60, members + 1)), rng.gamma(2, 1, 60)
    weights = rng.dirichlet(np.ones(members), 60)
    absent = score(forecast[:, :-1], observed, weights)
    for last in (0, 1e-12, 1e-8):
        faint = np.column_stack([weights, np.full(60, last)])
        assert score(forecast, observed, faint) == pytest.approx(absent, abs=1e-3)


@pytest.mark.parametrize("members", [1, 3, 10, 40])
@pytest.mark.parametrize("dry", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_coverage_expected_of_a_reliable_ensemble_is_what_one_gets(members, dry, weighted):
    rng = np.random.default_rng(0)
    flows = rng.normal(rng.normal(0 if dry else 20, 1, (20_000, 1)), 1, (20_000, members + 1))
    flows = flows.clip(min=0)
    case = flows[:, 1:], flows[:, 0], rng.gamma(0.5, size=(20_000, members)) if weighted else None
    expected = reliability.RELIABLE_COVERAGE(*case)
    assert expected == pytest.approx(scores.reliability_diagram(*case), abs=0.01)
    if not (dry or weighted):
        assert expected == pytest.approx(reliability.untied_coverage(reliability.LEVELS, members))


def test_resampled_copies_of_a_member_count_as_one():
    flows = np.random.default_rng(0).gamma(2, size=(5000, 6))
    case = flows[:, 1:].repeat([1, 4, 2, 2, 1], axis=1), flows[:, 0], None
    assert reliability.RELIABLE_COVERAGE(*case) == pytest.approx(
        scores.reliability_diagram(*case), abs=0.02
    )
