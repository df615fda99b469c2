import numpy as np
import pandas as pd
import pytest
import xarray

import hydroda
from hydroda.errors import DataError
from hydroda.readers.load import load
from hydroda.readers.source import CatchmentSource
from tests.support import shared


def basin(format_, id_, folder=None, **settings):
    return load(
        CatchmentSource(
            format=format_, id=id_, path=folder or shared(f"data/{format_}"), **settings
        )
    ).catchment


def test_camels_us_has_every_product_its_attributes_and_flow_in_mm():
    found = basin("camels_us", "01022500", forcing="nldas daymet")
    assert (found.stamp(0), found.stamp(-1)) == ("2000-01-01", "2002-12-31")
    assert found.discharge[0] == pytest.approx(255 * 0.0283168466 * 86_400_000 / 587_675_987)
    assert (found.weather["temperature"][0], found.weather["tmin_daymet"][0]) == (-6.44, -14.36)
    assert found.attributes["gauge_name"].startswith("Narraguagus")
    assert 400 < found.weather["pet"].mean() * 365 < 800


def test_camels_us_flags_and_its_folders_by_region(tmp_path):
    for part, name in (
        ("usgs_streamflow", "01022500_streamflow_qc.txt"),
        ("basin_mean_forcing/daymet", "01022500_lump_cida_forcing_leap.txt"),
    ):
        (tmp_path / part / "01").mkdir(parents=True)
        text = shared(f"data/camels_us/{part}/{name}").read_text()
        (tmp_path / part / "01" / name).write_text(text.replace("255.00 A:e", "-999.00 M", 1))
    assert np.isnan(basin("camels_us", "01022500", tmp_path).discharge[:2]).tolist() == [
        True,
        False,
    ]
    with pytest.raises(DataError, match=r"no file basin_mean_forcing/daymet/.*0999"):
        basin("camels_us", "0999", tmp_path)


def test_caravan_uses_oudin_unless_told_otherwise():
    found, own = (
        basin("caravan", "hysets_01075000", **each)
        for each in ({}, {"columns": {"pet": "potential_evaporation_sum"}})
    )
    assert found.weather["pet"].mean() < 2 < 10 < own.weather["pet"].mean()
    assert "streamflow" not in found.weather
    with xarray.open_dataset(
        shared("data/caravan/timeseries/netcdf/hysets/hysets_01075000.nc")
    ) as raw:
        np.testing.assert_allclose(found.discharge, raw.streamflow, rtol=1e-6)


def sources():
    data = shared("data")
    return {
        "camels_us": {"format": "camels_us", "path": data / "camels_us"},
        "caravan": {"format": "caravan", "path": data / "caravan"},
        "hoopla": {
            "path": data / "hoopla_demo/observed.csv",
            "latitude": 47.19,
            "units": {"discharge": "mm/d"},
        },
        "hourly": {"path": data / "hourly/flashy_river.csv", "units": {"discharge": "mm/h"}},
        "indiantown": {
            "path": data / "indiantown_run/hourly.csv",
            "latitude": 40.46,
            "area_km2": 14.72,
        },
    }


@pytest.mark.parametrize("name", ["camels_us", "caravan", "hoopla", "hourly", "indiantown"])
def test_each_data_set_runs(name):
    config = {
        "catchment": sources()[name],
        "model": {"snow": "auto"},
        "calibrator": {"complexes": 2, "max_evaluations": 600},
        "assimilator": "enkf",
        "ensemble_size": 16,
        "forecast": {"horizon": 1, "every": 7},
    }
    run = hydroda.run(config, jobs=1)
    assert not run.failures
    skill = run.scores.crpss.sel({"method": "enkf", "period": "test", "lead": 1})
    assert skill.size == {"camels_us": 4, "caravan": 2}.get(name, 1)
    assert pd.Series(skill).median() > 0.1
