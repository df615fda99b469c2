"""The networks' vertical inflow, from a model of the user's that does not report it."""

import numpy as np
import pytest

import hydroda
from hydroda.assimilation.neural.features import SERIES, OpenLoopRecord
from tests.support import built, catchment_of, setup_of

RAIN = np.random.default_rng(0).gamma(0.5, 6, 60)
RIVER = catchment_of(RAIN, np.ones(60), temperature=np.linspace(-10, 10, 60))


class Impervious(hydroda.Model):
    """Its flow is its inflow."""

    inputs = ("precipitation",)
    parameters = ()
    states = (hydroda.StateVariable("store", "mm", "always empty"),)

    def __init__(self, reported):
        self.reported = reported

    def initial_state(self, parameters):
        return np.zeros((1, parameters.shape[1]))

    def state_bounds(self, parameters):
        return self.initial_state(parameters), self.initial_state(parameters)

    def advance(self, state, parameters, forcing, fluxes=None):
        discharge = forcing["precipitation"] + state
        if fluxes is not None:
            fluxes |= dict.fromkeys(self.reported, np.zeros_like(discharge))
        return discharge


class ImperviousOptions(hydroda.SnowOptions):
    name: str = "impervious"
    reported: tuple[str, ...] = ()

    def runoff_parameters(self, step_days):
        return ()

    def runoff_model(self, parameters, step_days):
        return Impervious(self.reported)


@pytest.mark.parametrize("reported", [(), ("evaporation", "exchange")])
@pytest.mark.parametrize(("snow", "parameters"), [("none", []), ("cemaneige", [0.2, 4])])
def test_it_is_the_water_that_reaches_the_model(reported, snow, parameters):
    model = built(ImperviousOptions(snow=snow, reported=reported), RIVER)
    record = OpenLoopRecord.run(setup_of(model, RIVER, parameters, members=1))
    series = dict(zip(SERIES, record.series, strict=True))
    np.testing.assert_array_equal(series["vertical_inflow"], series["discharge"])
    assert np.array_equal(series["vertical_inflow"], RAIN) == (snow == "none")
