"""The search for a network's architecture."""

from collections.abc import Iterator

from matplotlib import colormaps

from hydroda.drawing import Chart, MethodResults, panels


def search_charts(results: MethodResults) -> Iterator[Chart]:
    """The validation score of each architecture that was tried, if `search` was on."""
    file, method = results.dataset, results.label
    if "search_score" not in file:
        return
    figure, (axis,) = panels(1, 1, 2.8)
    surface = file["search_score"]
    across, *other = (str(name) for name in surface.dims)
    lines = surface.values.reshape(len(surface), -1).T
    for index, line in enumerate(lines):
        colour = colormaps["viridis"](0.9 * index / len(lines)) if other else results.colour
        axis.plot(file[across], line, color=colour, marker="o")
    for name in other:
        axis.legend(file[name].values, title=name.removeprefix("search_"), ncols=4)
    axis.set(
        xlabel=across.removeprefix("search_").capitalize(),
        ylabel=surface.attrs["long_name"].capitalize(),
    )
    chosen = (
        f"{int(file[name])} {str(name).removeprefix('chosen_')}"
        for name in file
        if str(name).startswith("chosen_")
    )
    yield Chart(
        f"{results.catchment}-search-{method}",
        f"Architecture of {method}",
        f"Chosen: {', '.join(chosen)}.",
        figure,
    )
