"""The manual's commands and code, run as they are written."""

import os
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydroda
from tests.support import ROOT, small_config


def blocks(page):
    """The fenced blocks of a page of the manual, or of any other file by its whole path."""
    return re.findall(
        r"```(\w+)\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.S
    )


def test_the_tutorials(cli):
    for kind, text in blocks("tutorial-ranking.md") + blocks("tutorial-forecast.md"):
        if kind == "yaml":
            Path("fulda.yaml").write_text(text, encoding="utf-8")
        for line in text.splitlines() if kind == "sh" else ():
            result = cli(*shlex.split(line)[1:])
            assert result.exit_code == 0, f"{line}\n{result.stderr}"
    scores = pd.read_csv("fulda.csv").query("period == 'test' and lead == 3 and metric == 'crps'")
    assert scores.set_index("method").value.idxmin() == "auto"
    flows = pd.read_csv("today.csv").groupby("time")["discharge [m3/s]"].quantile([0.05, 0.95])
    observed = pd.read_csv("data/fulda.csv", index_col=0).iloc[:, -1]
    assert flows["1988-03-14", 0.05] < observed["1988-03-14"] < flows["1988-03-14", 0.95]
    assert Path("runs/fulda/operation/fulda/forecasts/auto-1988-03-13.nc").exists()


@pytest.mark.parametrize(
    "page", ["extending.md", ROOT / "tests/store/released/extending.md"], ids=["today", "0.1.0"]
)
def test_a_plug_in_built_from_the_how_to_adds_its_methods(tmp_path, config_file, page):
    (package := tmp_path / "package").mkdir()
    for kind, text in blocks(page):
        (package / {"toml": "pyproject.toml", "python": "bucket.py"}[kind]).write_text(text)
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel"],
        cwd=package,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(package.glob("dist/*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    methods = {"model": "bucket", "assimilator": ["nudging", "enkf"], "postprocessor": "unbias"}
    config = small_config(tmp_path, calibrator={"complexes": 2}, **methods)
    command = [sys.executable, "-m", "hydroda", "run", config_file(config), "-j1"]
    subprocess.run(
        command,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        check=True,
        capture_output=True,
    )
    run = hydroda.open_run("runs/small")
    skill = run.scores.crpss.sel({"method": ["nudging", "enkf"], "period": "test", "lead": 1})
    assert (skill > 0.3).all()
    plain, scaled = run.forecasts("open_loop"), run.forecasts("open_loop+unbias")
    assert abs(scaled.ratio - 1) > 0.01
    np.testing.assert_allclose(scaled.forecast, plain.forecast * scaled.ratio, rtol=1e-6)


@pytest.mark.parametrize(
    "name",
    sorted(path.stem for path in (ROOT / "configs").glob("*.yaml") if "camels" not in path.stem),
)
def test_every_example_config_is_ready_to_run(cli, name):
    result = cli("check", ROOT / "configs" / f"{name}.yaml")
    assert result.exit_code == 0, result.stderr


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
