from math import exp

import pytest
from scipy.integrate import solve_ivp

from hydroda.models.nam import NAM
from tests.support import batch, built, catchment_of

#             um  lm   cqof ckif tof  tif  tg   ck12 ckbf
PARAMETERS = (10, 100, 0.5, 240, 0.2, 0.2, 0.4, 24, 1200)


def one_day(state, rain, pet, parameters=PARAMETERS):
    catchment = catchment_of([rain, 0], [pet, 0])
    state = batch(state)
    fluxes = {}
    model = built(NAM(), catchment)
    flow = model.advance(
        state, batch(parameters), catchment.forcing(model.inputs).span(0, 1), fluxes
    )
    return state[:, 0], flow[0, 0], fluxes["evaporation"][0, 0]


def test_a_wet_day_by_hand():
    # U = 8 + 24 − 2 = 30. Interflow 30·0.5·24/240 = 1.5. Excess 18.5. Overland 0.5·0.5·18.5 =
    # 4.625.
    # Recharge 13.875/3 = 4.625. L = 60 + 9.25.
    state, flow, evaporation = one_day((8, 60, 0, 0, 0), rain=24, pet=2)
    quick1 = 6.125 * (1 - exp(-1))
    quick2 = 6.125 * (1 - 2 * exp(-1))
    ground = 4.625 * 50 * (1 - exp(-0.02))
    assert state == pytest.approx([10, 69.25, quick1, quick2, ground], rel=1e-12)
    assert (flow, evaporation) == pytest.approx((10.75 - quick1 - quick2 - ground, 2))


def test_a_dry_day_by_hand():
    # The surface gives its 1 mm, and the root zone (5 − 1)·0.6.
    state, flow, evaporation = one_day((1, 60, 0, 0, 0), rain=0, pet=5)
    assert (*state, flow, evaporation) == pytest.approx((0, 57.6, 0, 0, 0, 0, 3.4))


def test_what_the_root_zone_cannot_hold_recharges_the_groundwater():
    state, flow, _ = one_day((10, 10, 0, 0, 0), rain=200, pet=0)
    assert (state[1], state[4] + flow) == pytest.approx((100, 110))


@pytest.mark.parametrize("ck12", [3, 24, 72])
def test_the_reservoirs_match_their_differential_equations(ck12):
    def slopes(_, s):
        return [6.125 / 24 - s[0] / ck12, (s[0] - s[1]) / ck12, 4.625 / 24 - s[2] / 1200]

    expected = solve_ivp(slopes, (0, 24), [5, 2, 80], rtol=1e-11, atol=1e-12).y[:, -1]
    state, _, _ = one_day((8, 60, 5, 2, 80), 24, 2, (*PARAMETERS[:7], ck12, 1200))
    assert state[2:] == pytest.approx(expected, rel=1e-8)
