"""Stages that kill their process, and clusters that can do no more: a run always ends."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from filelock import FileLock

import hydroda
from hydroda.store.caching import fingerprints as keys
from tests.support import SAUMON_PARAMETERS, TINY_LSTM, small_config

CRASHES = {
    "os._exit(3)": "exit code 3",
    "os.kill(os.getpid(), 9)": "signal 9",
    "ctypes.string_at(0)": "signal 11",
}


def with_entries(folder, *actions):
    """An open loop for each action, whose model does that when it is fitted."""
    model = {"name": "fragile", "snow": "cemaneige", "parameters": SAUMON_PARAMETERS}
    entries = [
        {"name": "none", "label": f"entry{index}", "model": model | {"does": action}}
        for index, action in enumerate(actions)
    ]
    return small_config(folder, assimilator=entries)


def failures(run):
    return {each["method"]: each["message"] for each in run.manifest["failures"]}


def wait_for(name):
    deadline = time.monotonic() + 120
    while not Path(name).exists():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize(("nanny", "count"), [("--no-nanny", 3), ("--nanny", 1)])
def test_on_a_cluster_a_crash_is_a_recorded_failure(tmp_path, plug_in, cluster, nanny, count):
    cluster.add_worker(nanny)
    workers, crashes = cluster.wait_for_workers(1), list(CRASHES)[:count]
    config = with_entries(tmp_path, *crashes, "print('unharmed', flush=True)")
    run = hydroda.run(config, scheduler=cluster.address)
    assert len(failures(run)) == count
    for index, action in enumerate(crashes):
        assert CRASHES[action] in failures(run)[f"entry{index}"]
    assert run.forecasts(f"entry{count}").forecast.notnull().any()
    assert set(cluster.local.scheduler.workers) == workers


def test_a_cluster_that_loses_all_workers_is_an_error_and_the_run_goes_on_later(
    tmp_path, plug_in, cluster, cli, config_file, monkeypatch
):
    # The first time, it hangs in C code that lets no other thread of its process run.
    hangs = "Path('begun').exists() or (Path('begun').touch(), ctypes.PyDLL(None).sleep(100))"
    config = config_file(with_entries(tmp_path, "pass", hangs))
    worker = cluster.add_worker()
    cluster.wait_for_workers(1)
    monkeypatch.setenv("HYDRODA_CLUSTER_WAIT", "1.5")
    with ThreadPoolExecutor() as pool:
        pool.submit(lambda: (wait_for("begun"), worker.kill()))
        result = cli("run", config, "--scheduler", cluster.address)
    assert result.exit_code == 1
    assert "no worker for 1.5 seconds" in " ".join(result.stderr.split())
    assert "HYDRODA_CLUSTER_WAIT" in result.stderr
    locks = list(Path("runs/.cache").rglob("*.lock"))
    assert locks
    for path in locks:
        with FileLock(path, timeout=1):  # the worker's child has ended with it
            pass
    assert hydroda.run(config, jobs=1).manifest["status"] == "complete"


def test_a_cluster_that_never_gets_a_worker_is_an_error(tmp_path, cluster, monkeypatch):
    for wait, message in (("1h", "must be a number of seconds"), ("0.5", "no worker for 0.5 s")):
        monkeypatch.setenv("HYDRODA_CLUSTER_WAIT", wait)
        with pytest.raises(hydroda.HydrodaError, match=message):
            hydroda.run(small_config(tmp_path), scheduler=cluster.address)


def test_a_scheduler_that_stops_is_an_error(tmp_path, cluster):
    def stop():
        wait_for("runs/small/config.yaml")
        time.sleep(0.3)
        cluster.local.close()

    with ThreadPoolExecutor() as pool:
        pool.submit(stop)
        with pytest.raises(hydroda.HydrodaError, match=r"has gone away.*same command goes on"):
            hydroda.run(small_config(tmp_path), scheduler=cluster.address)


def test_a_worker_with_another_torch_refuses_only_the_networks(tmp_path, cluster, monkeypatch):
    cluster.add_worker()
    installed = keys._installed
    monkeypatch.setattr(
        keys, "_installed", lambda name: "0" if name == "torch" else installed(name)
    )
    config = small_config(tmp_path, assimilator=[{"name": "none", **TINY_LSTM}])
    run = hydroda.run(config, scheduler=cluster.address)
    assert failures(run) == {
        "none": f"the worker has other software: torch ({installed('torch')}, not 0)."
    }
    assert run.manifest["versions"]["torch"] == "0"
    assert run.forecasts("open_loop").forecast.notnull().any()


def test_with_two_jobs_a_stage_that_is_alone_in_its_phase_runs_in_a_worker(tmp_path, plug_in):
    config = with_entries(tmp_path, f"assert os.getpid() != {os.getpid()}; os._exit(0)")
    run = hydroda.run(config, jobs=2)
    assert "its process crashed" in failures(run)["entry0"]
    assert run.forecasts("open_loop").forecast.notnull().any()


def test_workers_that_started_before_a_plug_in_was_installed_are_replaced(tmp_path, request):
    hydroda.run(small_config(tmp_path), "first", jobs=2)
    request.getfixturevalue("plug_in")
    assert not hydroda.run(with_entries(tmp_path, "pass"), "second", jobs=2).failures


def test_a_stage_that_calls_exit_is_a_recorded_failure(tmp_path, plug_in):
    run = hydroda.run(with_entries(tmp_path, "sys.exit(0)"), jobs=1)
    assert failures(run) == {"entry0": "SystemExit: 0"}
