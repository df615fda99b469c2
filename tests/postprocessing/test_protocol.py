"""What post-processors tell the report of themselves."""

import numpy as np
import pytest

from hydroda.arrays import Labelled
from hydroda.postprocessing.blend import Blend
from hydroda.postprocessing.error_model.method import ErrorModel
from hydroda.postprocessing.peak_hybrid.method import PeakHybrid
from hydroda.postprocessing.protocol import Postprocessor

BLEND = Blend(sources=("low", "high"))
WEIGHTS = [[1, 0], [0.6, 0.4], [0.2, 0.8]]


def fitted(**arrays):
    return {name: Labelled((), np.array(values), name) for name, values in arrays.items()}


def test_a_blends_weights_start_at_lead_zero_and_the_last_serve_beyond():
    found = BLEND.source_weights(fitted(blend_weight=WEIGHTS), [1, 2, 9])
    np.testing.assert_array_equal(found, [[0.6, 0.2, 0.2], [0.4, 0.8, 0.8]])


def test_the_error_models_weights_are_interpolated_between_the_fitted_leads():
    found = ErrorModel().source_weights(fitted(error_share=WEIGHTS, error_leads=[1, 3, 6]), [1, 2])
    np.testing.assert_allclose(found, [[1, 0.8], [0, 0.2]])


def test_by_default_there_are_no_weights_and_no_quantiles():
    assert PeakHybrid().source_weights({}, [1]) is None
    assert not Postprocessor.gives_quantiles(PeakHybrid(), True, True)


@pytest.mark.parametrize(
    ("method", "of_one_series", "of_random_draws"),
    [
        (BLEND, True, True),
        (ErrorModel(), True, True),
        (PeakHybrid(), False, False),
        (PeakHybrid(peaks="distribution"), True, False),
    ],
)
def test_which_methods_give_quantiles(method, of_one_series, of_random_draws):
    assert method.gives_quantiles(False, source_has_spread=False) == of_one_series
    assert method.gives_quantiles(False, source_has_spread=True) == of_random_draws
    assert method.gives_quantiles(True, source_has_spread=True)
