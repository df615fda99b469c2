"""What holds for every assimilator in the registry. Models have their own: tests/models."""

from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
import xarray

import hydroda
from hydroda.assimilation import ASSIMILATORS
from hydroda.config.document import read_document
from hydroda.config.load import load_config
from hydroda.pipeline.plan import make_plan
from hydroda.pipeline.tasks import list_products
from hydroda.store.cache import Cache
from hydroda.store.forecasts import read_ensemble
from tests import support
from tests.support import OWN_MODELS, SAUMON_PARAMETERS, saumon_frame

every_method = pytest.mark.parametrize("name", ASSIMILATORS.names())
FLOW, DAY = "discharge [mm/d]", np.datetime64("1985-04-20")
CALIBRATED = {"name": "gr4j", "snow": "cemaneige", "parameters": {"x2": 0.9, "x4": 1.4, "ctg": 0.2}}


QUICK = {"elm": {"selection": {"most": 3}}, "mlp": {"selection": {"most": 3}}}


def small_config(folder, frame=None, **changes):
    """One parameter is left free, for the methods that update them."""
    narrow = {name: value for name, value in SAUMON_PARAMETERS.items() if name != "x3"}
    settings = {
        "model": {"name": "gr4j", "snow": "cemaneige", "parameters": narrow},
        "calibrator": {"complexes": 2, "tolerance": 1e-3},
    } | changes
    if isinstance(name := settings.get("assimilator"), str):
        settings["assimilator"] = {"name": name} | QUICK.get(name, {})
    return support.small_config(folder, frame, **settings)


def forecasts(folder, name, frame=None, **changes):
    run = hydroda.run(small_config(folder, frame, assimilator=name, **changes), folder / "run")
    assert not run.failures
    return {label: run.forecasts(label).load() for label in (name, "open_loop", "persistence")}


def rebuilt(config):
    """The last method of a finished run, and the setup that it ran with."""
    trained = list_products(make_plan(load_config(read_document(config))))[-1].task.trained
    return trained.method, trained.setup(Cache.chosen())


@every_method
@pytest.mark.parametrize("test_first", [False, True])
def test_no_forecast_peeks_at_later_flows(tmp_path, name, test_first):
    periods, day, end = small_config(tmp_path)["periods"], DAY, "1985-09-30"
    if test_first:
        day, end = np.datetime64("1981-04-20"), "1981-09-30"
        periods |= {"test": ["1980-10-01", end], "calibration": ["1981-10-01", "1983-09-30"]}
    changed = saumon_frame()
    changed.loc[day + 1 : end, FLOW] *= 3
    before, after = (
        forecasts(tmp_path / folder, name, frame, periods=periods, model=CALIBRATED)
        for folder, frame in (("a", None), ("b", changed))
    )
    issued = {"time": slice(periods["test"][0], day)}
    for label in before:
        kept = ["forecast", "weight"]
        xarray.testing.assert_equal(before[label][kept].sel(issued), after[label][kept].sel(issued))


@every_method
def test_an_observation_changes_the_forecasts_that_follow(tmp_path, name):
    changed = saumon_frame()
    changed.loc[DAY, FLOW] *= 1.5
    before, after = (
        forecasts(tmp_path / folder, name, frame)[name].sel(time=DAY, lead=1)
        for folder, frame in (("a", None), ("b", changed))
    )
    rise = float(after.forecast @ after.weight - before.forecast @ before.weight)
    assert rise > 0 if ASSIMILATORS[name].assimilates else rise == 0


@pytest.mark.parametrize("name", [n for n in ASSIMILATORS.names() if ASSIMILATORS[n].assimilates])
def test_a_twin_is_tracked_better_than_without_updates(tmp_path, name):
    twin = saumon_frame()
    twin[FLOW] = hydroda.run(small_config(tmp_path), "truth").simulation().simulated.values
    storms = np.random.default_rng(0).lognormal(0, 0.4, len(twin) // 10 + 1).repeat(10)
    twin["precipitation [mm/d]"] *= storms[: len(twin)]
    config = small_config(
        tmp_path, twin, assimilator=["none", name], metrics="rmse", ensemble_size=50
    )
    error = hydroda.run(config, "twin").scores.rmse.sel(period="test", lead=1).squeeze().to_series()
    assert error[name] < 0.8 * min(error["none"], error["open_loop"])


@every_method
def test_numbers_depend_on_the_seed_and_on_nothing_around_them(tmp_path, name, forget):
    config = small_config(tmp_path, assimilator=name, model=CALIBRATED)
    other = config["catchment"] | {"id": "other"}
    crowd = {
        "catchment": [other, config["catchment"]],
        "assimilator": [
            {"name": "enkf", "label": "first", "inflation": 1.1},
            config["assimilator"],
        ],
    }
    alone = hydroda.run(config, "alone", jobs=1).forecasts(name)
    forget()
    crowded = hydroda.run(config | crowd, "crowded", jobs=2)
    xarray.testing.assert_identical(alone, crowded.forecasts(name, "saumon"))
    assert not alone.forecast.equals(crowded.forecasts(name, "other").forecast)
    assert not alone.forecast.equals(
        hydroda.run(config | {"seed": 1}, "seed").forecasts(name).forecast
    )


@every_method
def test_going_on_from_the_saved_state_equals_running_through(tmp_path, name):
    config = small_config(tmp_path, assimilator=name)
    config["periods"]["test"][1] = "1985-04-17"
    folder = hydroda.run(config, "run").path
    method, setup = rebuilt(config)
    saved = read_ensemble(folder / "saumon" / f"{name}.nc")
    stops = [saved.step + 1, saved.step + 40]
    resumed = [deepcopy(each) for each in method.assimilate(setup, saved, stops)]
    method, setup = rebuilt(config)
    for one, other in zip(
        resumed, method.assimilate(setup, method.start(setup), stops), strict=True
    ):
        np.testing.assert_equal(vars(one), vars(other))


@every_method
def test_states_and_flows_stay_physical_through_gaps_drought_and_flood(tmp_path, name):
    frame = saumon_frame()
    frame.loc["1984-11-01":"1984-12-15", FLOW] = np.nan
    frame.loc["1985-01-01":"1985-03-01", FLOW] = 0
    frame.loc["1985-06-01":"1985-06-03", FLOW] = 10 * frame[FLOW].max()
    frame.loc["1985-08-01", "precipitation [mm/d]"] = 600
    config = small_config(tmp_path, frame, assimilator=name)
    run = hydroda.run(config, "run")
    flows = run.forecasts(name).forecast.values[:-3]
    assert np.isfinite(flows).all()
    assert flows.min() >= 0
    assert flows.max() < 2000
    method, setup = rebuilt(config)
    for ensemble in method.assimilate(setup, method.start(setup), range(1800, len(frame))):
        lower, upper = setup.model.state_bounds(ensemble.parameters)
        assert ((ensemble.state >= lower) & (ensemble.state <= upper)).all()
        assert ensemble.weights.sum() == pytest.approx(1)


@every_method
def test_a_method_that_fails_midway_leaves_no_file_and_spoils_no_other(
    tmp_path, name, monkeypatch, forget
):
    config = small_config(tmp_path, assimilator=name)
    config["catchment"] = [config["catchment"], config["catchment"] | {"id": "other"}]
    whole = hydroda.run(config, "whole")
    forget()
    sound = ASSIMILATORS[name].assimilate

    def faulty(self, setup, ensemble, stops):
        for each in sound(self, setup, ensemble, stops):
            if not faults and each.step > 1900:
                faults.append(each.step)
                raise OSError("No space left on device")
            yield each

    faults = []
    monkeypatch.setattr(ASSIMILATORS[name], "assimilate", faulty)
    broken = hydroda.run(config, "broken", jobs=1)
    assert broken.failures == [f"saumon, {name} (forecast): OSError: No space left on device"]
    assert not list((broken.path / "saumon").glob(f"*{name}.nc*"))
    assert not list(Path("runs/.cache").rglob("*.partial"))
    xarray.testing.assert_identical(broken.forecasts(name, "other"), whole.forecasts(name, "other"))
    assert hydroda.run(config, "broken").manifest["outputs"] == whole.manifest["outputs"]


@pytest.mark.parametrize("model", [name for name in OWN_MODELS if name != "gr4j"])
def test_every_method_improves_every_model(tmp_path, model):
    options = {"nam": {"snow": "cemaneige"}, "pce": {"runs": 100, "degree": 2}}.get(model, {})
    methods = [name for name in ASSIMILATORS.names() if ASSIMILATORS[name].assimilates]
    entries = [{"name": name} | QUICK.get(name, {}) for name in methods]
    run = hydroda.run(
        small_config(tmp_path, model={"name": model, **options}, assimilator=entries), jobs=1
    )
    assert not run.failures
    assert (run.scores.crpss.sel({"method": methods, "period": "test", "lead": 1}) > 0.1).all()
