import numpy as np
import pytest

import hydroda
from hydroda.report.comparison.sweep_analysis import SweepAnalysis
from hydroda.report.pages.sweep_page import sweep_page
from hydroda.report.selection import Selection
from hydroda.report.tables.sweep_tables import sweep_tables
from tests.support import small_config


def by_factor(sweep):
    """The first table's figures at its first lead, and its notes."""
    table = sweep_tables(SweepAnalysis(sweep, Selection()))[0]
    return {(row[0], row[1]): float(row[2]) for row in table.rows}, " ".join(table.notes)


def test_withholding_flows_does_not_move_the_reference(tmp_path):
    factor = "observations.missing_fraction"
    sweep = hydroda.sweep({"base": small_config(tmp_path), "factors": {factor: [0, 0.8]}}, jobs=1)
    crps = sweep.scores.crps.sel(period="test", lead=1).squeeze().to_pandas()
    assert crps.loc[0.8, "persistence"] > 1.5 * crps.loc[0, "persistence"]
    skill, notes = by_factor(sweep)
    expected = 1 - crps / crps.loc[0, "persistence"]
    assert [skill[factor, "0"], skill[factor, "0.8"]] == pytest.approx(expected.enkf, abs=1e-3)
    assert skill["baseline", "open_loop"] == pytest.approx(expected.open_loop[0], abs=1e-3)
    assert "given every flow" in notes


def test_levels_are_compared_on_the_cells_that_all_of_them_have(tmp_path):
    config = {
        "base": small_config(tmp_path),
        "factors": {"assimilator": ["none", "enkf"], "ensemble_size": [20, 21]},
        "exclude": [{"assimilator": "none", "ensemble_size": 21}],
        "analysis": {"metric": "crps", "lead": 3},
    }
    sweep = hydroda.sweep(config, jobs=1)
    crps, notes = by_factor(sweep)
    expected = sweep.cell({"assimilator": "enkf", "ensemble_size": 20}).scores.crps
    expected = expected.sel({"method": "enkf", "period": "test", "lead": 3}).item()
    assert crps["ensemble_size", "20"] == crps["assimilator", "enkf"] == round(expected, 3)
    assert "Some cells are missing" in notes


def test_without_assimilators_the_open_loops_are_compared(tmp_path):
    config = {
        "base": small_config(tmp_path, assimilator=[]),
        "factors": {"model.parameters.x3": [110, 900]},
    }
    skill, _ = by_factor(hydroda.sweep(config, jobs=1))
    assert skill["model.parameters.x3", "110"] > skill["model.parameters.x3", "900"]


@pytest.fixture
def three_rivers(tmp_path):
    """A sweep whose scores a test may replace."""
    base = small_config(tmp_path, assimilator=[], forecast={"horizon": 1, "every": 9})
    base["catchment"] = [base["catchment"] | {"id": id_} for id_ in "abc"]
    return hydroda.sweep({"base": base, "factors": {"model.parameters.x3": [110, 900]}}, jobs=1)


def test_the_level_that_wins_on_most_rivers_is_best_whatever_the_medians(three_rivers):
    skill = np.array([[0.2, 0.5, 0.8], [0.3, 0.4, 0.9]])
    three_rivers.scores["fixed_skill"].values[:] = skill[:, None, :, None, None, None]
    levels, cells, *_ = sweep_tables(SweepAnalysis(three_rivers, Selection()))
    assert [row[1:] for row in levels.rows] == [
        ["110", "0.500", "1", "1 of 3"],
        ["900", "0.400", "2", ""],
    ]
    assert [row[0] for row in cells.rows] == ["900", "110"]
    assert cells.rows[0][cells.columns.index("coverage_90")] == "-"
    assert sweep_page(three_rivers, Selection()).conclusions[0] == (
        "The best skill at 1 day, 0.400, comes from model.parameters.x3 = 900. "
        "It wins in 2 of 3 catchments."
    )
