import importlib
import os
import sys

import pytest

from hydroda.calibration import CALIBRATORS
from hydroda.models import MODELS

PLUG_IN = """
import ctypes, os, sys
from pathlib import Path
from hydroda.calibration.prior import Prior
from hydroda.models.gr4j import GR4JOptions
from hydroda.models.protocol import Fit

class Fragile(GR4JOptions):
    name: str = "fragile"
    does: str = "pass"

    def fit(self, catchment, split, streams):
        exec(self.does)
        return Fit({})

class Draws(Prior):
    name: str = "draws"
"""
ENTRY_POINTS = """
[hydroda.models]
fragile = added:Fragile
[hydroda.calibrators]
draws = added:Draws
"""


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    """Installs a model whose fit does what the config says, and a calibrator. Gives its file."""
    site = tmp_path / "site"
    (about := site / "added-1.dist-info").mkdir(parents=True)
    (about / "METADATA").write_text("Name: added\nVersion: 1\n")
    (about / "entry_points.txt").write_text(ENTRY_POINTS)
    (site / "added.py").write_text(PLUG_IN)
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    for registry in (MODELS, CALIBRATORS):
        registry.names()
        monkeypatch.delitem(vars(registry), "_entries")
    importlib.invalidate_caches()
    yield site / "added.py"
    sys.modules.pop("added", None)
