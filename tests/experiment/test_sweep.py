import io
import os
import random
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
import xarray
import yaml
from scipy import stats

import hydroda
from hydroda.errors import FolderError
from hydroda.store.folder import locked
from tests.support import saumon_frame, small_config

PARTLY_FIXED = {"name": "gr4j", "parameters": {"x2": 0.9, "x4": 1.4}}


def small_sweep(folder, **changes):
    base = small_config(folder, model=PARTLY_FIXED, metrics=["crps", "nse"])
    base["catchment"] = [base["catchment"] | {"id": id_} for id_ in ("a", "b")]
    factors = {"assimilator": ["none", "enkf"], "ensemble_size": [5, 10]}
    return {"name": "grid", "base": base, "factors": factors, "replicates": 2} | changes


def stages(cache="runs/.cache"):
    return {path: path.stat().st_mtime_ns for path in Path(cache).rglob("*.json")}


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    (folder / "grid.yaml").write_text(yaml.safe_dump(small_sweep(folder), sort_keys=False))
    return hydroda.sweep(folder / "grid.yaml", folder / "out", jobs=1)


def start(grid, *arguments, **settings):
    command = [
        sys.executable,
        "-m",
        "hydroda",
        "sweep",
        grid.path.parent / "grid.yaml",
        "-o",
        "out",
    ]
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*command, *arguments], start_new_session=True, **streams, **settings)


def wait_for_stages(count, process):
    deadline = time.monotonic() + 120
    while len(stages()) < count:
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def assert_same_as(grid, folder="out"):
    found = hydroda.open_run(folder)
    assert found.manifest["status"] == "complete"
    xarray.testing.assert_identical(found.scores, grid.scores)
    for name in grid.manifest["cells"]:
        cells = (hydroda.open_run(each.path / "cells" / name) for each in (found, grid))
        assert next(cells).manifest["outputs"] == next(cells).manifest["outputs"]


def test_a_cell_is_the_run_of_its_config_and_the_file_has_the_factors_as_dimensions(grid, tmp_path):
    config = small_sweep(tmp_path)["base"] | {"assimilator": "enkf", "ensemble_size": 10, "seed": 1}
    alone = hydroda.run(config).scores
    scores = xarray.open_dataset(grid.path / "scores.nc")
    assert scores.crps.dims == ("assimilator", "ensemble_size", "replicate", *alone.crps.dims)
    found = scores.sel({"assimilator": "enkf", "ensemble_size": 10, "replicate": 1})
    xarray.testing.assert_equal(
        found.sel({"method": alone.method.values}).drop_vars(scores.crps.dims[:3]), alone
    )
    xarray.testing.assert_identical(
        grid.cell({"assimilator": "enkf", "ensemble_size": 10}, 1).scores, alone
    )


def test_the_report_has_its_tables_and_a_column_for_each_factor(grid, cli):
    table = pd.read_csv(io.StringIO(cli("report", grid.path, "-f", "csv").stdout))
    assert list(table)[4:] == ["metric", "value", "replicate", "assimilator", "ensemble_size"]
    chosen = table.query("period == 'test' and lead == 1 and metric == 'nse' and method == 'enkf'")
    median = chosen.groupby(["ensemble_size", "catchment"]).value.mean().median()
    lines = [
        line.split() for line in cli("report", grid.path, "--metric", "nse").stdout.splitlines()
    ]
    assert lines[4][:3] == ["assimilator", "enkf", f"{median:.3f}"]
    day_one = table.query(
        "period == 'test' and lead == 1 and metric == 'nse' and method == assimilator"
    )
    means = day_one.groupby(["assimilator", "catchment"]).value.mean()
    _, _, _, _, f, p, *_ = next(line for line in lines if line[:3] == ["assimilator", "1,", "1"])
    paired = stats.ttest_rel(means["enkf"], means["none"])
    assert float(f) == pytest.approx(paired.statistic**2, rel=1e-3)
    assert float(p.lstrip("<")) == pytest.approx(paired.pvalue, abs=1e-3)
    page = cli("report", grid.path, "-f", "html").stdout
    assert "comes from assimilator = enkf" in page
    assert "The levels of each factor" in page


def test_no_residual_degrees_of_freedom_is_said_plainly(cli, config_file, tmp_path):
    config = {"base": small_config(tmp_path), "factors": {"ensemble_size": [5, 10]}}
    assert "leaves no residual degrees of freedom" in cli("sweep", config_file(config)).stdout


def test_catchments_and_periods_can_be_factors(cli, config_file, tmp_path):
    base = small_config(tmp_path, model=PARTLY_FIXED)
    saumon_frame().to_csv("other.csv")
    factors = {
        "catchment": [base["catchment"], {"path": "other.csv"}],
        "periods.test": {
            "winter": ["1984-10-01", "1985-03-31"],
            "summer": ["1985-04-01", "1985-09-30"],
        },
    }
    result = cli("sweep", config_file({"base": base, "factors": factors}), "-o", "out")
    scores = hydroda.open_run("out").scores
    assert scores.crps.dims[:3] == ("periods_test", "replicate", "catchment")
    assert scores.pairs.sel(
        {"period": "test", "lead": 0, "method": "enkf"}
    ).squeeze().values.tolist() == [[182] * 2, [183] * 2]
    assert "catchment (block)" in result.stdout
    assert len(stages()) == 2 + 2 * 2 * 3  # the periods share each catchment's calibration


def test_only_what_is_new_is_computed(tmp_path):
    network = {"name": "elm", "inputs": "discharge_0", "neurons": 3}
    config = {
        "base": small_config(tmp_path, assimilator=network),
        "factors": {"assimilator.observation_noise": [0, 0.1]},
    }
    hydroda.sweep(config, "out")
    before = stages()
    assert len(before) == 1 + 1 + 2 + 2  # calibration, training, baselines, hindcasts
    config["factors"]["assimilator.observation_noise"].append(0.2)
    with pytest.raises(FolderError, match="differs in `factors`"):
        hydroda.sweep(config, "out")
    assert (
        hydroda.sweep(config, "out", force=True).scores.sizes["assimilator_observation_noise"] == 3
    )
    assert len(stages().items() - before.items()) == 1
    hydroda.run(small_config(tmp_path, assimilator=[network | {"observation_noise": 0}, "enkf"]))
    assert len(stages().items() - before.items()) == 2

    del config["factors"]["assimilator.observation_noise"][:2]
    hydroda.sweep(config, "out", force=True)
    assert len(list(Path("out/cells").iterdir())) == 1


def test_changed_data_is_never_served_from_the_cache(tmp_path):
    config = small_config(tmp_path)
    first, data = hydroda.run(config, "first"), tmp_path / "saumon.csv"
    stamp, text = data.stat(), data.read_text()
    row = text.index("1985-04-20,") + len("1985-04-20,")
    data.write_text(text[:row] + ("8" if text[row] == "9" else "9") + text[row + 1 :])
    os.utime(data, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    second = hydroda.run(config, "second")
    assert not first.simulation().simulated.equals(second.simulation().simulated)
    assert not first.forecasts("enkf").forecast.equals(second.forecasts("enkf").forecast)


def test_truncated_files_are_found_and_made_again(tmp_path):
    config = {"base": small_config(tmp_path), "factors": {"ensemble_size": [5, 10]}}
    scores = hydroda.sweep(config, "out").scores
    result = next(Path("out/cells").rglob("enkf.nc"))
    whole = result.read_bytes()
    for path in (result, Path("out/scores.nc"), *Path("runs/.cache").rglob("*.nc")):
        os.truncate(path, path.stat().st_size // 2)
    xarray.testing.assert_identical(hydroda.sweep(config, "out").scores, scores)
    assert result.read_bytes() == whole


def test_a_failed_cell_is_recorded_and_the_rest_finish(cli, config_file, tmp_path):
    tests = {"good": ["1984-10-01", "1985-09-30"], "late": ["1990-01-01", "1991-01-01"]}
    config = {
        "base": small_config(tmp_path),
        "factors": {"periods.test": tests, "ensemble_size": [5, 10]},
    }
    assert cli("sweep", config_file(config), "--dry-run").exit_code == 1
    assert not Path("runs").exists()
    result = cli("sweep", config_file(config), "-o", "out")
    assert result.exit_code == 1
    assert "reaches outside the record" in cli("report", "out").stdout.split("Absent")[1]
    cells = hydroda.open_run("out").manifest["cells"].values()
    assert [cell["status"] for cell in cells] == ["complete", "complete", "failed", "failed"]


def test_a_second_process_on_a_folder_is_refused(grid):
    with locked(Path("out")):
        process = start(grid)
        assert "another hydroda is working in out" in process.communicate()[1]
    assert process.returncode == 2


def test_killed_at_random_moments_it_resumes_to_the_same_numbers(grid):
    def heed_interrupts():  # a shell's background job hands down a SIGINT that is ignored
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    rng, done = random.Random(0), {}
    for jobs, how in (
        (2, signal.SIGKILL),
        (1, signal.SIGINT),
        (1, signal.SIGKILL),
        (2, signal.SIGINT),
    ):
        process = start(grid, "-j", str(jobs), preexec_fn=heed_interrupts)
        wait_for_stages(len(done) + rng.randint(1, 5), process)
        time.sleep(rng.uniform(0, 0.1))
        os.killpg(process.pid, how)
        process.communicate()
        assert process.returncode in (-signal.SIGKILL, 130)
        assert done.items() <= stages().items()
        done = stages()
    hydroda.sweep(grid.path.parent / "grid.yaml", "out", jobs=2)
    assert done.items() < stages().items()
    assert_same_as(grid)


def test_after_a_full_disk_it_goes_on(grid):
    def no_room_for_large_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    process = start(grid, "-j", "1", preexec_fn=no_room_for_large_files)
    messages = process.communicate()[1]
    assert process.returncode == 1, messages
    assert "full?" in messages
    assert "Traceback" not in messages
    done = stages()
    hydroda.sweep(grid.path.parent / "grid.yaml", "out", jobs=1)
    assert set() < done.items() < stages().items()
    assert_same_as(grid)


def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(grid, cluster):
    workers = [cluster.add_worker() for _ in range(2)]
    cluster.wait_for_workers(2)
    process = start(grid, "--scheduler", cluster.address)
    wait_for_stages(8, process)
    workers[0].kill()
    assert len(stages()) < 28
    messages = process.communicate(timeout=300)[1]
    assert process.returncode == 0, messages
    assert_same_as(grid)
