"""Forecasts, states and parameters through time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from hydroda.arrays import Floats, Times
from hydroda.drawing import OBSERVED, Palette, panels, parameter_label
from hydroda.scores.pairs import Pairs

# The ends of the 90 % and 50 % intervals, and the median.
_LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
_MOST_MARKED_POINTS = 4  # a line of so few points is hard to see without markers
_MOST_STATES = 4
# A parameter whose spread is less than this share of its mean is fixed, but for rounding.
_LEAST_RELATIVE_SPREAD = 1e-9


@dataclass(frozen=True)
class Intervals:
    """Forecasts as they are drawn: `quantiles[level, time]` in mm per step, at valid times."""

    time: Times
    quantiles: Floats


def step_of(dataset: xarray.Dataset) -> np.timedelta64:
    """The time step of a file of results."""
    return np.timedelta64(int(dataset.attrs["step_seconds"]), "s")


def intervals_at_lead(
    forecasts: xarray.Dataset, lead: int, first: np.datetime64, last: np.datetime64
) -> Intervals:
    """Of the forecasts at one lead that are valid from `first` to `last`."""
    ahead = lead * step_of(forecasts)
    issued = forecasts.sel(time=slice(first - ahead, last - ahead), lead=lead)
    return Intervals(issued["time"].values + ahead, _quantiles(issued))


def intervals_of_issue(forecasts: xarray.Dataset, time: np.datetime64) -> Intervals:
    """Of every lead of the forecast that was issued at `time`."""
    issued = forecasts.sel(time=time)
    return Intervals(time + issued["lead"].values * step_of(forecasts), _quantiles(issued))


def _quantiles(issued: xarray.Dataset) -> Floats:
    if "forecast" not in issued:
        return issued["forecast_quantile"].sel({"quantile": _LEVELS}).values.T
    members = issued["forecast"].values
    weights = np.broadcast_to(issued["weight"].values, members.shape)
    pairs = Pairs(members, np.zeros(len(members)), weights)
    return np.array([pairs.quantile(level) for level in _LEVELS])


def hydrograph_figure(
    intervals: Mapping[str, Sequence[Intervals]],
    records: Sequence[xarray.Dataset],
    palette: Palette,
    unit: str,
    height: float,
) -> Figure:
    """Hydrographs, with a row for each method and a column for each span of time.

    Args:
        intervals: By method, its forecasts in each column.
        records: For each column, `observed[time]` and perhaps the open loop, `simulated[time]`.
        palette: The methods' colours.
        unit: That of the flows.
        height: Of a row, in inches.
    """
    columns = len(records)
    figure, axes = panels(columns * len(intervals), columns, height, sharex="col", sharey=True)
    for row, (method, own) in enumerate(intervals.items()):
        for axis, forecasts, record in zip(axes[row * columns :], own, records, strict=False):
            _draw_hydrograph(axis, method, forecasts, record, palette)
        axes[row * columns].set(title=method, ylabel=f"Flow ({unit})")
    axes[0].set_ylim(bottom=0)
    baseline = ["open_loop"] if "simulated" in records[0] else []
    palette.legend(figure, [*dict.fromkeys([*baseline, *intervals])], observed=True)
    return figure


def _draw_hydrograph(
    axis: Axes, method: str, forecasts: Intervals, record: xarray.Dataset, palette: Palette
) -> None:
    valid, colour = forecasts.time, palette.colour(method)
    low, lower, median, upper, high = forecasts.quantiles
    axis.fill_between(valid, low, high, color=colour, alpha=0.2, linewidth=0)
    axis.fill_between(valid, lower, upper, color=colour, alpha=0.35, linewidth=0)
    axis.plot(valid, median, **palette.line(method, markers=len(valid) <= _MOST_MARKED_POINTS))
    time = record["time"].values
    if "simulated" in record:
        axis.plot(time, record["simulated"], **palette.line("open_loop"), linewidth=1)
    axis.plot(time, record["observed"], **OBSERVED)
    axis.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=6))
    axis.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def usual_states(files: Mapping[str, xarray.Dataset]) -> list[str]:
    """The first few stores of these methods' models that ever hold water."""
    # Where models differ, a store is judged by the first file that has it.
    means = {
        name: file[f"{name}_mean"]
        for file in reversed(list(files.values()))
        for name in file.attrs["stores"].split()
    }
    return [name for name, values in means.items() if values.any()][:_MOST_STATES]


def states_figure(
    files: Mapping[str, xarray.Dataset], names: Sequence[str], palette: Palette
) -> Figure:
    """A panel for each named state, with each method's mean and standard deviation."""
    figure, axes = panels(len(names), 1, 1.6, sharex=True)
    for axis, name in zip(axes, names, strict=True):
        holders = {method: file for method, file in files.items() if f"{name}_mean" in file}
        for method, file in holders.items():
            mean = file[f"{name}_mean"]
            axis.plot(mean["time"], mean, **palette.line(method, markers=False), linewidth=1)
            _shade_spread(axis, mean, file[f"{name}_spread"], palette.colour(method))
        about = next(iter(holders.values()))[f"{name}_mean"].attrs
        title = about["long_name"].split(" at the")[0].capitalize()
        axis.set(title=title, ylabel=about.get("units", ""))
    palette.legend(figure, list(files))
    return figure


def updated_parameters(file: xarray.Dataset) -> list[str]:
    """The parameters in which members differ, for an assimilator that `updates_parameters`."""
    if "parameter_mean" not in file:
        return []
    differ = file["parameter_spread"] > _LEAST_RELATIVE_SPREAD * abs(file["parameter_mean"])
    return file["parameter"].values[differ.any("time")].tolist()


def parameters_figure(
    file: xarray.Dataset, names: Sequence[str], method: str, palette: Palette
) -> Figure:
    """A panel for each named parameter, with the members' mean and standard deviation."""
    figure, axes = panels(len(names), 3, 1.6, sharex=True)
    for axis, name in zip(axes, names, strict=True):
        mean = file["parameter_mean"].sel(parameter=name)
        axis.plot(mean["time"], mean, **palette.line(method, len(mean) <= _MOST_MARKED_POINTS))
        spread = file["parameter_spread"].sel(parameter=name)
        _shade_spread(axis, mean, spread, palette.colour(method))
        axis.set_ylabel(parameter_label(file, name))
        axis.tick_params(axis="x", labelrotation=30)
    return figure


def _shade_spread(
    axis: Axes, mean: xarray.DataArray, spread: xarray.DataArray, colour: str
) -> None:
    axis.fill_between(
        mean["time"], mean - spread, mean + spread, color=colour, alpha=0.2, linewidth=0
    )
