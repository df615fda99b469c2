import grsuite
import numpy as np
import pytest

from hydroda.models import MODELS
from tests.support import SAMPLES, batch, built, read, simulate

LEAF = read(SAMPLES / "leaf_river.csv").catchment


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("gr5j", (300, -1, 90, 1.7, 0.4)),
        ("gr5j", (15, 4, 8, 0.6, 0.9)),
        ("gr6j", (300, -1, 90, 1.7, 0.2, 5)),
        ("gr6j", (1500, 2, 12, 9.6, 0.5, 0.3)),
    ],
)
def test_flows_agree_with_grsuite(name, parameters):
    inputs = grsuite.InputsModel(LEAF.time, LEAF.weather["precipitation"], LEAF.weather["pet"])
    options = grsuite.RunOptions(inputs, name.upper(), np.arange(len(LEAF.time)), np.array([], int))
    expected = getattr(grsuite, f"run_model_{name}")(inputs, options, np.array(parameters, float))[
        "Qsim"
    ]
    found, _ = simulate(built(MODELS[name](), LEAF), LEAF, batch(parameters))
    # grsuite keeps airGR's single-precision 0.9 and 0.4, which a strong exchange amplifies.
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-5, rtol=1e-5)
