"""Tables as people have them give what the clean file gives, or name the cause."""

import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

import hydroda
from hydroda.errors import DataError
from tests.support import read, saumon_frame, small_config

DAYS = pd.date_range("1999-12-20", periods=40)
RNG = np.random.default_rng(0)
CLEAN = pd.DataFrame(
    {
        "P": RNG.gamma(0.5, 8, 40).round(1),
        "T": RNG.normal(0, 8, 40).round(2),
        "Q": RNG.gamma(2, 900, 40).round(3),
    },
    DAYS.rename("date"),
)
CLEAN.iloc[[3, 17], 2] = np.nan
PLACE = {"area_km2": 864, "latitude": 45}
LITRES = PLACE | {"units": {"discharge": "l/s"}}


def assert_clean(loaded, frame=CLEAN):
    loaded.require(["precipitation", "temperature", "pet"])
    found = loaded.catchment
    np.testing.assert_array_equal(found.time, frame.index.values)
    np.testing.assert_allclose(
        np.transpose(
            [found.weather["precipitation"], found.weather["temperature"], found.discharge * 1e4]
        ),
        frame,
        atol=1e-9,
    )


@pytest.fixture
def text(tmp_path):
    def load(content, **settings):
        (tmp_path / "river.csv").write_text(content, encoding="utf-8")
        return read(tmp_path / "river.csv", **settings)

    return load


@given(
    marks=st.sampled_from(
        [
            (",", "."),
            (";", "."),
            (";", ","),
            ("\t", ","),
            ("\t", "."),
            ("  ", "."),
            (" ", ","),
            (",", ","),
        ]
    ),
    dates=st.sampled_from(
        [
            "%Y-%m-%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%y",
            "%Y%m%d",
            "%d-%b-%Y",
            "%Y/%m/%d",
            "%Y-%m-%dT09:00+10:00",
            "%d/%m/%Y %H:%M",
            "parts",
        ]
    ),
    encoding=st.sampled_from(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252", "cp850", "mac_roman"]
    ),
    missing=st.sampled_from(["NA", "-999", "-9999", "#N/A", "nan"]),
    case=st.sampled_from([str.upper, str.lower, str]),
    extras=st.sets(
        st.sampled_from(
            ["title", "comment", "units", "blank", "reversed", "flags", "repeat", "footer"]
        )
    ),
)
def test_any_dialect_gives_the_clean_record(
    tmp_path, marks, dates, encoding, missing, case, extras
):
    delimiter, decimal = marks
    names = ["Year", "Month", "Day"] if dates == "parts" else ["Date"]

    def number(value):
        written = missing if np.isnan(value) else f"{value}".replace(".", decimal)
        return f'"{written}"' if delimiter == decimal else written

    rows = [
        [
            *(
                [str(day.year), str(day.month), str(day.day)]
                if dates == "parts"
                else [day.strftime(dates)]
            ),
            *map(number, row),
            *["A:e"] * ("flags" in extras),
        ]
        for day, row in zip(DAYS, CLEAN.values, strict=True)
    ]
    rows += rows[5:6] * ("repeat" in extras)
    rows = rows[::-1] if "reversed" in extras else rows
    rows[9:9] = [[]] * ("blank" in extras)
    flag = ["Flag"] * ("flags" in extras)
    header = [[*names, "Precip", "Temp [°C]", "Q [l/s]", *flag]]
    if "units" in extras:
        header = [
            [*names, "Precip", "Temp", "Q", *flag],
            [*"-" * len(names), "mm", "°C", "l/s", *"-" * len(flag)],
        ]
    top = ["Rivière du Nord, daily values", "Period: 1999-12-20 to 2000-01-28", ""] * (
        "title" in extras
    ) + ["# exported; not checked"] * ("comment" in extras)
    lines = [
        *top,
        *(case(delimiter.join(row)) for row in header),
        *(delimiter.join(row) for row in rows),
        *[f"Total{delimiter}12", "END"] * ("footer" in extras),
    ]
    (tmp_path / "river.txt").write_bytes("\r\n".join(lines).encode(encoding))
    assert_clean(read(tmp_path / "river.txt", **PLACE))


@given(st.integers(0, 2**32))
def test_a_mangled_file_is_read_or_refused_and_never_crashes(tmp_path, seed):
    rng = np.random.default_rng(seed)
    content = bytearray(CLEAN.head(8).to_csv().encode())
    for place in rng.integers(len(content), size=rng.integers(1, 6)):
        content[place : place + 1] = rng.choice(
            [b"", b"\n", b",", b'"', b" ", b"\xe9", b"-", b"9", b"#", b"("]
        )
    (tmp_path / "river.csv").write_bytes(content)
    try:
        assert len(read(tmp_path / "river.csv", **LITRES).catchment.time) >= 2
    except DataError as error:
        assert "river.csv" in str(error)


def test_day_and_month_are_never_swapped_silently(text):
    rows = "date,P,Q [mm]\n01/02/2001 10:00,1,1\n01/02/2001 11:00,1,1\n"
    with pytest.raises(DataError, match=r"line 2: .* the day or the month may come first"):
        text(rows)
    assert text(rows, date_order="month_first").catchment.stamp(0) == "2001-01-02 10:00"
    loaded = text("date,P,Q [mm]\n01/02/2001,1,1\n02/02/2001,1,1\n")
    assert loaded.catchment.stamp(0) == "2001-02-01"
    assert "day first" in loaded.warnings[0]
    with pytest.raises(DataError, match="line 3: '02/14/2001' is not a date"):
        text("date,P,Q [mm]\n13/02/2001,1,1\n02/14/2001,1,1\n")


def test_a_stated_decimal_comma_holds_for_a_column_that_shows_a_point(text):
    rows = "date;P;Q [mm]\n2001-01-01;1;1.250\n2001-01-02;0;1.5\n"
    with pytest.raises(DataError, match=r"line 3: '1\.5' .* not a number with a decimal comma"):
        text(rows, decimal=",")


def test_a_comma_that_may_mark_thousands_is_not_guessed(text):
    rows = "date;P;Q [mm]\n2001-01-01;1;1,250\n2001-01-02;0;1,100\n"
    with pytest.raises(DataError, match=r"line 2: in '1,250' the comma may mark"):
        text(rows)
    assert text(rows, decimal=",").catchment.discharge[0] == 1.25
    assert text(rows.replace(";1;", ";1.5;")).catchment.discharge[0] == 1250
    assert (
        text(rows.replace(";1;", ";1,5;").replace("0;1,100", "0;1.100,5")).catchment.discharge[1]
        == 1100.5
    )


@pytest.mark.parametrize("start", ["2001-03-24", "2001-10-27"])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M%z"])
@pytest.mark.parametrize("direction", [1, -1])
def test_daylight_saving_becomes_standard_time(text, start, form, direction):
    standard = pd.date_range(start, periods=72, freq="h")
    local = standard.tz_localize("+01:00").tz_convert("Europe/Paris")
    rows = "time,P,Q [mm]\n" + "".join(
        [f"{each:{form}},1,{index}\n" for index, each in enumerate(local)][::direction]
    )
    found = text(rows, **{} if "z" in form else {"time_zone": "Europe/Paris"}).catchment
    np.testing.assert_array_equal(found.time, standard.values)
    np.testing.assert_array_equal(found.discharge, np.arange(72))


def test_an_hour_lived_twice_asks_for_the_time_zone(text):
    with pytest.raises(DataError, match=r"line 4: .* also on line 3.*catchment\.time_zone"):
        text("time,P,Q [mm]\n2001-10-28 01:00,1,1\n2001-10-28 02:00,1,2\n2001-10-28 02:00,1,3\n")


def test_flags_beside_the_flow_are_dropped_and_bad_ones_withhold_it(text):
    rows = "date,P,Q [mm]\n2001-01-01,1,1.5 e\n2001-01-02,1,2*\n2001-01-03,1,3B\n"
    assert text(rows).catchment.discharge.tolist() == [1.5, 2, 3]
    np.testing.assert_array_equal(text(rows, bad_flags="B").catchment.discharge, [1.5, 2, np.nan])


def test_excel_with_a_title_and_a_sheet_of_notes(tmp_path):
    with pd.ExcelWriter(tmp_path / "river.xlsx") as book:
        pd.DataFrame({"Notes": ["from the agency"]}).to_excel(book, sheet_name="About")
        CLEAN.to_excel(book, sheet_name="Daily", startrow=2, startcol=1)
        book.sheets["Daily"]["A1"] = "Gauge 42"
    assert_clean(read(tmp_path / "river.xlsx", **LITRES))
    with pytest.raises(DataError, match="unknown sheet 'Dayly'"):
        read(tmp_path / "river.xlsx", sheet="Dayly")


def test_cf_netcdf_with_its_units_and_stations(tmp_path):
    def variable(values, **about):
        return ("station", "time"), [values + 1, values], about

    data = {
        "flux": variable(CLEAN.P / 86_400, units="kg m-2 s-1", standard_name="precipitation_flux"),
        "tas": variable(CLEAN["T"] + 273.15, units="K"),
        "streamflow": variable(CLEAN.Q / 1000, units="m3 s-1"),
    }
    xarray.Dataset(
        data, {"time": DAYS.values + np.timedelta64(12, "h"), "station": ["other", "river"]}
    ).to_netcdf(tmp_path / "all.nc")
    assert_clean(read(tmp_path / "all.nc", **PLACE))
    with pytest.raises(DataError, match="unknown station 'rover'"):
        read(tmp_path / "all.nc", station="rover")


FLOW_FILES = {
    "usgs": lambda flows: (
        "# retrieved today\n"
        "agency_cd\tsite_no\tdatetime\t63_00060_00003\t63_00060_00003_cd\n"
        "5s\t15s\t20d\t14n\t10s\n"
        + "".join(
            f"USGS\t01022500\t{day:%F}\t{'Ice' if np.isnan(q) else q / 28.316846592}\tA\n"
            for day, q in flows.items()
        )
    ),
    "grdc": lambda flows: (
        "# Title: GRDC STATION DATA FILE\n# Catchment area (km²):      864.0\n"
        "# DATA\nYYYY-MM-DD;hh:mm; Value\n"
        + "".join(
            f"{day:%F};--:--;{-999 if np.isnan(q) else q / 1000:12.6f}\n"
            for day, q in flows.items()
        )
    ),
    "hourly, with absent rows": lambda flows: (
        flows.dropna().asfreq("h").ffill(limit=23).dropna().rename("Q (l/s)").to_csv()
    ),
}


@pytest.mark.parametrize("kind", FLOW_FILES)
def test_flow_from_a_file_of_its_own_span_and_tmin_and_tmax(tmp_path, kind):
    weather = pd.DataFrame({"P": CLEAN.P, "Tmin": CLEAN["T"] - 3, "Tmax": CLEAN["T"] + 3})
    weather.to_csv(tmp_path / "weather.csv")
    flows = CLEAN.Q.reindex(pd.date_range(DAYS[2], periods=50, name="date"))
    flows.iloc[40:] = 5.0
    (tmp_path / "flow").write_text(FLOW_FILES[kind](flows), encoding="cp1252")
    expected = CLEAN.assign(Q=flows)
    place = {"latitude": 45} if kind == "grdc" else PLACE
    assert_clean(
        read(tmp_path / "weather.csv", discharge_path=tmp_path / "flow", **place), expected
    )


def test_daily_flows_are_not_taken_for_hourly_ones(tmp_path):
    CLEAN[["P"]].asfreq("h", fill_value=0).to_csv(tmp_path / "weather.csv")
    CLEAN[["Q"]].to_csv(tmp_path / "flow.csv")
    with pytest.raises(DataError, match="do not fit the weather's step of 60 minutes"):
        read(tmp_path / "weather.csv", discharge_path=tmp_path / "flow.csv", **LITRES)


def test_gaps_are_filled_only_on_request_and_listed_in_the_manifest(tmp_path):
    frame = saumon_frame().drop(pd.date_range("1982-07-03", "1982-07-05"))
    config = small_config(tmp_path, frame)
    with pytest.raises(DataError, match="for 1982-07-03 to 1982-07-05"):
        hydroda.run(config)
    config["catchment"]["fill"] = rules = {
        "precipitation": "zero",
        "temperature": "interpolate",
        "pet": "climatology",
    }
    run = hydroda.run(config)
    assert run.manifest["filled"]["saumon"]["pet"] == [("1982-07-03", "1982-07-05")]
    around = run.simulation().sel(time=slice("1982-07-02", "1982-07-06"))
    np.testing.assert_allclose(np.diff(around.temperature, 2), 0, atol=1e-9)
    assert not around.precipitation[1:4].any()
    assert 2.5 < around.pet[2] < 5
    rules["longest"] = 2
    with pytest.raises(DataError, match="a gap in the forcing"):
        hydroda.run(config, "again")


@pytest.mark.parametrize(
    ("column", "change", "warning"),
    [
        ("discharge", lambda q: q * 35.3, "points to a wrong unit or `area_km2`"),
        ("pet", lambda pet: pet * 0 + 11, "PET averages 4,018 mm a year"),
        ("temperature", lambda t: t + 273.15, "taken to be in kelvin"),
        (
            "discharge",
            lambda q: q.mask(q.index.year == 1982, 1.2),
            "stuck at one value from 1982-01-01 to 1982-12-31",
        ),
        ("discharge", lambda q: q.mask(q.index == "1982-03-01", 9999), "over 50 times any other"),
    ],
)
def test_what_is_plausible_to_parse_and_wrong_is_warned_of(text, column, change, warning):
    frame = saumon_frame().rename(columns=lambda name: name.split()[0])
    assert not text(frame.to_csv(), units={"discharge": "mm"}).warnings
    frame[column] = change(frame[column])
    assert any(warning in each for each in text(frame.to_csv(), units={"discharge": "mm"}).warnings)


def test_a_latitude_of_the_wrong_sign_is_warned_of(text):
    north, south = (text(saumon_frame().to_csv(), latitude=each).warnings for each in (45, -45))
    assert not north
    assert "warm in July" in south[0]


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(DataError, match="the limit is 1,024 MiB"):
        read(tmp_path / "huge.csv")


def test_a_damaged_byte_in_utf_8_is_named_and_garbles_nothing(tmp_path):
    (tmp_path / "river.csv").write_bytes("date,P,Débit (m³/s)\n2001-01-01,1,1\n".encode() + b"\xe9")
    with pytest.raises(DataError, match="line 3: this is not utf-8"):
        read(tmp_path / "river.csv")
