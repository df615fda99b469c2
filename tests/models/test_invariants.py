"""What holds for every model in the registry."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydroda.models import MODELS
from tests.support import built, catchment_of, simulate

VARIANTS = [
    (name, snow, step)
    for name in MODELS.names()
    for snow in ([None, "cemaneige"] if "snow" in MODELS[name].model_fields else [None])
    for step in ("1D", "1h")
]
every_model = pytest.mark.parametrize(("name", "snow", "step"), VARIANTS)


def wild_case(name, snow, step, seed, members=5):
    """Parameters from anywhere in their bounds, under floods, droughts and frost."""
    rng = np.random.default_rng(seed)
    rain = rng.gamma(0.2, 30, 150) * (np.arange(150) % 75 < 30)
    rain[rng.integers(150)] = 900
    air = 15 * np.sin(np.arange(150) / 11) + rng.normal(0, 4, 150)
    catchment = catchment_of(rain, rng.uniform(0, 9, 150), air, step=step, bands=(300, 900, 2500))
    model = built(MODELS[name](**({"snow": snow} if snow else {})), catchment)
    places = rng.uniform(-0.1, 1.1, (len(model.parameters), members)).clip(0, 1)
    parameters = np.array(
        [each.at(row) for each, row in zip(model.parameters, places, strict=True)]
    )
    return model.confined_to(parameters), catchment, parameters


@every_model
@given(st.integers(0, 2**32))
def test_water_balance_closes(name, snow, step, seed):
    model, catchment, parameters = wild_case(name, snow, step, seed)
    water, fluxes = [state.unit == "mm" for state in model.states], {}
    flow, state = simulate(model, catchment, parameters, fluxes)
    stored = (model.totals(state) - model.totals(model.initial_state(parameters)))[water].sum(0)
    net = catchment.weather["precipitation"][:, None] + fluxes["exchange"] - fluxes["evaporation"]
    np.testing.assert_allclose((net - flow).sum(0), stored, atol=1e-9, rtol=1e-13)


@every_model
@given(st.integers(0, 2**32))
def test_steps_one_by_one_equal_one_run_and_stay_physical(name, snow, step, seed):
    model, catchment, parameters = wild_case(name, snow, step, seed)
    whole, end = simulate(model, catchment, parameters)
    state, forcing = model.initial_state(parameters), catchment.forcing(model.inputs)
    lower, upper = model.state_bounds(parameters)
    flows = []
    for index in range(len(forcing)):
        flows.append(model.advance(state, parameters, forcing.span(index, index + 1))[0])
        assert ((state >= lower) & (state <= upper)).all()
    np.testing.assert_array_equal(flows, whole)
    np.testing.assert_array_equal(state, end)
    assert np.isfinite(whole).all()
    assert (whole >= 0).all()


@every_model
def test_members_do_not_affect_each_other(name, snow, step):
    model, catchment, parameters = wild_case(name, snow, step, seed=1, members=37)
    forcing = catchment.forcing(model.inputs)
    rain = forcing["precipitation"] * np.linspace(0.5, 2, 37)
    together = model.advance(
        model.initial_state(parameters), parameters, forcing.replace(precipitation=rain)
    )
    for member in (0, 16, 36):
        own, weather = (
            parameters[:, [member]].copy(),
            forcing.replace(precipitation=rain[..., [member]].copy()),
        )
        alone = model.advance(model.initial_state(own), own, weather)
        np.testing.assert_allclose(together[:, member], alone[:, 0], rtol=1e-12, atol=1e-13)
