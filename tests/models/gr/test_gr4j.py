import grsuite
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydroda.compiled import LANES
from hydroda.errors import OptionError
from hydroda.models.gr.gr4j import GR4J
from hydroda.models.gr.gr_kernel import _tanh_ratio
from hydroda.models.vectorised.lanes import read, write
from tests.support import batch, built, catchment_of, reference, saumon_frame, simulate

SETS = {"typical": (300, -1, 90, 1.7), "flashy": (15, 2, 8, 0.5), "leaky": (1500, -9, 12, 9.6)}


def test_flows_and_stores_match_airgr():
    expected = reference("gr4j")
    catchment = catchment_of(expected.precipitation, expected.pet)
    model = built(GR4J(), catchment)
    parameters = batch(*SETS.values())
    state = model.initial_state(parameters)
    forcing = catchment.forcing(model.inputs)
    found = []
    for step in range(len(expected)):
        flow = model.advance(state, parameters, forcing.span(step, step + 1))
        found.append([flow[0], state[0].copy(), state[1].copy()])
    for index, name in enumerate(("discharge", "production", "routing")):
        columns = [f"{kind}_{name}" for kind in SETS]
        np.testing.assert_allclose(np.array(found)[:, index], expected[columns], atol=1e-5, rtol=0)


def test_hourly_data_gets_the_hourly_form():
    expected = reference("gr4h")
    catchment = catchment_of(expected.precipitation, expected.pet, step="1h")
    flow, _ = simulate(built(GR4J(), catchment), catchment, batch((520, -2.9, 218, 4.1)))
    np.testing.assert_allclose(flow[:, 0], expected.discharge, atol=1e-5, rtol=0)


@given(st.floats(10, 5000), st.floats(-15, 8), st.floats(5, 5000), st.floats(0.5, 19.9))
def test_any_parameters_match_grsuite(x1, x2, x3, x4):
    rain, _, pet, _ = saumon_frame().to_numpy()[:400].T
    catchment = catchment_of(rain, pet)
    inputs = grsuite.InputsModel(catchment.time, rain.copy(), pet.copy())
    options = grsuite.RunOptions(
        inputs, "GR4J", np.arange(400), ind_period_warmup=np.array([], int)
    )
    expected = grsuite.run_model_gr4j(inputs, options, [x1, x2, x3, x4])["Qsim"]
    flow, _ = simulate(built(GR4J(), catchment), catchment, batch((x1, x2, x3, x4)))
    np.testing.assert_allclose(flow[:, 0], expected, atol=1e-5, rtol=1e-6)


def test_tanh_is_accurate_over_its_whole_range():
    x = np.concatenate([[0], np.geomspace(1e-12, 1e6, 5000)])
    x = np.concatenate([x, np.random.default_rng(0).permutation(x)])[None]

    @numba.njit
    def tanh(x):
        found = np.empty_like(x)
        for first in range(0, x.shape[1], LANES):
            top, bottom = _tanh_ratio(read(x, 0, first))
            write(found, 0, first, top / bottom)
        return found

    np.testing.assert_allclose(tanh(x), np.tanh(x), rtol=1e-13)


@pytest.mark.parametrize("step", ["15min", "3h", "6h"])
def test_every_short_step_percolates_at_the_hourly_rate(step):
    def left_after_ten_days(step):
        count = round(10 / catchment_of([0, 0], [0, 0], step=step).step_days)
        catchment = catchment_of(np.zeros(count), np.zeros(count), step=step)
        return simulate(built(GR4J(), catchment), catchment, batch((500, 0, 50, 2)))[1][0, 0]

    assert 150 - left_after_ten_days(step) == pytest.approx(
        150 - left_after_ten_days("1h"), rel=1e-3
    )


def test_water_in_transit_survives_a_shorter_x4():
    catchment = catchment_of([80, 0, 0] + [0] * 30, np.zeros(33))
    model, fluxes = built(GR4J(), catchment), {}
    state = model.initial_state(batch((100, 0, 50, 9)))
    forcing = catchment.forcing(model.inputs)
    model.advance(state, batch((100, 0, 50, 9)), forcing.span(0, 3))
    before = state.sum()
    flow = model.advance(state, batch((100, 0, 50, 1)), forcing.span(3, 33), fluxes)
    assert flow.sum() + state.sum() == pytest.approx(before, abs=1e-10)
    assert not state[2 + 1 : 2 + 19].any()


def test_shapes_that_do_not_fit_are_refused():
    catchment = catchment_of([1, 2], [0, 0])
    model, one = built(GR4J(), catchment), batch(SETS["typical"])
    forcing = catchment.forcing(model.inputs)
    with pytest.raises(ValueError, match="do not fit 2 members"):
        model.advance(model.initial_state(batch(*[SETS["typical"]] * 2)), one, forcing)
    small = model.confined_to(one)
    with pytest.raises(ValueError, match="x4 is beyond"):
        small.advance(small.initial_state(one), batch(SETS["leaky"]), forcing)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": {"x5": 1}}, "unknown parameter 'x5'"),
        ({"parameters": {"x1": -3}}, "x1 must lie between"),
        ({"bounds": {"x3": (90, 10)}}, "lower bound first"),
        ({"parameters": {"kf": 3}}, "add `snow: cemaneige`"),
    ],
)
def test_impossible_parameters_are_refused(options, message):
    with pytest.raises(OptionError, match=message):
        built(GR4J(**options), catchment_of([1, 2], [0, 0]))
