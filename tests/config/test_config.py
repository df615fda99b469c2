import json

import jsonschema
import pytest
import yaml

from hydroda.config.document import read_document
from hydroda.config.load import load_config
from hydroda.config.overrides import override, parse_settings
from hydroda.core.periods import span_bounds
from hydroda.errors import ConfigError
from tests.support import ROOT

BASE = "catchment: {path: river.csv}\n"


@pytest.fixture
def experiment(config_file):
    def load(text, *settings):
        document = override(read_document(config_file(text)), parse_settings(settings))
        return load_config(document).experiment

    return load


def test_only_the_catchment_is_required(experiment, tmp_path):
    loaded = experiment(BASE)
    assert (loaded.name, loaded.seed, loaded.model.name) == ("experiment", 0, "gr4j")
    assert (loaded.catchment[0].id, loaded.catchment[0].path) == ("river", tmp_path / "river.csv")


def test_values_are_read_as_people_type_them(experiment):
    loaded = experiment(
        "catchment: {id: 01022500, path: a.csv, columns: {discharge: no}}\n"
        "model: GR4J\ncalibrator: {tolerance: 1e-3}\nmetrics: [NSE, coverage_97.5, nse]\n"
        "assimilator: [none, &a {name: enkf, every: 2}, {<<: *a, label: b}]"
    )
    assert (loaded.catchment[0].id, loaded.catchment[0].columns.discharge) == ("01022500", "no")
    assert (loaded.calibrator.tolerance, loaded.metrics) == (1e-3, ("nse", "coverage_97.5"))
    assert [entry.label for entry in loaded.assimilator] == ["none", "enkf", "b"]
    assert loaded.assimilator[2].method.every == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ensemble_sise: 5", "line 2: ensemble_sise: unknown key.*Did you mean 'ensemble_size'"),
        ("forecast:\n  horizont: 5", r"line 3: forecast\.horizont: .*Did you mean 'horizon'"),
        (
            "assimilator: enfk",
            "line 2: assimilator: unknown assimilator 'enfk'. Did you mean 'enkf'",
        ),
        (
            "assimilator:\n- none\n- name: enkf\n  lable: a",
            r"line 5: assimilator\.1\.lable: .*'label'",
        ),
        (
            "assimilator: {inflation: 0.5}",
            r"assimilator\.inflation: should be greater than or equal to 1",
        ),
        (
            "assimilator: {state_noise: -1}",
            r"assimilator\.state_noise: should be greater than or equal to 0",
        ),
        ("assimilator: {state_noise: {routing: a}}", r"state_noise\.routing: should be a number"),
        ("assimilator: {model: {snow: deep}}", r"assimilator\.model\.snow: should be 'none', "),
        ("assimilator: {label: a@b}", "cannot hold '@'"),
        ("postprocessor: {name: error_model, label: a@weather}", "cannot hold '@'"),
        ("assimilator: [enkf, enkf]", "the label 'enkf' is taken"),
        ("assimilator: {label: Simulation}", "the label 'Simulation' is taken"),
        ("assimilator: {label: ../x}", "becomes a file name"),
        ("latitude: 45", "line 2: latitude: this belongs under `catchment`"),
        ("assimilator: auto, enkf", r"needs brackets: \[auto, enkf\]"),
        ("forecast:\n   horizon: 3\n  every: 2", "line 4: .*Check the indentation"),
        ("metrics: []", "the list is empty"),
        ("model: [gr4j]", "give one model"),
        ("calibrator: {objective: crps}", "unknown deterministic metric 'crps'"),
        (
            "metrics:\n- nse\n- kgee",
            r"line 4: metrics\.1: unknown metric 'kgee'. Did you mean 'kge'",
        ),
        ("metrics: coverage_0.9", "percentage"),
        ("ensemble_size: many", "should be a whole number; found 'many'"),
        ("ensemble_size:", "found nothing"),
        ("periods: {test: 2001-01-01}", r"periods\.test: give the first and the last day"),
        ("seed: 1\nseed: 2", "line 3: 'seed' is already set on line 2"),
        ("metrics: [nse\nseed: 1", "line 3: not valid YAML"),
        ("metrics: &a [*a]", "refers to itself"),
    ],
)
def test_a_mistake_is_named_with_its_line(experiment, text, message):
    with pytest.raises(ConfigError, match=rf"experiment\.yaml.*{message}"):
        experiment(BASE + text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "at least `catchment`"),
        ("seed: 1", "catchment: this is required"),
        ("catchment: {id: a}", "`path` is required"),
        ("catchment: {path: a.csv, units: {discharge: m3/z}}", "unknown discharge unit.*'m3/s'"),
        ("catchment: [{path: a/x.csv}, {path: b/X.csv}]", "the id 'X' is taken"),
        ("catchment: {path: a.csv, id: ../up}", "becomes a file name"),
        ("catchment: {path: a.csv, ids: [a, b]}", "would read the same file"),
        ("catchment: {table: absent.csv}", r"absent\.csv: no such file"),
    ],
)
def test_a_catchment_that_cannot_be_found_is_refused(experiment, text, message):
    with pytest.raises(ConfigError, match=message):
        experiment(text)


def test_set_reaches_through_names_lists_and_defaults(experiment):
    loaded = experiment(
        BASE + "assimilator: [none, enkf]",
        "assimilator.state_noise=0.1",
        "assimilator.1.every=3",
        "model.parameters.x1=250",
        "metrics=[mae, rmse]",
    )
    assert [entry.method.state_noise for entry in loaded.assimilator] == [0.1, 0.1]
    assert (loaded.assimilator[1].method.every, loaded.model.parameters) == (3, {"x1": 250})
    assert loaded.metrics == ("mae", "rmse")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("forecast.horizon=0", r"^--set forecast\.horizon: "),
        ("forcast.horizon=3", r"^--set forcast\.horizon: .*'forecast'"),
        ("assimilator.4.every=2", "no such entry"),
        ("seed", "write KEY=VALUE"),
    ],
)
def test_a_mistake_in_set_is_blamed_on_it(experiment, setting, message):
    with pytest.raises(ConfigError, match=message):
        experiment(BASE, setting)


def test_a_table_gives_each_catchment_its_keys_and_attributes(experiment, tmp_path):
    (tmp_path / "all.csv").write_text(
        "id,area_km2,elevation_bands_m,units.discharge,soil\n"
        "007,12.5,100 200,l/s,chalk\n008,,,,\n009,1,,,\n"
    )
    text = (
        "catchment: {table: all.csv, path: 'q/{id}.csv', ids: [007, 008], "
        "area_km2: 3, units: {discharge: cfs}}"
    )
    first, second = experiment(text).catchment
    assert (first.path, first.area_km2, first.units.discharge) == (
        tmp_path / "q/007.csv",
        12.5,
        "l/s",
    )
    assert (first.elevation_bands_m, first.attributes) == ((100, 200), {"soil": "chalk"})
    assert (second.id, second.area_km2, second.units.discharge, second.attributes) == (
        "008",
        3,
        "cfs",
        {},
    )
    (tmp_path / "all.csv").write_text("id,latitude\n007,45\n008,north\n")
    with pytest.raises(ConfigError, match=r"all\.csv, line 3: latitude: should be a number"):
        experiment(text)


def test_a_random_seed_is_drawn_once_and_kept(experiment):
    assert len({experiment(BASE + "seed: random").seed for _ in range(3)}) > 1


def test_the_schema_takes_the_examples_and_refuses_mistakes(cli):
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema").stdout))
    for name in ("quickstart", "catchments", "boucher2020"):
        example = yaml.safe_load((ROOT / "configs" / f"{name}.yaml").read_text(encoding="utf-8"))
        validator.validate(json.loads(json.dumps(example, default=str)))
    for mistake in (
        {"assimilator": "enfk"},
        {"assimilator": {"name": "none", "inflation": 2}},
        {"sead": 1},
    ):
        assert not validator.is_valid({"catchment": {"path": "a.csv"}} | mistake)


def test_yaml_as_people_type_it(experiment):
    typed = """
model: {name: GR4J, snow: CemaNeige, parameters: {X1: 3e2}}
assimilator: {name: EnKF, observation_floor: 1e-3}
periods: {calibration: 2000-2009, test: [2014-1-1, 2018]}
"""
    found = experiment(BASE + typed)
    assert (found.model.snow, found.assimilator[0].method.observation_floor) == ("cemaneige", 0.001)
    assert found.model.constrain(found.model.runoff_parameters(1))[0].lower == 300
    ends = [str(span_bounds(span)[1]) for span in found.periods.spans.values()]
    assert ends == ["2009-12-31T23:59:59", "2018-12-31T23:59:59"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * 9_000_000, "the limit is 8 MiB"),
        (
            "a0: &a0 [x, x]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(25)),
            "too large",
        ),
        ("ensemble_size: 1000000", "less than or equal to 100000"),
        ("forecast: {horizon: 100000}", "less than or equal to 10000"),
    ],
    ids=["size", "aliases", "members", "horizon"],
)
def test_limits_refuse(experiment, text, message):
    with pytest.raises(ConfigError, match=message):
        experiment(BASE + text)
