import importlib
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from hydroda.calibration import CALIBRATORS
from hydroda.models import MODELS

PLUG_IN = """
import ctypes, os, sys
from pathlib import Path
from hydroda.calibration.prior import Prior
from hydroda.models.gr.gr4j import GR4J
from hydroda.models.protocol import Fit

class Fragile(GR4J):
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


class DaskCluster:
    """A scheduler on the loopback interface, with workers started as the manual says."""

    def __init__(self, local):
        self.local, self.address, self.workers = local, local.scheduler_address, []

    def add_worker(self, nanny="--no-nanny"):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", self.address, nanny]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        self.workers.append(
            subprocess.Popen(
                [*command, "--nthreads=1"], stderr=subprocess.DEVNULL, start_new_session=True
            )
        )
        return self.workers[-1]

    def wait_for_workers(self, count):
        deadline = time.monotonic() + 120
        while len(self.local.scheduler.workers) < count:
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return set(self.local.scheduler.workers)


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=0,
        processes=False,
        protocol="tcp",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        host="127.0.0.1",
        dashboard_address=None,
    ) as local:
        yield (made := DaskCluster(local))
        for worker in made.workers:
            with suppress(ProcessLookupError):
                os.killpg(worker.pid, signal.SIGKILL)
            worker.wait()
