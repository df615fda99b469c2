"""The scores' docstrings: their examples run, and their summaries describe the metrics."""

import doctest
import inspect

import pytest

from hydroda import scores
from hydroda.scores.metrics import metric, metric_names


@pytest.mark.parametrize("name", scores.__all__)
def test_the_example_gives_what_it_shows(name):
    (example,) = doctest.DocTestFinder().find(getattr(scores, name), globs={})
    results = doctest.DocTestRunner().run(example)
    assert results.attempted > 1  # more than the import
    assert not results.failed


@pytest.mark.parametrize("name", scores.__all__)
def test_every_argument_is_documented(name):
    function = getattr(scores, name)
    arguments = inspect.getdoc(function).split("Args:")[1].split("Returns:")[0]
    for parameter in inspect.signature(function).parameters:
        assert f"\n    {parameter}: " in arguments


@pytest.mark.parametrize("name", metric_names())
def test_a_metric_is_exported_and_described_by_its_summary_alone(name):
    found = metric(name)
    assert found.function.__name__ in scores.__all__
    assert found.description.startswith(f"{found.title}: ")
    assert "Args:" not in found.description


def test_a_prefix_shows_in_the_title():
    assert metric("member_mae").description == (
        "Mean absolute error, of each member: the mean of |s − o|. "
        "From 0 to ∞, in the unit of the flow; lower is better."
    )
