from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from hydroda.core.network import Network
from hydroda.models.distributed import Distributed
from hydroda.models.routing import Routing
from tests.support import batch, built, catchment_of, simulate

# canopy, melt, infiltration, three capacities, ksat, dsmax, ds, ws; overland time, celerity, wedge
TYPICAL = (1, 3, 0.4, 30, 150, 300, 50, 10, 0.1, 0.7, 12, 1, 0.2)


def random_basin(rng, cells=9):
    downstream = np.array([*(rng.integers(cell + 1, cells) for cell in range(cells - 1)), -1])
    properties = {
        "soil_depth_m": rng.uniform(0.2, 3, cells),
        "elevation_m": rng.uniform(0, 2000, cells),
    }
    network = Network(
        tuple("abcdefghi"),
        rng.uniform(1, 90, cells),
        rng.permutation(cells),
        downstream,
        rng.uniform(0, 60, cells),
        properties,
    )
    weather = {
        "precipitation": rng.gamma(0.2, 30, (80, cells)),
        "pet": rng.uniform(0, 6, (80, cells)),
        "temperature": rng.normal(4, 8, (80, cells)),
    }
    means = catchment_of(*(each @ network.shares for each in weather.values()))
    return replace(means, network=network, cell_weather=weather)


@given(st.integers(0, 2**32))
def test_water_balance_closes_over_any_network(seed):
    catchment = random_basin(rng := np.random.default_rng(seed))
    model, fluxes = built(Distributed(), catchment), {}
    parameters = np.array([each.at(rng.random(3)) for each in model.parameters])
    flow, state = simulate(model, catchment, parameters, fluxes)
    stored = model.totals(state - model.initial_state(parameters)).sum(axis=0)
    net = catchment.weather["precipitation"].sum() - (fluxes["evaporation"] + flow).sum(axis=0)
    np.testing.assert_allclose(net, stored, atol=1e-9)
    assert flow.min() >= 0


def test_each_cell_is_a_lumped_model_under_its_own_weather():
    catchment = random_basin(np.random.default_rng(1))
    catchment = replace(catchment, network=replace(catchment.network, properties={}))
    _, state = simulate(built(Distributed(), catchment), catchment, batch(TYPICAL))
    alone = catchment_of(*(each[:, 4] for each in catchment.cell_weather.values()))
    _, expected = simulate(built(Distributed(), alone), alone, batch(TYPICAL))
    np.testing.assert_allclose(state[4:54:9], expected[:6], atol=1e-10)


def test_runoff_is_the_rain_on_the_saturated_share_of_the_infiltration_curve():
    catchment = catchment_of([40, 0], [0, 0])
    parameters = batch((0, *TYPICAL[1:10], 1e6, 1, 0.2))
    model = built(Distributed(), catchment)
    state = model.initial_state(parameters)
    model.advance(state, parameters, catchment.forcing(model.inputs).span(0, 1))

    def infiltrating(_rain, held):  # the share of the area that is not yet full
        return (1 - held / 180) ** (0.4 / 1.4)

    held = integrate.solve_ivp(infiltrating, (0, 40), [90], rtol=1e-10).y[0, -1]
    assert state[5, 0] == pytest.approx(40 - (held - 90), rel=1e-4)


@pytest.mark.parametrize("muskingum_x", [0, 0.3, 0.5])
def test_a_wave_takes_its_length_over_its_celerity_and_keeps_its_volume(muskingum_x):
    network = Network(
        ("top",), np.ones(1), np.array([0]), np.array([1, 2, -1]), np.array([7.2, 3.6, 14.4]), {}
    )
    routing, pulse = Routing(network, 1 / 24), np.zeros((400, 1, 1))
    pulse[0] = 1
    flow = routing.route(np.zeros((4, 1)), batch((1, 1, muskingum_x)), 0 * pulse, pulse)[:, 0]
    assert flow.sum() == pytest.approx(1)
    assert flow @ np.arange(400) == pytest.approx(7)
