"""Time-lagged initial ensembles. The sum of the rain tells which step a state comes from."""

import numpy as np
import pytest

import hydroda
from hydroda.assimilation import ASSIMILATORS
from hydroda.assimilation.open_loop import OpenLoop
from tests.assimilation.still import QUIET, RAIN, still_setup
from tests.support import small_config

NAMES = ["particle_filter", "optimists"]


def steps_behind(name, first_step, stops, **options):
    """After each stop, each of which is a new call as in a daily forecast."""
    setup = still_setup([np.nan] * 40, 4, first_step=first_step)
    method = ASSIMILATORS[name](**QUIET | options)
    ensemble = next(OpenLoop().assimilate(setup, method.start(setup), [first_step - 1]))
    for stop in stops:
        ensemble = next(method.assimilate(setup, ensemble, [stop]))
        yield (stop + 1 - ensemble.state[RAIN]).tolist()


@pytest.mark.parametrize("name", NAMES)
def test_members_are_spread_evenly_over_the_open_loops_past_and_only_once(name):
    assert list(steps_behind(name, 30, [30, 32, 37], initial_lag=9)) == [[0, 3, 6, 9]] * 3


@pytest.mark.parametrize("name", NAMES)
def test_going_on_later_keeps_the_members_as_they_are(name):
    setup = still_setup([np.nan] * 40, 4, first_step=30)
    method = ASSIMILATORS[name](**QUIET, initial_lag=9)
    ensemble = method.start(setup)
    ensemble.step = 32
    assert next(method.assimilate(setup, ensemble, [35])).state[RAIN].tolist() == [3] * 4


@pytest.mark.parametrize("name", NAMES)
def test_the_lag_reaches_no_further_than_the_records_first_step(name):
    assert list(steps_behind(name, 7, [7], initial_lag=30)) == [[0, 2, 4, 6]]


@pytest.mark.parametrize("name", NAMES)
def test_by_default_no_member_lags(name):
    assert list(steps_behind(name, 30, [30])) == [[0, 0, 0, 0]]


def test_a_run_lags_the_members_where_its_observations_start(tmp_path):
    config = small_config(
        tmp_path,
        assimilator=[{"name": name, "initial_lag": 9} | QUIET for name in NAMES],
        observations={"start": "1985-07-01", "missing_fraction": 1},
        ensemble_size=4,
    )
    run = hydroda.run(config, jobs=1)
    days = {"time": ["1985-06-30", "1985-07-01"], "lead": 0}
    open_loop = run.forecasts("open_loop").forecast.sel(days).values[:, 0]
    for name in NAMES:
        before, after = run.forecasts(name).forecast.sel(days).values
        np.testing.assert_allclose([*before, after[0]], open_loop[[0, 0, 0, 0, 1]], rtol=1e-6)
        assert len(set(after)) == 4
