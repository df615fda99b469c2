from itertools import product

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols
from statsmodels.stats.anova import AnovaRM, anova_lm
from statsmodels.stats.multitest import multipletests

from hydroda.scores.anova import anova


def design(blocks, noise=0.1):
    rows = pd.DataFrame(product("pq", "rst", "uv", range(blocks)), columns=["a", "b", "c", "block"])
    planted = 1.0 * (rows.a == "q") + 0.8 * ((rows.b == "t") ^ (rows.c == "v")) + 3 * rows.block
    return rows.assign(y=planted + np.random.default_rng(0).normal(0, noise, len(rows)))


def analyse(rows):
    result = anova(
        rows.y.to_numpy(), {name: rows[name].to_numpy(str) for name in "abc"}, rows.block
    )
    return result, {":".join(effect.term): effect for effect in result.effects}


def test_complete_blocks_match_the_repeated_measures_of_statsmodels():
    rows = design(5)
    expected = AnovaRM(rows, "y", "block", ["a", "b", "c"]).fit().anova_table
    for name, effect in analyse(rows)[1].items():
        found = (effect.f, effect.degrees, effect.error_degrees, effect.p)
        assert found == pytest.approx(tuple(expected.loc[name]), rel=1e-7)


def test_an_effect_of_one_block_alone_is_not_taken_for_a_rule():
    rows = design(4)
    rows["y"] += 2 * ((rows.b == "r") & (rows.block == 0))
    assert anova_lm(ols("y ~ C(block) + a * b * c", rows).fit(), typ=2).loc["b", "PR(>F)"] < 0.05
    assert analyse(rows)[1]["b"].p > 0.3


def test_with_an_excluded_cell_an_effects_error_is_its_interaction_with_the_block():
    rows = design(4).query("a == 'p' or c == 'u'")
    whole = "y ~ C(block) * (a + b + c + b:c)"
    lost = ols(whole, rows).fit().ssr
    left = ols("y ~ C(block) * (b + c + b:c) + a", rows).fit().ssr
    effect = analyse(rows)[1]["a"]
    assert effect.f == pytest.approx(effect.sum_of_squares / ((left - lost) / 3), rel=1e-7)


def test_incomplete_blocks_match_statsmodels():
    rows = design(5).drop([0, 7, 8, 30])
    expected = anova_lm(ols("y ~ C(block) + a * b * c", rows).fit(), typ=2)
    result, effects = analyse(rows)
    for name, effect in effects.items():
        found = (effect.sum_of_squares, effect.degrees, effect.f, effect.p)
        assert found == pytest.approx(tuple(expected.loc[name]), rel=1e-7)
    assert (result.residual.sum_of_squares, result.residual.degrees) == pytest.approx(
        tuple(expected.loc["Residual"])[:2]
    )


def test_planted_effects_are_found_at_their_size_and_no_others():
    result, effects = analyse(design(8))
    assert {name for name, effect in effects.items() if effect.p < 0.001} == {"a", "c", "b:c"}
    assert effects["a"].sum_of_squares == pytest.approx(96 * 0.5**2, rel=0.1)
    shares = [each.eta_squared for each in (*result.effects, result.block, result.residual)]
    assert sum(shares) == pytest.approx(1)


def test_a_saturated_design_has_sizes_but_no_tests():
    result, effects = analyse(design(1))
    assert result.residual.degrees == 0
    assert all(np.isnan(effect.p) for effect in effects.values())
    assert effects["a"].eta_squared > 0.4


def test_an_excluded_cell_takes_its_degrees_from_the_interaction():
    _, effects = analyse(design(3).query("a == 'p' or c == 'u'"))
    assert [effects[name].degrees for name in ("a", "c", "a:c", "a:b")] == [1, 1, 0, 2]


def test_adjusted_p_values_match_statsmodels():
    effects = analyse(design(3, noise=1).query("a == 'p' or c == 'u'"))[0].effects
    tested = [each for each in effects if not np.isnan(each.p)]
    assert 1 < len(tested) < len(effects)
    expected = multipletests([each.p for each in tested], method="holm")[1]
    assert [each.adjusted_p for each in tested] == pytest.approx(expected)
