import os
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

from tests.support import ROOT


def test_the_wheel_carries_the_examples(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall("site")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    script = "import hydroda.cli; print(hydroda.__file__, flush=True); hydroda.cli.main()"
    command = [sys.executable, "-c", script, "init", "x"]
    result = subprocess.run(command, env=environment, check=True, capture_output=True, text=True)
    assert result.stdout.startswith(str(tmp_path / "site"))
    for part in ("configs", "data"):
        assert {p.name for p in Path("x", part).iterdir()} == {
            p.name for p in (ROOT / part).iterdir()
        }
