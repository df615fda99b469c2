"""Models and methods given as Python objects, the user's own classes included."""

import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray

import hydroda
from hydroda import HydrodaError
from hydroda.assimilation import ASSIMILATORS
from hydroda.calibration import CALIBRATORS
from hydroda.models import MODELS
from hydroda.postprocessing import POSTPROCESSORS
from tests.support import SAUMON_BANDS, SAUMON_PARAMETERS, read, saumon_frame, small_config

SCRIPT = """
import hydroda

STRENGTH = {strength}

class Nudging(hydroda.Filter):
    def updater(self, setup):
        rows = setup.model.rows(["routing"])

        def update(ensemble, observed, error):
            factor = ((observed + error) / (ensemble.discharge + error)) ** STRENGTH
            ensemble.state[rows] *= factor
            ensemble.state.clip(*setup.model.state_bounds(ensemble.parameters), out=ensemble.state)

        return update

config = {config!r} | {{"assimilator": ["enkf", Nudging()]}}
run = hydroda.run(config, "run", jobs={jobs}, force={force})
assert not run.failures, run.failures
print(*run.scores.crpss.sel(period="test", lead=1).values[0, 2:])
"""


def test_a_filter_of_a_script_or_a_notebook_runs_beside_enkf_and_is_never_stale(tmp_path):
    config = small_config(tmp_path)

    def python(strength, jobs=1, force=False, in_a_file=False):
        code = SCRIPT.format(config=config, strength=strength, jobs=jobs, force=force)
        Path("script.py").write_text(code)
        arguments = ["script.py"] if in_a_file else ["-c", code]
        return subprocess.run([sys.executable, *arguments], capture_output=True, text=True)

    first = python(0.2, jobs=2)
    enkf, nudging = map(float, first.stdout.split())
    assert min(enkf, nudging) > 0.2, first.stderr
    assert python(0.2, in_a_file=True).stdout == first.stdout  # found complete
    assert "differs in the Python objects" in python(0.05).stderr
    same_enkf, weaker = map(float, python(0.05, force=True).stdout.split())
    assert (same_enkf, weaker != nudging) == (enkf, True)


OWN_MODULE = """
import hydroda
import settings

FACTOR = 1

class Doubting(hydroda.EnKF):
    def error_of(self, setup, observed):
        return FACTOR * settings.factor() * super().error_of(setup, observed)
"""


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_run_uses_the_users_modules_as_they_are_in_memory(tmp_path, monkeypatch, jobs):
    Path("doubting.py").write_text(OWN_MODULE)
    Path("settings.py").write_text("def factor(): return 1")
    monkeypatch.syspath_prepend(Path.cwd())
    doubting, settings = map(importlib.import_module, ("doubting", "settings"))
    for module in (doubting, settings):
        del sys.modules[module.__name__]
        monkeypatch.setitem(sys.modules, module.__name__, module)  # forgotten after the test

    def forecast(method):
        config = small_config(tmp_path, assimilator=method)
        return hydroda.run(config, jobs=jobs, force=True).forecasts("enkf").forecast.load()

    def enkf(factor):
        defaults = hydroda.EnKF()
        names = ("observation_noise", "observation_floor")
        return forecast(hydroda.EnKF(**{name: factor * getattr(defaults, name) for name in names}))

    xarray.testing.assert_equal(forecast(doubting.Doubting()), enkf(1))
    doubting.FACTOR = 2
    xarray.testing.assert_equal(forecast(doubting.Doubting()), enkf(2))
    Path("settings.py").write_text("def factor(): return 2 + 2")
    importlib.reload(settings)
    xarray.testing.assert_equal(forecast(doubting.Doubting()), enkf(8))


def test_a_subclass_is_never_rebuilt_as_the_method_whose_name_it_keeps(tmp_path, cli):
    class Deaf(hydroda.EnKF):
        def is_due(self, setup, step):
            return False

    entries = [hydroda.EnKF(), {"name": Deaf(), "label": "deaf"}]
    run = hydroda.run(small_config(tmp_path, assimilator=entries), jobs=1)
    assert not run.forecasts("enkf").forecast.equals(run.forecasts("deaf").forecast)
    assert "object in a Python program" in cli("check", run.path / "config.yaml").stderr
    assert "deaf" in cli("report", run.path, "--format", "html").stdout
    saumon_frame()[:-5].to_csv("data.csv")
    saumon_frame()[-5:].to_csv("weather.csv")
    command = "forecast --data data.csv --weather weather.csv --method"
    assert cli(f"{command} enkf", run.path).exit_code == 0
    assert "deaf was an object in a Python program" in cli(f"{command} deaf", run.path).stderr


@pytest.mark.parametrize("snow", ["none", "cemaneige"])
@pytest.mark.parametrize("kind", [hydroda.GR4J, hydroda.HBV])
def test_a_subclass_of_a_built_in_model_is_the_one_that_runs(kind, snow, caplog):
    river = hydroda.load_catchment(saumon_frame())
    model = kind(snow=snow).build(river, np.ones(len(river.time), bool))
    given = {"snow": snow, "parameters": {p.name: p.at(np.array(0.5)) for p in model.parameters}}

    class Reversed(type(model)):
        def advance(self, *arguments):
            return -super().advance(*arguments)

    class Options(kind):
        def build(self, catchment, training):
            built = super().build(catchment, training)
            built.__class__ = Reversed
            return built

    plain = hydroda.calibrate(river, kind(**given))
    assert "negative" not in caplog.text
    own = hydroda.calibrate(river, Options(**given))
    assert "the simulated flow is negative" in caplog.text
    np.testing.assert_array_equal(own.open_loop, -plain.open_loop)


def test_built_in_objects_are_their_settings(tmp_path):
    by_name = {
        "model": {"name": "gr4j", "snow": "cemaneige", "parameters": SAUMON_PARAMETERS},
        "assimilator": [{"name": "enkf", "inflation": 1.1}, "particle_filter"],
        "postprocessor": "error_model",
    }
    as_objects = {
        "model": hydroda.GR4J(snow="cemaneige", parameters=SAUMON_PARAMETERS),
        "calibrator": hydroda.SCEUA(),
        "assimilator": [hydroda.EnKF(inflation=1.1), hydroda.ParticleFilter],
        "postprocessor": hydroda.ErrorModel(),
    }
    first, second = (
        hydroda.run(small_config(tmp_path, **methods), folder, jobs=1)
        for folder, methods in (("names", by_name), ("objects", as_objects))
    )
    assert first.manifest["outputs"] == second.manifest["outputs"]


def test_every_built_in_method_is_importable():
    for registry in (MODELS, CALIBRATORS, ASSIMILATORS, POSTPROCESSORS):
        for name in registry.names():
            assert getattr(hydroda, registry[name].__name__) is registry[name]


def test_a_wrong_option_of_an_object_names_the_right_one():
    with pytest.raises(ValueError, match="Did you mean 'inflation'"):
        hydroda.EnKF(inflaton=1.1)


def test_a_model_a_calibrator_and_a_post_processor_of_ones_own_work_in_both_ways(tmp_path):
    class Bucket(hydroda.Model):
        inputs = ("precipitation",)
        parameters = (hydroda.Parameter("rate", "1/step", "share that leaves", 0.01, 0.9),)
        states = (hydroda.StateVariable("store", "mm", "the reservoir", noise=0.1),)

        def __init__(self, runoff):
            self.runoff = runoff

        def initial_state(self, parameters):
            return np.zeros((1, parameters.shape[1]))

        def state_bounds(self, parameters):
            return self.initial_state(parameters), self.initial_state(parameters) + np.inf

        def advance(self, state, parameters, forcing, fluxes=None):
            discharge = np.empty((len(forcing), state.shape[1]))
            for step, rain in enumerate(forcing["precipitation"]):
                discharge[step] = parameters[0] * (state[0] + self.runoff * rain)
                state[0] += self.runoff * rain - discharge[step]
            return discharge

    class Grid(hydroda.Calibrator):
        def calibrate(self, problem, streams):
            sets = problem.parameters_at(np.linspace(0, 1, 9)[:, None])
            best = sets[:, [hydroda.scores.nse(problem.simulate(sets), problem.observed).argmax()]]
            return hydroda.Calibration(best[:, 0], best)

    class Double(hydroda.Postprocessor):
        def fit(self, record, hindcasts):
            return {}

        def correction(self, record, fitted):
            return lambda forecasts: (2 * forecasts.discharge[0], forecasts.weights[0])

    def run(runoff):
        methods = {"model": Bucket(runoff), "calibrator": Grid(), "postprocessor": Double()}
        return hydroda.run(small_config(tmp_path, **methods), f"run{runoff}", jobs=1)

    expected = run(0.6).forecasts("enkf+double").forecast
    periods = small_config(tmp_path)["periods"]
    river = read(tmp_path / "saumon.csv", elevation_bands_m=SAUMON_BANDS).catchment
    river = type(river)(**vars(river) | {"id": "saumon"})
    model = hydroda.calibrate(river, Bucket(0.6), Grid(), period=periods["calibration"])
    settings = {"period": periods["test"], "horizon": 3, "ensemble_size": 20}
    found = hydroda.hindcast(model, river, "enkf", postprocessor=Double(), **settings).forecast
    xarray.testing.assert_equal(found, expected.sel(time=found.time))
    np.testing.assert_array_equal(
        found, 2 * hydroda.hindcast(model, river, "enkf", **settings).forecast
    )
    assert not run(0.3).forecasts("enkf+double").forecast.equals(expected)


def test_an_object_of_the_wrong_kind_is_refused(tmp_path):
    with pytest.raises(HydrodaError, match="assimilator: give one assimilator"):
        hydroda.run(small_config(tmp_path, assimilator=hydroda.GR4J()))
