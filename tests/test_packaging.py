"""The wheel, as a user installs it."""

import ast
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

import hydroda
from tests.support import ROOT, small_config

GIVEN = {"x1": 190, "x2": 0.9, "x3": 110, "x4": 1.4}


@pytest.fixture
def installed(tmp_path):
    """Runs Python on an installation where nothing can be cached, whoever the user is."""
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall("site")
    for package in list(Path("site").rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    environment = os.environ | {
        "PYTHONPATH": str(tmp_path / "site"),
        "HOME": str(tmp_path / "home"),
        "XDG_CACHE_HOME": str(tmp_path / "home"),
    }
    environment.pop("NUMBA_CACHE_DIR", None)

    def python(*arguments):
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(command, env=environment, check=True, capture_output=True, text=True)

    return python


def test_the_wheel_carries_the_examples(installed, tmp_path):
    script = "import hydroda.cli; print(hydroda.__file__, flush=True); hydroda.cli.main()"
    assert installed("-c", script, "init", "x").stdout.startswith(str(tmp_path / "site"))
    for part in ("configs", "data"):
        assert {each.name for each in Path("x", part).iterdir()} == {
            each.name for each in (ROOT / part).iterdir()
        }


def test_a_read_only_installation_compiles_once_and_only_what_it_uses(
    installed, config_file, tmp_path
):
    config = config_file(small_config(tmp_path, model={"parameters": GIVEN}, assimilator=[]))
    first, second = (
        installed("-m", "hydroda", "run", config, "--set", f"seed={seed}", "--force").stderr
        for seed in (1, 2)
    )
    assert first.count("Compiling") == 1
    assert "Compiling" not in second
    kept = {path.name.split("-")[0] for path in Path("home").rglob("*.nbi")}
    assert kept == {
        "gr_kernel._gr4j",
        "pairs._error_and_dispersion",
        "decomposition._interval_sums",
        "reliability._depth_histogram",
    }


def test_with_nowhere_to_keep_kernels_it_works_and_says_how_to_keep_them(installed):
    Path("home").touch()
    script = (
        "import logging, hydroda; logging.basicConfig(level='INFO'); "
        "print(hydroda.scores.crps([[1, 3]], [2]))"
    )
    result = installed("-c", script)
    assert result.stdout == "0.5\n"
    assert "set NUMBA_CACHE_DIR" in result.stderr


def test_editors_are_told_of_every_public_name():
    stub = ast.parse((ROOT / "hydroda/__init__.pyi").read_text(encoding="utf-8"))
    told = {each.names[0].name for each in stub.body if isinstance(each, ast.ImportFrom)}
    assert told == {name for name in dir(hydroda) if getattr(hydroda, name)} - {"__version__"}
