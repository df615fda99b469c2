import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

import hydroda
from hydroda import HydrodaError, plot
from tests.support import SAUMON_BANDS, SAUMON_PARAMETERS, read, saumon_frame, small_config

MODEL = {"name": "gr4j", "snow": "cemaneige", "parameters": SAUMON_PARAMETERS}
SPRING = ("1985-03", "1985-05")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return hydroda.run(small_config(folder, assimilator=["enkf"]), folder / "run", jobs=1)


@pytest.fixture(scope="module")
def river(tmp_path_factory):
    saumon_frame().to_csv(path := tmp_path_factory.mktemp("river") / "saumon.csv")
    return read(path, elevation_bands_m=SAUMON_BANDS).catchment


def hindcast(river, method="enkf", model=MODEL, **settings):
    settings = {"period": SPRING, "horizon": 3, "ensemble_size": 21} | settings
    return hydroda.hindcast(model, river, method, **settings)


@pytest.fixture(scope="module")
def forecasts(river):
    return hindcast(river)


def test_a_hydrograph_draws_every_flow_at_its_valid_time(river, forecasts):
    (axis,) = plot.hydrograph(forecasts, lead=2, period=("1985-04", "1985-04")).axes
    median, open_loop, observed = axis.lines
    april = hydroda.simulate(MODEL, river).sel(time="1985-04")
    issued = forecasts["forecast"].sel(time=slice("1985-03-30", "1985-04-28"), lead=2)
    for line, expected in (
        (median, issued.median("member")),
        (open_loop, forecasts["open_loop"].sel(time="1985-04", lead=0)),
        (observed, april["observed"]),
    ):
        np.testing.assert_array_equal(line.get_xdata(), april["time"])
        np.testing.assert_allclose(line.get_ydata(), expected, rtol=1e-6)
    assert (axis.get_title("left"), axis.get_ylabel()) == ("enkf", "Flow (mm/d)")


def test_a_runs_open_loop_is_a_line_and_not_a_panel(run):
    files = {name: run.forecasts(name) for name in ("open_loop", "enkf", "persistence")}
    axes = plot.hydrograph(files, period=SPRING).axes
    assert [axis.get_title("left") for axis in axes] == ["enkf", "persistence"]
    assert plot.hydrograph(files["enkf"]).axes[0].get_title("left") == "enkf"
    expected = run.simulation()["simulated"].sel(time=slice(*SPRING))
    np.testing.assert_allclose(axes[1].lines[1].get_ydata(), expected, rtol=1e-6)


def test_no_line_bridges_a_time_without_forecasts(river):
    apart = hindcast(river, validation_period=("1984-03", "1984-05"))
    for figure in (plot.hydrograph(apart), plot.states(apart)):
        assert np.isnan(figure.axes[0].lines[0].get_ydata()).sum() == 1


def test_one_forecast_fans_out_from_its_issue_time(forecasts):
    issued = forecasts.sel(time="1985-04-10")
    for time in ("1985-04-10", issued["time"], issued["time"].values[()]):
        (axis,) = plot.forecast(forecasts, time).axes
        assert axis.get_title("right").startswith("Issued 1985-04-10")
        median, _, observed = axis.lines
        assert median.get_xdata()[0] == np.datetime64("1985-04-10")
        np.testing.assert_allclose(median.get_ydata(), issued["forecast"].median("member"), 1e-6)
        np.testing.assert_array_equal(observed.get_ydata()[3:], issued["observed"])


def test_states_and_parameters_are_the_members_means(river, forecasts):
    name = forecasts.attrs["stores"].split()[0]
    (axis,) = plot.states(forecasts, name).axes
    np.testing.assert_array_equal(axis.lines[0].get_ydata(), forecasts[f"{name}_mean"])
    free = MODEL | {"parameters": {k: v for k, v in SAUMON_PARAMETERS.items() if k != "x1"}}
    dual = hindcast(river, "dual_enkf", free, calibration_period=1982)
    (axis,) = plot.parameters(dual).axes
    assert axis.get_ylabel() == "x1 (mm)"
    np.testing.assert_array_equal(
        axis.lines[0].get_ydata(), dual["parameter_mean"].sel(parameter="x1")
    )


def test_the_functions_draw_what_the_report_does_and_leave_the_settings_alone(run):
    before = dict(mpl.rcParams)
    figures = plot.figures(run)
    own = {
        "skill": plot.skill(run),
        "reliability": plot.reliability(run),
        "saumon-calibration": plot.calibration(run.simulation(), ("1980-10", "1983-09")),
    }
    for name, figure in own.items():
        assert isinstance(figure, Figure)
        assert (image := figure._repr_png_()).startswith(b"\x89PNG")
        assert image == figures[name]._repr_png_()
    assert dict(mpl.rcParams) == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f, run: plot.hydrograph(f, lead=4), "no lead 4. It has 0 to 3"),
        (lambda f, run: plot.hydrograph(f, period=1999), "runs from 1985-0"),
        (lambda f, run: plot.hydrograph(f, period="spring"), "period: give the first and the last"),
        (lambda f, run: plot.hydrograph(run), "give a Dataset from `hydroda.hindcast`"),
        (lambda f, run: plot.hydrograph(f.drop_vars("forecast")), "were not kept"),
        (lambda f, run: plot.hydrograph({"a": f, "b": run.forecasts("enkf")}), "different catch"),
        (lambda f, run: plot.forecast(f, "1985-07-01"), "nearest is that of 1985-05-3"),
        (lambda f, run: plot.states(f, "soup"), "unknown state 'soup'"),
        (lambda f, run: plot.states(run.forecasts("persistence")), "has no states"),
        (lambda f, run: plot.parameters(f), "enkf updates no parameters"),
        (lambda f, run: plot.calibration(f), "from `hydroda.simulate`"),
        (lambda f, run: plot.skill(f), "not a Dataset"),
        (lambda f, run: plot.skill(run, "calibration"), "no forecast beyond lead 0"),
        (lambda f, run: plot.reliability(run, leads=9), "no lead 9"),
        (lambda f, run: plot.figures(run.path), "give a Run or a Sweep"),
    ],
)
def test_wrong_input_is_explained(forecasts, run, call, message):
    with pytest.raises(HydrodaError, match=message):
        call(forecasts, run)


def test_tables_and_methods_do_not_import_matplotlib(run):
    code = (
        "import sys, hydroda; from hydroda.report import formats, selection;"
        "hydroda.PeakHybrid, hydroda.PCE, hydroda.GLUE, hydroda.Pareto, hydroda.ELM;"
        "formats.report_tables(hydroda.open_run(sys.argv[1]), selection.Selection());"
        "assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, run.path], check=True)
