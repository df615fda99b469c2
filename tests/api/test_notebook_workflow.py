"""From a DataFrame to a table of scores, as in a notebook, beside `hydroda run`."""

import pandas as pd
import xarray
import yaml

import hydroda
from tests.support import shared


def test_the_five_functions_write_no_file_and_equal_the_command_line(tmp_path, monkeypatch, cli):
    frame = pd.read_csv(shared("data/camels_fr/J421191001.csv"), index_col="Date", parse_dates=True)
    frame = frame[["Ptot", "Temp", "Qmmd"]].rename(columns={"Qmmd": "discharge"})
    notebook = tmp_path / "notebook"
    notebook.mkdir()
    monkeypatch.chdir(notebook)
    for name in ("HOME", "TMPDIR", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(notebook))
    monkeypatch.setattr("tempfile.tempdir", None)

    river = hydroda.load_catchment(frame, id="odet", latitude=48.0, units={"discharge": "mm/d"})
    model = hydroda.calibrate(
        river, {"name": "gr4j", "snow": "cemaneige"}, period=("2000", "2009"), seed=1
    )
    flow = hydroda.simulate(model, river)
    forecasts = hydroda.hindcast(
        model, river, "enkf", period=("2014", "2018"), horizon=10, ensemble_size=100, seed=1
    )
    table = hydroda.verify(forecasts, ["crps", "nse"])
    assert not list(notebook.iterdir())

    frame.to_csv(tmp_path / "odet.csv")
    config = {
        "catchment": {"path": "odet.csv", "latitude": 48.0, "units": {"discharge": "mm/d"}},
        "periods": {"calibration": ["2000", "2009"], "test": ["2014", "2018"]},
        "model": {"name": "gr4j", "snow": "cemaneige"},
        "assimilator": "enkf",
        "ensemble_size": 100,
        "forecast": {"horizon": 10},
        "seed": 1,
    }
    (tmp_path / "odet.yaml").write_text(yaml.safe_dump(config))
    assert cli("run", tmp_path / "odet.yaml", "-o", tmp_path / "run", "-j", 1).exit_code == 0
    run = hydroda.open_run(tmp_path / "run")

    assert isinstance(model.parameters, pd.Series)
    assert model.parameters.to_dict() == run.simulation().parameters.to_series().to_dict()
    xarray.testing.assert_equal(flow, run.simulation())
    xarray.testing.assert_equal(forecasts.drop_vars("open_loop"), run.forecasts("enkf"))
    scores = run.scores[["crps", "nse"]].sel({"method": "enkf", "period": "test"}).squeeze()
    pd.testing.assert_frame_equal(
        table[["crps", "nse"]],
        scores.reset_coords(drop=True).to_dataframe(),
        rtol=1e-9,
        check_index_type=False,
    )
