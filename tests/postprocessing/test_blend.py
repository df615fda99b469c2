"""The blend of two sources, on a river whose flow is drawn from a known mixture of them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hydroda.arrays import Labelled
from hydroda.errors import DataError
from hydroda.postprocessing.blend import Blend
from tests.postprocessing.invented import River

STEPS, FITTED = 2400, 2000
BLEND = Blend(sources=("low", "high"))
NORMAL = stats.norm.ppf(np.arange(0.025, 1, 0.05))


def mixed_river():
    """The flow is near 10 on 30 % of the days, and else near 14. At lead 1 the sources swap."""
    rng = np.random.default_rng(0)
    observed = rng.normal(np.where(np.arange(STEPS) % 10 < 3, 10, 14))
    low, high = 10 + NORMAL, 14 + NORMAL
    sources = [np.tile(leads, (STEPS, 1, 1)) for leads in ([low, high], [high, low])]
    return River(observed, sources, np.zeros(STEPS))


def weights(river):
    return river.fit(BLEND, FITTED)["blend_weight"].values


def test_the_weights_of_each_lead_are_those_of_the_true_mixture():
    np.testing.assert_allclose(weights(mixed_river()), [[0.3, 0.7], [0.7, 0.3]], atol=0.02)


def test_missing_flows_and_those_after_the_fitted_period_are_left_out():
    river, steps = mixed_river(), np.arange(STEPS)
    observed = np.where(steps // 10 % 2, np.nan, river.observed)
    np.testing.assert_allclose(weights(replace(river, observed=observed))[0], [0.3, 0.7], atol=0.03)
    later = replace(river, observed=np.where(steps < FITTED, river.observed, 0))
    np.testing.assert_array_equal(weights(later), weights(river))


def test_members_count_by_their_weights():
    river = mixed_river()
    padded = np.concatenate([river.sources[0], river.sources[0] + 50], axis=2)
    weighted = replace(
        river, sources=[padded, river.sources[1]], weights={0: np.repeat([0.05, 0], 20)}
    )
    np.testing.assert_allclose(weights(weighted), weights(river), atol=1e-6)


def test_no_weight_is_negative_where_the_flow_lies_beyond_both_sources():
    river = mixed_river()
    found = weights(replace(river, observed=river.observed + 10))
    np.testing.assert_allclose(found, [[0, 1], [1, 0]], atol=1e-6)


def test_too_few_flows_are_refused():
    with pytest.raises(DataError, match="29 observed flows at lead 1"):
        mixed_river().fit(BLEND, 30)


def blended(table, *sources, members=8, **weights):
    """`[lead, member]` from sources' `[lead, member]`."""
    sources = [np.tile(each, (9, 1, 1)).astype(float) for each in sources]
    river = River(np.ones(9), sources, np.zeros(9), members=members, **weights)
    fitted = {"blend_weight": Labelled(("blend_lead", "source"), np.array(table), "weight")}
    return river.corrected(BLEND, fitted, [0], sources[0].shape[1] - 1)[0]


def test_members_are_the_quantiles_of_each_leads_mixture_and_the_last_weights_go_on():
    found = blended([[1, 0], [0.5, 0.5]], [[5, 1]] * 3, [[3, 7]] * 3, weights={0: [0.75, 0.25]})
    mixture = [1, 3, 3, 5, 5, 5, 7, 7]
    assert np.sort(found).tolist() == [[1, 1, 5, 5, 5, 5, 5, 5], mixture, mixture]


def test_quantiles_are_taken_in_the_middle_of_each_members_share():
    hundred = [np.arange(100)] * 2
    assert np.sort(blended([[1, 0]] * 2, hundred, hundred, members=4)[1]).tolist() == [
        12,
        37,
        62,
        87,
    ]


def test_members_follow_the_hydrographs_of_the_sources_that_count_beyond_lead_0():
    crossing = np.array([[1, 2, 3, 4], [8, 7, 6, 5], [9, 12, 10, 11]])
    found = blended([[1, 0], [0, 1], [0, 1]], np.sort(crossing), crossing, members=4)
    np.testing.assert_array_equal(found, crossing)


def test_a_lead_that_a_source_lacks_is_missing():
    found = blended([[0.5, 0.5]] * 2, [[1, 2], [np.nan] * 2], [[3, 4]] * 2)
    assert np.isnan(found).tolist() == [[False] * 8, [True] * 8]
