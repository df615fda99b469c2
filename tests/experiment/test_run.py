import hashlib
import os
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import properscoring
import pytest
import xarray

import hydroda
from hydroda.config.document import read_document
from hydroda.config.load import load_config
from hydroda.experiment.plan import make_plan
from hydroda.experiment.scheduling import resources
from hydroda.experiment.scheduling.workers import Workers
from hydroda.experiment.tasks.outputs import OutputPlanner
from hydroda.store.caching.cache import Cache
from tests.support import ROOT, SAUMON_PARAMETERS, saumon_frame, shared, small_config


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("run"), saumon_frame()
    frame.loc["1985-02-01":"1985-02-20", "discharge [mm/d]"] = np.nan
    config = small_config(folder, frame, assimilator=["none", "enkf"], model={"snow": "cemaneige"})
    return hydroda.run(config, folder / "run")


def products_of(plan):
    return OutputPlanner(plan.experiment, plan.catchment_plans).files()


def test_scores_can_be_recomputed_from_the_forecast_files(run):
    def crps(label, lead):
        issued = run.forecasts(label).sel(time=slice("1984-10-01", None), lead=lead)
        return np.nanmean(
            properscoring.crps_ensemble(issued.observed, issued.forecast.astype(float))
        )

    for lead in (1, 3):
        found = run.scores.sel({"method": "enkf", "period": "test", "lead": lead}).squeeze()
        assert found.crps == pytest.approx(crps("enkf", lead), rel=1e-12)
        assert found.crpss == pytest.approx(1 - crps("enkf", lead) / crps("open_loop", lead))
        assert found.skill == pytest.approx(1 - crps("enkf", lead) / crps("persistence", lead))
        assert found.pairs == 365 - 20 - lead


def test_lead_k_is_valid_k_steps_after_the_issue(run):
    record = run.simulation()
    issued = run.forecasts("open_loop").sel(time="1984-04-10")
    days = record.sel(time=slice("1984-04-10", "1984-04-13"))
    np.testing.assert_array_equal(issued.forecast[:, 0], days.simulated)
    np.testing.assert_array_equal(issued.observed, days.observed)
    repeated = run.forecasts("persistence").forecast.sel(time="1984-04-10")
    assert (repeated == days.observed[0]).all()


def test_the_calibration_period_is_scored_for_the_open_loop_at_lead_zero_only(run):
    scored = run.scores.sel(period="calibration").squeeze()
    assert np.argwhere(scored.pairs.values).tolist() == [[0, 0]]
    assert scored.nse[0, 0] == pytest.approx(float(run.simulation().trace_objective[-1]))
    assert scored.in_sample[0]
    assert not run.scores.in_sample.sel(period="test").any()


def test_files_have_the_promised_layout(run):
    files = {name: xarray.open_dataset(run.path / name) for name in ("scores.nc", "saumon/enkf.nc")}
    assert list(files["scores.nc"].data_vars) == ["crps", "crpss", "nse", "kge", "coverage_90"]
    assert files["scores.nc"].crps.dims == ("catchment", "method", "period", "lead")
    enkf = files["saumon/enkf.nc"]
    assert dict(enkf.forecast.sizes) == {"time": 731, "lead": 4, "member": 20}
    assert (enkf.lead.dtype.kind, enkf.weight.dims) == ("i", ("time", "member"))
    assert (enkf.routing_spread > 0).all()
    assert (
        enkf.snowpack_mean.sel(time="1985-02-25") > 20 > enkf.snowpack_mean.sel(time="1985-08-01")
    )


def test_the_manifest_accounts_for_every_file(run):
    on_disk = {
        path.relative_to(run.path).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in run.path.rglob("*")
        if path.is_file() and path.name not in ("manifest.json", ".lock")
    }
    assert run.manifest["outputs"] == on_disk
    assert run.manifest["status"] == "complete"
    assert set(run.manifest["seconds"]) >= {"load", "calibrate", "forecast", "score"}
    data = run.path.parent / "saumon.csv"
    assert run.manifest["inputs"] == {str(data): hashlib.sha256(data.read_bytes()).hexdigest()}


def test_the_resolved_config_runs_again_as_it_is(run):
    assert (
        hydroda.run(run.path / "config.yaml", "again").manifest["outputs"]
        == run.manifest["outputs"]
    )


def test_an_entry_may_bring_its_own_model(tmp_path):
    own = {"name": "gr4j", "parameters": {"x1": 300}}
    entries = [{"name": name, "label": f"bare_{name}", "model": own} for name in ("enkf", "none")]
    mixed = hydroda.run(small_config(tmp_path, assimilator=["enkf", *entries]), "mixed")
    alone = hydroda.run(small_config(tmp_path, model=own), "alone")
    np.testing.assert_array_equal(
        mixed.forecasts("bare_enkf").forecast, alone.forecasts("enkf").forecast
    )
    assert [path.name for path in (mixed.path / "saumon/simulations").iterdir()] == ["bare_enkf.nc"]
    assert mixed.simulation(method="bare_none").parameters.size == 4
    assert mixed.simulation().parameters.values.tolist() == list(SAUMON_PARAMETERS.values())


def test_given_parameters_need_no_calibration_period(tmp_path):
    config = small_config(tmp_path, periods={"test": ["1984-10-01", "1985-09-30"]})
    assert hydroda.run(config).scores.period.values.tolist() == ["test"]
    assert (tmp_path / "runs/small/scores.nc").exists()


def test_hourly_data_runs_with_leads_in_hours(tmp_path):
    pd.read_csv(shared("data/hourly/flashy_river.csv"))[:4000].to_csv("flashy.csv", index=False)
    catchment = {"path": "flashy.csv", "units": {"discharge": "mm/h"}}
    run = hydroda.run(
        {"assimilator": "enkf", "catchment": catchment, "forecast": {"horizon": 6, "every": 3}}
    )
    assert (np.diff(run.forecasts("enkf").time) == np.timedelta64(3, "h")).all()
    assert run.scores.crpss.sel({"method": "enkf", "period": "test", "lead": 1}) > 0.5


class Marker:
    """A task that writes a file or, if it is named so, kills its own process."""

    def __init__(self, key):
        self.key = key

    def run(self, cache, path):
        if self.key == "fatal":
            os.kill(os.getpid(), signal.SIGKILL)
        with (cache.root / "ran").open("a") as log:
            log.write(f"{self.key}\n")
        time.sleep(0.2)
        path.write_text("done")
        return ()


def test_a_killed_worker_costs_only_its_own_task(tmp_path):
    tasks = [Marker(key) for key in ("a", "fatal", "b", "c")]
    errors = {each.key: each.error for each in Workers(2).attempt(tasks, Cache(tmp_path))}
    assert "killed" in errors.pop("fatal")
    assert errors == {"a": "", "b": "", "c": ""}


def test_those_who_need_the_same_stage_compute_it_once(tmp_path):
    cache = Cache(tmp_path)
    with ThreadPoolExecutor(4) as pool:
        results = list(
            pool.map(lambda _: cache.obtain("same", partial(Marker("same").run, cache)), range(4))
        )
    assert (tmp_path / "ran").read_text() == "same\n"
    assert sorted(computed for _, computed in results) == [False, False, False, True]


def test_less_can_be_kept_for_the_same_scores(tmp_path, cli):
    runs = {
        kept: hydroda.run(
            small_config(tmp_path, output={"forecasts": kept, "states": states}), kept
        )
        for kept, states in (("members", "members"), ("quantiles", "summary"), ("none", "summary"))
    }
    members, quantiles, none = (run.forecasts("enkf") for run in runs.values())
    expected = np.quantile(
        members.forecast[:-3], quantiles["quantile"] - 1e-9, axis=2, method="inverted_cdf"
    )
    np.testing.assert_array_equal(quantiles.forecast_quantile[:-3], np.moveaxis(expected, 0, -1))
    np.testing.assert_allclose(members.routing_members.mean("member"), members.routing_mean)
    assert "forecast" not in quantiles
    assert "time" not in none.dims
    for kept in ("quantiles", "none"):
        xarray.testing.assert_identical(runs[kept].scores, runs["members"].scores)
        assert ("The largest floods" in cli("report", kept, "-f", "html").stdout) == (
            kept != "none"
        )


@pytest.mark.parametrize("kept", ["members", "quantiles", "none"])
def test_the_estimate_of_disk_is_near_what_is_written(tmp_path, kept):
    config = small_config(tmp_path, output={"forecasts": kept}, ensemble_size=200)
    product = products_of(make_plan(load_config(read_document(config))))[-1]
    written = (hydroda.run(config).path / product.name).stat().st_size
    assert written <= resources.file_bytes(product.task) <= 1.3 * written + 200e3


@pytest.mark.parametrize(
    ("short", "message"), [("disk", "results and their cache need about"), ("memory", "of memory")]
)
def test_a_run_that_cannot_fit_is_refused_with_the_estimate(tmp_path, monkeypatch, short, message):
    config = small_config(tmp_path, ensemble_size=100_000, forecast={"horizon": 10_000})
    monkeypatch.setattr(resources, "available_memory", lambda: 8e9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1e11))
    if short == "memory":
        config["output"] = {"forecasts": "none"}
    with pytest.raises(hydroda.HydrodaError, match=rf"(?=.*{message}).*\d [GT]B"):
        hydroda.run(config)
    assert not (tmp_path / "runs").exists()


def test_the_default_filters_hold_their_skill_in_the_standard_experiment():
    folder = shared("data/camels_fr")
    where = {"catchment.table": folder / "catchments.csv", "catchment.path": folder / "{id}.csv"}
    lighter = {"assimilator": ["enkf", "particle_filter"], "forecast.horizon": 1}
    run = hydroda.run(ROOT / "benchmarks/standard.yaml", overrides=where | lighter)
    day_one = run.scores.sel({"method": "enkf", "period": "test", "lead": 1})
    assert day_one.sizes["catchment"] == 12
    assert day_one.crpss.median() >= 0.63
    assert (
        run.scores.crpss.sel({"method": "particle_filter", "period": "test", "lead": 1}).median()
        >= 0.62
    )
    assert 0.85 <= day_one.coverage_90.median() <= 0.95
