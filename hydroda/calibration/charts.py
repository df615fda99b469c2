"""Figures of what calibrators found."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hydroda.drawing import Chart, MethodResults, logarithmic_x, panels, parameter_label

# Bounds further apart than this factor are drawn on a logarithmic axis.
_WIDEST_LINEAR_RANGE = 30


def parameter_set_charts(results: MethodResults) -> Iterator[Chart]:
    """A histogram of each free parameter, if the members have parameter sets of their own."""
    record = results.dataset
    sets, bounds = record["parameter_sets"], record["parameter_bounds"]
    free = bounds["parameter"].values[np.ptp(bounds.values, axis=1) > 0].tolist()
    if sets.sizes["set"] == 1 or not free:
        return
    figure, axes = panels(len(free), 5, 1.7)
    for axis, parameter in zip(axes, free, strict=True):
        low, high = bounds.sel(parameter=parameter).values
        wide = low > 0 and high / low > _WIDEST_LINEAR_RANGE
        edges = (np.geomspace if wide else np.linspace)(low, high, 21)
        axis.hist(sets.sel(parameter=parameter), edges.tolist(), color="#999999")
        axis.axvline(
            float(record["parameters"].sel(parameter=parameter)), color="black", linewidth=1
        )
        axis.set_xlabel(parameter_label(record, parameter))
        if wide:
            logarithmic_x(axis)
    axes[0].set_ylabel("Sets")
    caption = (
        f"The {sets.sizes['set']} sets of the members, over their bounds; the line is the "
        "open loop's."
    )
    yield results.chart("posterior", "Parameter sets", caption, figure)


def glue_charts(results: MethodResults) -> Iterator[Chart]:
    """The histograms of the parameter sets, with how many of the draws were behavioural."""
    record = results.dataset
    if "glue_draws" not in record:  # every parameter was fixed
        return
    admitted, draws = int(record["glue_admitted"]), int(record["glue_draws"])
    for chart in parameter_set_charts(results):
        caption = f"{chart.caption} GLUE admitted {admitted:,} of {draws:,} draws."
        yield replace(chart, caption=caption)


def pareto_charts(results: MethodResults) -> Iterator[Chart]:
    """The Pareto front: the first objective against each of the others."""
    record = results.dataset
    if record.sizes.get("objective", 0) < 2:
        return
    first, *others = record["objective"].values
    figure, axes = panels(len(others), 3, 2.6)
    for axis, other in zip(axes, others, strict=True):
        x, y = record["front_scores"].sel(objective=[first, other]).values
        axis.plot(x, y, "o", color="#999999")
        axis.plot(x[0], y[0], "*", color="black", markersize=12)
        axis.set(xlabel=first, ylabel=other)
    yield results.chart("front", "Pareto front", "The star is the compromise.", figure)
