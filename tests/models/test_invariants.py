"""What holds for every model in the registry."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydroda.core.periods import Periods, Split
from hydroda.models import MODELS
from hydroda.randomness import RandomStreams
from tests.support import OWN_MODELS, built, catchment_of, simulate

QUICK = {"pce": {"runs": 50, "max_rows": 1500, "degree": 2}}
VARIANTS = [
    (name, snow, step)
    for name in OWN_MODELS
    for snow in ([None, "cemaneige"] if "snow" in MODELS[name].model_fields else [None])
    for step in ("1D", "1h")
]
every_model = pytest.mark.parametrize(("name", "snow", "step"), VARIANTS)
conceptual = pytest.mark.parametrize(
    ("name", "snow", "step"), [v for v in VARIANTS if not MODELS[v[0]]().learns]
)


@cache
def fitted(name, step):
    """What a model that learns has learnt, in weather far milder than it will meet."""
    rain = np.random.default_rng(0).gamma(0.5, 6, 200)
    catchment = catchment_of(rain, rain[::-1] / 5, discharge=rain, step=step)
    split = Split(Periods(), {"calibration": range(150), "test": range(150, 200)}, 200)
    return MODELS[name](**QUICK[name]).fit(catchment, split, RandomStreams(0, "river", name)).arrays


def wild_case(name, snow, step, seed, members=5):
    """Parameters from anywhere in their bounds, under floods, droughts and frost."""
    rng = np.random.default_rng(seed)
    rain = rng.gamma(0.2, 30, 150) * (np.arange(150) % 75 < 30)
    rain[rng.integers(150)] = 900
    air = 15 * np.sin(np.arange(150) / 11) + rng.normal(0, 4, 150)
    catchment = catchment_of(rain, rng.uniform(0, 9, 150), air, step=step, bands=(300, 900, 2500))
    model = built(MODELS[name](**({"snow": snow} if snow else {})), catchment)
    model = model.restored(fitted(name, step)) if MODELS[name]().learns else model
    places = rng.uniform(-0.1, 1.1, (len(model.parameters), members)).clip(0, 1)
    parameters = np.array(
        [each.at(row) for each, row in zip(model.parameters, places, strict=True)]
    )
    return model.confined_to(parameters), catchment, parameters


@conceptual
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
    state = model.initial_state(parameters)
    forcing = catchment.forcing(model.inputs)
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
        own = parameters[:, [member]].copy()
        weather = forcing.replace(precipitation=rain[..., [member]].copy())
        alone = model.advance(model.initial_state(own), own, weather)
        np.testing.assert_allclose(together[:, member], alone[:, 0], rtol=1e-12, atol=1e-13)
