import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydroda.core.pet import oudin
from hydroda.errors import DataError
from tests.support import SAMPLES, read, reference, shared

CLEAN = """date,P,PET,Q [mm]
2001-01-01,1.5,0.2,3
2001-01-02,0,0.3,
2001-01-03,7,0.1,2.5
2001-01-04,0,0,2
"""


@pytest.fixture
def load_text(tmp_path):
    def load(text, encoding="utf-8", **settings):
        (tmp_path / "river.csv").write_bytes(text.encode(encoding))
        loaded = read(tmp_path / "river.csv", **settings)
        loaded.require(["precipitation", "pet"])
        return loaded

    return load


@given(
    rows=st.lists(
        st.tuples(st.floats(0, 500), st.floats(0, 20), st.none() | st.floats(0, 300)),
        min_size=1,
        max_size=30,
    ),
    delimiter=st.sampled_from([",", ";", "\t", ", ", "   "]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    missing=st.sampled_from(["NA", "nan", "-999", "-9999.0"]),
    step=st.sampled_from(["1D", "6h", "1h", "15min"]),
    backwards=st.booleans(),
)
def test_what_is_written_is_read(
    load_text, rows, delimiter, newline, encoding, missing, step, backwards
):
    rows = [(1.0, 1.0, 1.0), *rows]
    time = pd.date_range("1999-12-30", periods=len(rows), freq=step)
    lines = [
        delimiter.join([moment.isoformat(), *(missing if v is None else repr(v) for v in row)])
        for moment, row in zip(time, rows, strict=True)
    ]
    header = delimiter.join(["DATE", "Precip", "pet", "Q[mm]"])
    text = newline.join(["# a comment", header, "", *(lines[::-1] if backwards else lines), ""])
    catchment = load_text(text, encoding).catchment
    found = [catchment.weather["precipitation"], catchment.weather["pet"], catchment.discharge]
    np.testing.assert_array_equal(np.transpose(found), np.array(rows, float))
    np.testing.assert_array_equal(catchment.time, time.values)


@pytest.mark.parametrize(
    ("unit", "step", "expected"),
    [
        ("mm/day", "1h", 1 / 24),
        ("mm/h", "1D", 24),
        ("mm", "6h", 1),
        ("m³/s", "1D", 1),
        ("m3 s-1", "1h", 1 / 24),
        ("L/s", "1D", 1e-3),
        ("cfs", "1D", 0.028316846592),
        ("ML/d", "1D", 1 / 86.4),
    ],
)
def test_discharge_becomes_mm_per_step(load_text, unit, step, expected):
    rows = "".join(f"{time},0,0,1\n" for time in pd.date_range("2001", periods=3, freq=step))
    in_header = load_text(f"date,P,PET,Q ({unit})\n{rows}", area_km2=86.4)
    in_config = load_text(f"date,P,PET,Q\n{rows}", area_km2=86.4, units={"discharge": unit})
    for loaded in (in_header, in_config):
        assert loaded.catchment.discharge == pytest.approx(expected, rel=1e-12)


def test_weather_units_are_converted(load_text):
    text = "date,P [in],T [°F],PET [mm/h],Q [mm]\n2001-01-01,1,50,0.1,1\n2001-01-02,0,32,0,1\n"
    weather = load_text(text).catchment.weather
    assert [weather[name][0] for name in weather] == pytest.approx([25.4, 10, 2.4])


def test_litres_and_millimetres_of_a_real_gauge_agree():
    path, area = shared("data/camels_fr/J421191001.csv"), 203.06
    litres = read(path, columns={"discharge": "Qls"}, units={"discharge": "l/s"}, area_km2=area)
    depth = read(path, columns={"discharge": "qmmd"}, units={"discharge": "mm/d"})
    np.testing.assert_allclose(litres.catchment.discharge, depth.catchment.discharge, atol=1e-3)


def test_negative_flows_are_missing_and_reported(load_text):
    loaded = load_text(CLEAN.replace("2.5", "-1"))
    assert np.isnan(loaded.catchment.discharge).tolist() == [False, True, True, False]
    assert "line 4" in loaded.warnings[0]


def test_a_gap_in_weather_that_is_not_used_is_no_obstacle(load_text):
    loaded = load_text("date,P,PET,T,Q [mm]\n2001-01-01,1,1,,1\n2001-01-02,1,1,3,1\n")
    with pytest.raises(DataError, match=r"line 2: a gap in the forcing.*temperature"):
        loaded.require(["temperature"])


@pytest.mark.parametrize(
    ("old", "new", "settings", "message"),
    [
        (" [mm]", "", {}, "unit of the discharge column 'Q' is not given"),
        ("[mm]", "[m3/s]", {}, "needs `catchment.area_km2`"),
        ("[mm]", "[m]", {}, "unknown discharge unit 'm'"),
        ("", "", {"units": {"discharge": "l/s"}}, "says mm, but .* says l/s"),
        ("", "", {"columns": {"pet": "PETT"}}, "Did you mean 'PET'"),
        ("", "", {"columns": {"pet": "P", "precipitation": "P"}}, "given as both"),
        ("PET", "rain", {}, "several columns could be precipitation"),
        ("PET", "other", {}, "no PET column"),
        ("date,P", "P,date", {}, "line 2: '1.5' is not a date"),
        ("02,0,", "02,,", {}, r"line 3: a gap in the forcing.*precipitation.*2001-01-02"),
        ("02,0,", "02,-3,", {}, "line 3: precipitation .* is -3 mm"),
        ("01-04", "01-07", {}, "line 5: a gap in the forcing.*2001-01-04 to 2001-01-06"),
        ("01-04", "01-03", {}, "line 5: the time 2001-01-03 is also on line 4"),
        ("01-04", "01-04 09:00", {}, "line 5: .* off the record's step"),
        ("2001-01-02", "2001-02-31", {}, "line 3: '2001-02-31' is not a date"),
        ("2.5", "2,5", {}, "line 4: 5 values, but the header on line 1 names 4"),
        ("2.5", "1_000", {}, "line 4: '1_000' in column .* is not a number"),
        ("2.5", "inf", {}, "line 4: 'inf'"),
        ("2.5", '"2.5', {}, "broken quoting"),
        (CLEAN[18:], "", {}, "no rows of data"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(load_text, old, new, settings, message):
    with pytest.raises(DataError, match=rf"river\.csv.*{message}"):
        load_text(CLEAN.replace(old, new, 1), **settings)


def test_monthly_data_is_refused(load_text):
    with pytest.raises(DataError, match="31 days apart"):
        load_text("date,P,PET,Q [mm]\n2001-07-01,1,1,1\n2001-08-01,1,1,1\n2001-09-01,1,1,1\n")


@pytest.mark.parametrize("latitude", [45, -33, 70])
def test_oudin_matches_airgr(latitude):
    expected = reference("oudin")
    found = oudin(pd.to_datetime(expected.date).values, expected.temperature.values, latitude, 1)
    np.testing.assert_allclose(found, expected[f"pet_latitude_{latitude}"], atol=0.1, rtol=0)


def test_hourly_oudin_adds_up_to_the_daily():
    hours = pd.date_range("2001-06-01", periods=24, freq="1h").values
    air = 15 + 6 * np.sin(np.arange(24) * np.pi / 12)
    assert oudin(hours, air, 48, 1 / 24).sum() == pytest.approx(oudin(hours[:1], air[:1], 48, 1)[0])


def test_fulda_gets_its_pet_and_depth_from_the_config():
    loaded = read(SAMPLES / "fulda.csv", area_km2=2976.41, latitude=50.7)
    loaded.require(["precipitation", "pet", "temperature"])
    assert loaded.catchment.discharge[0] == pytest.approx(143 * 86.4 / 2976.41)
    assert 500 < loaded.catchment.weather["pet"].mean() * 365 < 700
