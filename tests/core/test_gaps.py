import numpy as np
import pytest

import hydroda
from hydroda.core.filling import spells
from hydroda.core.gaps import gap_mask
from tests.support import small_config

UNIFORM = np.random.default_rng(0).random(400_000)


@pytest.mark.parametrize(
    ("fraction", "asked", "length"),
    [(0.1, 5, 5), (0.5, 5, 5), (0.3, 1, 1), (0.5, 1.5, 1.5), (0.9, 5, 9)],
)
def test_the_mask_has_the_asked_density_and_mean_gap(fraction, asked, length):
    mask = gap_mask(UNIFORM, fraction, asked)
    assert mask.mean() == pytest.approx(fraction, abs=0.005)
    assert np.diff(spells(mask)).mean() == pytest.approx(length, rel=0.02)


def test_its_ends_withhold_nothing_and_everything():
    assert not gap_mask(UNIFORM, 0, 5).any()
    assert gap_mask(UNIFORM, 1, 5).all()


def test_all_methods_meet_the_same_gaps_and_scores_meet_none(tmp_path):
    config = small_config(tmp_path, assimilator=[], postprocessor="error_model")
    whole = hydroda.run(config, "whole", jobs=1)
    run = hydroda.run(config | {"observations": {"missing_fraction": 0.4}}, jobs=1)
    first, second = (
        np.isclose(each.forecast[:, 0, 0], each.observed[:, 0], rtol=1e-6, atol=0)
        for each in map(run.forecasts, ("persistence", "open_loop+error_model"))
    )
    assert 0.5 < second.mean() < 0.7
    assert first[second].all()
    assert (first != second).mean() < 0.03  # a flow may repeat the one before
    np.testing.assert_array_equal(run.scores.pairs, whole.scores.pairs)


@pytest.mark.parametrize("method", ["enkf", "persistence"])
def test_a_lag_makes_a_forecast_the_later_part_of_an_earlier_one(tmp_path, method):
    prompt, late = (
        hydroda.run(small_config(tmp_path, observations={"lag": lag}), str(lag))
        .forecasts(method)
        .forecast.values
        for lag in (0, 2)
    )
    np.testing.assert_array_equal(late[2:-1, :2], prompt[:-3, 2:])
