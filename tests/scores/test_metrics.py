"""What the table of metrics accepts."""

import pytest

from hydroda import scores
from hydroda.scores.metrics import Metric


def test_a_score_of_the_ensemble_is_refused_without_its_formula():
    with pytest.raises(TypeError, match=r"`crps` takes `weights`.*formula="):
        Metric(scores.crps, "lower")
