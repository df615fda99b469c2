import io
import json

import numpy as np
import pandas as pd
import pytest

import hydroda
from hydroda.report.sections import printable
from tests.support import small_config

LABEL = "=[red]a_[b](c)"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    config = small_config(folder, assimilator=["none", {"name": "enkf", "label": LABEL}])
    config["catchment"] = [config["catchment"] | {"id": id_} for id_ in ("007", "b", "c")]
    return hydroda.run(config, folder / "run")


def test_csv_and_json_hold_every_score(cli, run):
    table = pd.read_csv(
        io.StringIO(cli("report", run.path, "--format", "csv").stdout), dtype={"catchment": str}
    )
    rows = pd.DataFrame(json.loads(cli("report", run.path, "--format", "json").stdout))
    assert list(table) == list(rows) == ["catchment", "method", "period", "lead", "metric", "value"]
    assert len(rows) == 3 * (4 * 2 * 4 + 1) * 5
    np.testing.assert_allclose(table.value, rows.value.astype(float), rtol=1e-12)
    for row in rows.dropna().sample(30, random_state=0).to_dict("records"):
        value, name = row.pop("value"), row.pop("metric")
        assert run.scores[name].sel(row) == value


def test_the_table_shows_median_skills_and_leaves_out_lead_zero(cli, run):
    lines = [line.split() for line in cli("report", run.path).stdout.splitlines()]
    day_one = [line[2:] for line in lines if line[:2] == ["1", "day"]][:4]
    expected = (
        run.scores.sel(period="test", lead=1).skill.reset_coords(drop=True).median("catchment")
    )
    ranked = expected.to_series().sort_values(ascending=False)
    assert [line[:2] for line in day_one] == [
        [label, f"{value:.3f}"] for label, value in ranked.items()
    ]
    assert not [line for line in lines if line[:1] == ["0"]]


def test_a_label_stays_text_everywhere(cli, run):
    assert LABEL in cli("report", run.path).stdout
    assert f",'{LABEL}," in cli("report", run.path, "-f", "csv").stdout
    assert r"| =\[red\]a\_\[b\](c) |" in cli("report", run.path, "-f", "markdown").stdout
    assert printable("a\x1b[2Jb") == r"a\x1b[2Jb"


def test_a_single_series_has_no_coverage(cli, run):
    lines = [
        line.split()
        for line in cli("report", run.path, "--metric", "coverage_90").stdout.splitlines()
    ]
    shown = {line[2]: line[3] for line in lines if line[:2] == ["1", "day"]}
    assert shown["open_loop"] == shown["persistence"] == "-"
    covered = run.scores.coverage_90.sel({"method": LABEL, "period": "test", "lead": 1})
    assert shown[LABEL] == f"{covered.median():.3f}"


def test_the_calibration_period_is_marked_in_sample(cli, run):
    text = cli("report", run.path, "--period", "calibration", "--catchment", "007").stdout
    assert "007, calibration period 1980-10-01 to 1983-09-30" in text
    assert "open_loop *" in text


def test_a_report_is_saved_but_never_over_the_run(cli, run, tmp_path):
    assert cli("report", run.path, "-o", "out/r.md").stdout == ""
    assert (tmp_path / "out/r.md").read_text(encoding="utf-8").startswith("## small")
    assert cli("report", run.path, "-o", run.path / "scores.nc").exit_code == 2


@pytest.mark.parametrize("choice", [("--lead", 9), ("--period", "tset"), ("--catchment", "d")])
def test_a_choice_that_the_run_lacks_is_refused(cli, run, choice):
    result = cli("report", run.path, *choice)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "Choose from" in result.stderr


def test_the_report_says_why_a_thinned_run_has_no_score_of_peaks(cli, tmp_path):
    base = small_config(tmp_path, metrics=["peak_timing", "member_mae"])
    sweep = hydroda.sweep({"base": base, "factors": {"forecast.every": [1, 5]}}, jobs=1)
    whole, thinned = (sweep.cell({"forecast.every": every}) for every in (1, 5))
    why = "peak_timing: a score of peaks needs a forecast at every step"
    assert why not in cli("report", whole.path).stdout
    for results in (thinned, sweep):
        assert f"{why}, and is undefined where issues are thinned by forecast.every." in (
            cli("report", results.path).stdout
        )
    assert "Their peaks are unknown" in cli("report", thinned.path, "-f", "html").stdout
