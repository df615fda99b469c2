import numpy as np
import pytest

from hydroda.core.observations import Observations, Quantity
from hydroda.errors import DataError

SWE, UPSTREAM = Quantity("swe"), Quantity("discharge", "upstream")


@pytest.mark.parametrize(
    ("quantities", "values", "errors", "message"),
    [
        ((), np.ones((3, 0)), None, "one or more"),
        ((SWE,), np.ones(3), None, r"shape \(3,\)"),
        ((SWE, SWE), np.ones((3, 2)), None, "swe is among the observations twice"),
        ((SWE, UPSTREAM), np.ones((3, 2)), np.ones(3), "errors must have shape"),
        ((SWE, UPSTREAM), np.ones((3, 2)), np.array([1, 0]), "discharge at upstream must be pos"),
        ((SWE,), np.ones((3, 1)), np.array([np.inf]), "positive and finite"),
        ((SWE,), np.full((3, 1), np.inf), None, "infinite value"),
    ],
)
def test_malformed_observations_are_refused(quantities, values, errors, message):
    with pytest.raises(DataError, match=message):
        Observations(quantities, values, errors)
