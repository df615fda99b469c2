import numpy as np
import pytest
from pydantic import ValidationError

from hydroda.core.periods import Periods, split_record
from hydroda.errors import DataError
from tests.support import catchment_of


def record(steps=2000, step="1D", missing=slice(0)):
    flow = np.ones(steps)
    flow[missing] = np.nan
    return catchment_of(np.ones(steps), np.ones(steps), discharge=flow, step=step)


def test_an_end_given_as_a_date_includes_that_whole_day():
    hourly = record(step="1h")
    assert split_record(hourly, Periods(test=("2000-01-02", "2000-01-03"))).steps["test"] == range(
        24, 72
    )
    timed = Periods(test=("2000-01-02 06:00", "2000-01-03 00:00"))
    assert split_record(hourly, timed).steps["test"] == range(30, 49)


@pytest.mark.parametrize(
    ("start", "warm_up"), [("2000-01-01", 0), ("2000-02-01", 31), ("2003-01-01", 365)]
)
def test_warm_up_is_a_year_as_far_as_the_record_allows(start, warm_up):
    assert split_record(record(), Periods(test=(start, "2004-01-01"))).periods.warm_up == warm_up


def test_warm_up_is_cut_from_a_period_that_it_reaches_into():
    split = split_record(record(), Periods(warm_up=100, test=("2000-01-01", "2000-12-31")))
    assert split.steps["test"] == range(100, 366)
    assert not (split.training & split.mask("test")).any()


def test_the_automatic_split_shares_out_the_observations():
    catchment = record(4365, missing=slice(500, 2500))
    split = split_record(catchment, Periods())
    counts = [np.isfinite(catchment.discharge[split.mask(name)]).sum() for name in split.steps]
    assert counts == [1000, 400, 600]
    assert split.steps["calibration"].start == 365
    assert split_record(catchment, split.periods) == split


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        ({"test": ("1999-12-31", "2000-03-01")}, "reaches outside the record.*2000-01-01"),
        ({"test": ("2005-01-01", "2006-01-01")}, "reaches outside the record.*2005-06-22"),
        ({"test": ("2000-05-01", "2000-06-01")}, "no flow observations"),
        ({"test": ("2000-01-01", "2000-02-01"), "warm_up": 50}, "within the 50 steps"),
    ],
)
def test_a_period_that_cannot_be_scored_is_refused(periods, message):
    with pytest.raises(DataError, match=message):
        split_record(record(missing=slice(100, 200)), Periods(**periods))


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (
            {"calibration": ("2000-01-01", "2001-01-01"), "test": ("2001-01-01", "2002-01-01")},
            "overlaps",
        ),
        ({"test": ("2002-01-01", "2001-01-01")}, "ends before it starts"),
        ({"calibration": ("2000-01-01", "2001-01-01")}, "give a `test` period"),
        ({"test": ("2001-02-30", "2002-01-01")}, "not a date"),
    ],
)
def test_periods_that_contradict_themselves_are_refused(periods, message):
    with pytest.raises(ValidationError, match=message):
        Periods(**periods)
