import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from hydroda import scores
from hydroda.scores.metrics import metric, metric_names
from tests.support import reference

NAMES = [name for name in metric_names() if metric(name).deterministic]
WITHOUT_REFERENCE = (
    "mare",
    "nrmse",
    "relative_entropy",
    "peak_error",
    "volume_error",
    "error_at_peak",
)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in WITHOUT_REFERENCE])
def test_scores_match_the_reference_through_gaps(name):
    pair = reference("pair")
    expected = reference("pair_metrics").set_index("metric").value
    assert pair.observed.isna().any()
    found = getattr(scores, name)(pair.simulated, pair.observed)
    assert found == pytest.approx(expected[name], abs=1e-6)


@pytest.mark.parametrize("name", NAMES)
@given(st.integers(0, 2**32))
def test_a_batch_is_scored_member_by_member_and_the_truth_ranks_first(name, seed):
    rng = np.random.default_rng(seed)
    observed = rng.gamma(1, 2, 300)
    members = np.column_stack([observed, observed[:, None] * rng.lognormal(0, 0.5, (300, 3))])
    observed[rng.random(300) < 0.1] = np.nan
    together = getattr(scores, name)(members, observed)
    alone = [getattr(scores, name)(member, observed) for member in members.T]
    np.testing.assert_allclose(together, alone, atol=1e-10)
    assert metric(name).loss(together).argmin() == 0


@pytest.mark.parametrize("name", NAMES)
def test_nothing_to_score_or_a_nan_forecast_gives_nan(name):
    score = getattr(scores, name)
    assert np.isnan(score([1, 2], [np.nan, np.nan]))
    assert np.isnan(score([1, np.nan, 3], [1, 2, 4]))
    assert metric(name).loss(np.array([np.nan]))[0] == np.inf


def test_efficiency_against_a_constant_flow_is_not_defined():
    assert np.isnan(scores.nse([1, 2, 3], [0.1, 0.1, 0.1]))
    assert np.isnan(scores.kge([1, 2, 3], [0.1, 0.1, 0.1]))


def test_series_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="found shapes"):
        scores.nse([1, 2, 3], [1, 2])


def test_relative_errors_match_hand_values():
    simulated, observed = [1, 1, 5, 6], [0, 2, 4, 10]
    assert scores.mare(simulated, observed) == pytest.approx((50 + 25 + 40) / 3)
    assert scores.nrmse(simulated, observed) == pytest.approx(10 * np.sqrt(19 / 4))
    assert scores.peak_error(simulated, observed) == pytest.approx(40)
    assert scores.volume_error(simulated, observed) == pytest.approx(300 / 16)


def test_relative_entropy_is_twice_the_divergence_of_normal_fits():
    simulated, observed = np.random.default_rng(0).gamma([2, 3], 1, (50, 2)).T
    p, q = (stats.norm(flow.mean(), flow.std()) for flow in (simulated, observed))
    divergence = integrate.quad(lambda x: p.pdf(x) * (p.logpdf(x) - q.logpdf(x)), -30, 30)[0]
    assert scores.relative_entropy(simulated, observed) == pytest.approx(2 * divergence)


def test_peak_scores_count_in_days_whatever_the_step():
    hours = np.arange(24 * 400)
    flood = np.exp(-(((hours % 2880 - 1000) / 30) ** 2))
    assert scores.peak_timing(np.roll(flood, 12), flood, step_days=1 / 24) == pytest.approx(0.5)
    assert scores.missed_peaks(np.roll(flood, 12), flood, step_days=1 / 24) == 0
    assert scores.missed_peaks(np.roll(flood, 30), flood, step_days=1 / 24) == 1


def test_the_error_at_the_peak_is_taken_when_the_observed_flow_peaks():
    assert scores.error_at_peak([9, 2, 1], [1, 5, 2]) == 3


def test_gaps_beside_the_peaks_do_not_pass_for_hits():
    flow = 1 + 9 * np.exp(-(((np.arange(3000) % 150 - 70) / 6) ** 2))
    late, observed = np.roll(flow, 3), flow.copy()
    observed[71] = np.nan
    assert scores.missed_peaks(late, observed) == pytest.approx(19 / 20)
    observed[np.arange(3000) % 7 > 4] = np.nan
    assert np.isnan(scores.missed_peaks(late, observed))


@pytest.mark.parametrize("score", [scores.peak_error, scores.error_at_peak])
def test_the_highest_flow_is_no_known_peak_beside_a_gap(score):
    simulated, gap = np.array([1, 2, 3, 4, 2, 1.0]), np.nan
    assert np.isnan(score(simulated, [1, 2, gap, 5, 2, 1]))
    assert np.isnan(score(simulated, [1, 2, 3, 5, gap, 1]))
    whole = score(simulated, [1, 2, 3, 5, 2, 1])
    assert score(simulated, [1, gap, 3, 5, 2, 1]) == whole > 0
    assert score(simulated, [gap, 2, 3, 5, gap, gap]) == whole  # the period ends there
