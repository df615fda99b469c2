import json
import shutil
import sys
from importlib.metadata import EntryPoint
from types import SimpleNamespace

import pytest

import hydroda
from hydroda import plot
from hydroda.assimilation import ASSIMILATORS
from hydroda.report.formats import page, render
from hydroda.report.selection import Selection
from tests.support import SAUMON_PARAMETERS, small_config


class Mine(hydroda.EnKF):
    name: str = "mine"
    charts = "my_plug_in:charts"


class MyHybrid(hydroda.PeakHybrid):
    pass


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    free = {name: value for name, value in SAUMON_PARAMETERS.items() if name != "x1"}
    front = {"name": "pareto", "population": 8, "max_evaluations": 32}
    config = small_config(
        folder,
        model={"name": "gr4j", "snow": "cemaneige", "parameters": free},
        calibrator={"name": "glue", "max_draws": 100},
        assimilator=[{"name": "enkf", "label": "own", "calibrator": front}],
        postprocessor=MyHybrid(threshold=5),
        forecast={"horizon": 1},
    )
    return hydroda.run(config, folder / "run", jobs=1)


def with_config(run, folder, change):
    shutil.copytree(run.path, folder)
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest["config"])
    (folder / "manifest.json").write_text(json.dumps(manifest))
    return hydroda.open_run(folder)


def own_charts(run):
    (part,) = (each for each in page(run, Selection()).parts if each.heading == "saumon")
    return {chart.name.removeprefix("saumon-"): chart for chart in part.charts}


@pytest.fixture
def plug_in(run, tmp_path, monkeypatch):
    """A run of the plug-in `mine`, whose charts are the module that the test writes."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "my_methods", SimpleNamespace(Mine=Mine))
    entry = EntryPoint("mine", "my_methods:Mine", "hydroda.assimilators")
    monkeypatch.setitem(ASSIMILATORS._entries, "mine", entry)
    yield with_config(run, tmp_path / "run", lambda c: c["assimilator"][0].update(name="mine"))
    sys.modules.pop("my_plug_in", None)


def test_calibrators_and_a_python_subclass_bring_their_charts(run):
    assert run.manifest["config"]["postprocessor"][0]["name"] == "python:peak_hybrid"
    charts = own_charts(run)
    assert "GLUE admitted" in charts["posterior"].caption
    assert charts["own-front"].title == "Pareto front: own"
    assert "front" not in charts
    assert charts["own+peak_hybrid-extremes"].title == "Conditional extremes: own+peak_hybrid"


def test_a_plug_in_supplies_charts(plug_in, tmp_path):
    (tmp_path / "my_plug_in.py").write_text(
        "from hydroda.drawing import panels\n"
        "def charts(results):\n"
        "    figure, (axis,) = panels(1, 1)\n"
        "    axis.plot(results.dataset['routing_mean'], color=results.colour)\n"
        "    yield results.chart('routing', 'Routing', 'A caption.', figure)\n"
    )
    (line,) = plot.figures(plug_in)["saumon-own-routing"].axes[0].lines
    assert line.get_ydata().tolist() == plug_in.forecasts("own")["routing_mean"].values.tolist()


def test_a_plug_ins_fault_costs_only_its_charts(plug_in, tmp_path, caplog):
    (tmp_path / "my_plug_in.py").write_text("def charts(results): return results.dataset['soup']")
    assert "calibration" in own_charts(plug_in)
    assert "the charts of my_plug_in:charts are left out" in caplog.text


def test_a_run_is_reported_without_its_plug_ins_and_files(run, tmp_path):
    def change(config):
        config["model"] = {"name": "vic", "executable": "gone", "parameters": "gone.nc"}
        config["calibrator"] = {"name": "not_installed"}
        config["assimilator"][0]["name"] = "python:mine"
        config["postprocessor"][0] |= {"name": "blend", "label": "peak_hybrid", "file": "gone"}

    changed = with_config(run, tmp_path / "run", change)
    assert render(changed, "table", Selection()) == render(run, "table", Selection())
    assert {"floods", "calibration", "posterior", "own-front"} <= set(own_charts(changed))


def test_a_logarithmic_axis_is_labelled_in_plain_numbers(run):
    chart = own_charts(run)["posterior"]
    chart.image("svg")
    (axis,) = chart.figure.axes
    assert axis.get_xscale() == "log"
    assert {"100", "1000"} <= {label.get_text() for label in axis.get_xticklabels()}
