import pytest

from hydroda.config.document import read_document
from hydroda.config.sweep import load_design
from hydroda.errors import ConfigError

BASE = "base:\n  catchment: {path: river.csv}\n  seed: 5\n"


@pytest.fixture
def cells(config_file):
    return lambda text: load_design(read_document(config_file(text, "sweep.yaml"))).cells


def test_every_combination_is_made_with_successive_seeds_less_the_excluded(cells):
    made = cells(
        BASE + "factors:\n  assimilator.state_noise: {calm: 0, wild: 0.2}\n"
        "  assimilator: [none, {name: enkf, every: 2}]\n  ensemble_size: [10, 20, 30]\n"
        "replicates: 2\nexclude:\n- {assimilator: none, ensemble_size: [20, 30]}"
    )
    assert len({cell.name for cell in made}) == (12 - 4) * 2
    last = made[-1].config.experiment
    assert made[-1].levels == {
        "assimilator.state_noise": "wild",
        "assimilator": "enkf",
        "ensemble_size": "30",
    }
    assert (last.seed, last.ensemble_size, made[0].config.experiment.seed) == (6, 30, 5)
    assert (last.assimilator[0].method.every, last.assimilator[0].method.state_noise) == (2, 0.2)


def test_a_level_may_set_several_keys_and_its_paths_are_the_sweeps_own(cells, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/base.yaml").write_text("catchment: {path: a.csv}")
    first, second = cells(
        "base: sub/base.yaml\nfactors:\n  case:\n    plain: {set: {}}\n"
        "    ../other: {set: {catchment.path: b.csv, forecast.horizon: 4}}"
    )
    assert first.config.experiment.catchment[0].path == tmp_path / "sub/a.csv"
    assert second.config.experiment.catchment[0].path == tmp_path / "b.csv"
    assert second.config.experiment.forecast.horizon == 4
    assert second.name.startswith("other-")


def test_a_levels_flow_file_and_weather_archive_are_the_sweeps_own(cells, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/base.yaml").write_text("catchment: {path: a.csv}")
    (cell,) = cells(
        "base: sub/base.yaml\nfactors:\n  catchment.discharge_path: [q.csv]\n"
        "  forecast.weather: [w.csv]"
    )
    assert cell.config.experiment.catchment[0].discharge_path == tmp_path / "q.csv"
    assert cell.config.experiment.forecast.weather == tmp_path / "w.csv"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "factors: {ensemble_size: [10, 1]}",
            "line 4: in the cell ensemble_size=1: ensemble_size: should be",
        ),
        ("  sead: 1\nfactors: {ensemble_size: [10]}", "line 4: .*Did you mean 'seed'"),
        ("factors: {ensemble_sise: [10]}", "Did you mean 'ensemble_size'"),
        (
            "factors: {assimilator: [none], assimilator.inflation: [1]}",
            "unknown option of none 'inflation'",
        ),
        ("factors: {ensemble_size: 10}", "should be a list"),
        ("factors: {ensemble_size: []}", "at least one level"),
        ("factors: {ensemble_size: [10, 10]}", "listed twice"),
        ("factors: {seed: [1]}\nanalysis: {metric: mae}", "line 5: .*add mae to `metrics`"),
        ("factors: {seed: [1]}\nanalysis: {lead: 11}", "the horizon is 10"),
        ("factors: {lead: [1]}", "cannot have this name"),
        (
            "factors: {seed: [1, 2]}\nexclude: [{seed: 3}]",
            "line 5: exclude.0: unknown level of seed '3'",
        ),
        ("factors: {seed: [1]}\nexclude: [{seed: 1}]", "leaves no cell"),
        (
            "factors: {seed: [1, 2, 3]}\nreplicates: 5000",
            "make 15,000 cells, and the limit is 10,000",
        ),
        ("factors: {catchment: {a: {path: x.csv}, b: {path: x.csv, latitude: 3}}}", "own `id`"),
    ],
)
def test_a_mistake_in_any_cell_is_refused_with_its_line(cells, text, message):
    with pytest.raises(ConfigError, match=rf"sweep\.yaml.*{message}"):
        cells(BASE + text)
