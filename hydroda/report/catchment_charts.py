"""Figures of one catchment: its floods, its states, its calibration."""

from collections.abc import Iterator

import numpy as np
import xarray
from matplotlib import colormaps
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from hydroda.arrays import Floats
from hydroda.core.catchment import DAY_SECONDS
from hydroda.forecasting.settings.hindcast_settings import BASELINES
from hydroda.report.drawing import OBSERVED, Chart, Palette, panels
from hydroda.report.numbers import flow_unit
from hydroda.report.peak_charts import peak_charts
from hydroda.report.ranking import Comparison
from hydroda.report.study_charts import (
    member_chart,
    members_of,
    parameter_charts,
    sensitivity_chart,
    trajectory_charts,
)
from hydroda.scores.pairs import Pairs

_FLOODS, _MOST_METHODS, _MOST_STATES = 3, 6, 4


class CatchmentCharts:
    def __init__(self, comparison: Comparison, palette: Palette, catchment: str) -> None:
        self._comparison, self._palette, self._id = comparison, palette, catchment
        run = comparison.run
        with run.simulation(catchment) as record:
            self._record = record.load()
        self._unit = flow_unit(int(self._record.attrs["step_seconds"]))
        self._period = slice(*comparison.span(catchment))
        self._lead = next((lead for lead in comparison.leads if lead), 0)
        skill = comparison.scores["skill"].sel(catchment=catchment, lead=self._lead).to_series()
        ranked = skill.drop(list(BASELINES), errors="ignore").dropna().nlargest(_MOST_METHODS)
        self._methods = [method for method in comparison.methods if method in ranked]

    def __iter__(self) -> Iterator[Chart]:
        files = {
            method: self._comparison.run.forecasts(method, self._id)
            for method in ("open_loop", *self._methods)
            if method in self._comparison.methods
        }
        try:
            if self._methods and "time" in files[self._methods[0]].dims:
                floods = self._floods()
                yield self._hydrographs(files, floods)
                yield from self._states(files, floods[0])
            yield from self._members(files)
            yield from trajectory_charts(self._id, files, self._palette, self._period)
            yield self._calibration()
            yield from self._parameters()
            for method in self._methods:
                if "search_score" in files[method]:
                    yield self._search(method, files[method])
                if "peak_flow" in files[method]:
                    yield from peak_charts(self._id, method, files[method], self._unit)
        finally:
            for file in files.values():
                file.close()

    def _members(self, files: dict[str, xarray.Dataset]) -> Iterator[Chart]:
        found = {
            method: members_of(files[method], self._comparison.period, self._lead)
            for method in self._methods
        }
        if any(found.values()):
            colours = {method: self._palette.colour(method) for method in found}
            peak = float(self._record["observed"].sel(time=self._period).max())
            step = int(self._record.attrs["step_seconds"])
            yield member_chart(
                self._id, found, colours, peak, step, self._comparison.lead_name(self._lead)
            )

    def _parameters(self) -> Iterator[Chart]:
        run = self._comparison.run
        yield from parameter_charts(self._id, "", self._record)
        for method in self._comparison.methods:
            if f"{self._id}/simulations/{method}.nc" in run.manifest["outputs"]:
                with run.simulation(self._id, method) as record:
                    yield from parameter_charts(f"{self._id}-{method}", f": {method}", record)
        if f"{self._id}/sensitivity.nc" in run.manifest["outputs"]:
            with run.sensitivity(self._id) as indices:
                yield sensitivity_chart(self._id, indices)

    def _floods(self) -> list[xarray.Dataset]:
        """The record around the period's largest floods, the largest first."""
        record = self._record.sel(time=self._period)
        flow = np.nan_to_num(record["observed"].values, nan=-1)
        windows: list[xarray.Dataset] = []
        reach = round(15 * (DAY_SECONDS / int(record.attrs["step_seconds"])) ** 0.5)
        while len(windows) < _FLOODS and flow.max() >= 0:
            peak = int(flow.argmax())
            windows.append(record.isel(time=slice(max(0, peak - reach), peak + reach + 1)))
            flow[max(0, peak - 2 * reach) : peak + 2 * reach + 1] = -1
        return windows

    def _hydrographs(self, files: dict[str, xarray.Dataset], floods: list[xarray.Dataset]) -> Chart:
        step = np.timedelta64(int(self._record.attrs["step_seconds"]), "s")
        issues = []
        if self._comparison.run.manifest["config"]["forecast"]["issue_times"]:
            file = files[self._methods[0]]
            issues = list(file["time"].sel(time=self._period).values[:_FLOODS])
            reach = step * int(file["lead"].max())
            floods = [
                self._record.sel(time=slice(time - reach, time + reach)) for time in issues
            ] or floods
        figure, axes = panels(
            len(floods) * len(self._methods), len(floods), 1.9, sharex="col", sharey=True
        )
        ahead = self._lead * step
        for index, axis in enumerate(axes):
            method = self._methods[index // len(floods)]
            flood = floods[index % len(floods)]
            time = flood["time"].values
            colour = self._palette.colour(method)
            if issues:
                issued = files[method].sel(time=issues[index % len(floods)]).drop_vars("time")
                valid = issues[index % len(floods)] + issued["lead"].values * step
            else:
                issued = files[method].sel(
                    time=slice(time[0] - ahead, time[-1] - ahead), lead=self._lead
                )
                valid = issued["time"].values + ahead
            low, lower, middle, upper, high = _bands(issued)
            axis.fill_between(valid, low, high, color=colour, alpha=0.2, linewidth=0)
            axis.fill_between(valid, lower, upper, color=colour, alpha=0.35, linewidth=0)
            axis.plot(valid, middle, **self._palette.line(method, markers=len(valid) < 5))
            axis.plot(time, flood["simulated"], **self._palette.line("open_loop"), linewidth=1)
            axis.plot(time, flood["observed"], **OBSERVED)
            axis.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=6))
            axis.xaxis.set_major_formatter(ConciseDateFormatter(locator))
            if not index % len(floods):
                axis.set(title=method, ylabel=f"Flow ({self._unit})")
        axes[0].set_ylim(bottom=0)
        self._palette.legend(figure, ["open_loop", *self._methods], observed=True)
        bands = ": the median, and the 50% and 90% intervals" if self._comparison.ensembles else ""
        caption = f"Forecasts made {self._comparison.lead_name(self._lead)} earlier{bands}."
        if issues:
            caption = f"From their issue time{bands}."
            return Chart(f"{self._id}-forecasts", "The forecasts", caption, figure)
        return Chart(f"{self._id}-floods", "The largest floods", caption, figure)

    def _states(self, files: dict[str, xarray.Dataset], flood: xarray.Dataset) -> Iterator[Chart]:
        files = {method: file for method, file in files.items() if file.attrs["stores"]}
        # Where models differ, a state is described by the first file that has it.
        first = {
            name: file[f"{name}_mean"]
            for file in reversed(files.values())
            for name in file.attrs["stores"].split()
        }
        names = [name for name, values in first.items() if values.any()][:_MOST_STATES]
        if not names or list(files) == ["open_loop"]:
            return
        time = flood["time"].values
        around = slice(time[0] - 4 * (time[-1] - time[0]), time[-1] + 3 * (time[-1] - time[0]))
        figure, axes = panels(len(names), 1, 1.6, sharex=True)
        for axis, name in zip(axes, names, strict=True):
            for method, file in files.items():
                if f"{name}_mean" in file:
                    shown = (
                        file[[f"{name}_mean", f"{name}_spread"]]
                        .sel(time=self._period)
                        .sel(time=around)
                    )
                    mean, spread = (values.values for values in shown.data_vars.values())
                    axis.plot(shown["time"], mean, **self._palette.line(method, False), linewidth=1)
                    colour = self._palette.colour(method)
                    axis.fill_between(
                        shown["time"],
                        mean - spread,
                        mean + spread,
                        color=colour,
                        alpha=0.2,
                        linewidth=0,
                    )
            axis.set(
                title=first[name].attrs["long_name"].split(" at the")[0].capitalize(),
                ylabel=first[name].attrs["units"],
            )
        self._palette.legend(figure, list(files))
        caption = (
            "Around the largest flood. The open loop is the model left alone; a method's line is "
            "its mean after assimilation, with one standard deviation."
        )
        yield Chart(f"{self._id}-states", "States before and after assimilation", caption, figure)

    def _calibration(self) -> Chart:
        record = self._record
        periods = self._comparison.run.manifest["catchments"][self._id]["periods"]
        traced = "trace_objective" in record
        period = "calibration" if periods["calibration"] else "test"
        figure, (duration, scatter, *trace) = panels(2 + traced, 3, 2.7)
        pairs = record[["observed", "simulated"]].sel(time=slice(*periods[period])).dropna("time")
        observed, simulated = pairs["observed"].values, pairs["simulated"].values
        exceeded = np.linspace(0, 1, 201)
        for flow, style in (
            (observed, {"color": "black"}),
            (simulated, self._palette.line("open_loop")),
        ):
            duration.plot(100 * exceeded, np.quantile(flow, 1 - exceeded), **style)
        if observed.min() > 0:
            duration.set_yscale("log")
            duration.yaxis.set_major_formatter("{x:g}")
            duration.yaxis.set_minor_formatter("")
        duration.set(
            title="Flow duration", xlabel="Time exceeded (%)", ylabel=f"Flow ({self._unit})"
        )
        duration.legend(["observed", "open_loop"])
        scatter.plot(observed, simulated, ".", color="#555555", alpha=0.4, rasterized=True)
        scatter.axline((0, 0), slope=1, color="black", linewidth=0.8)
        scatter.set(
            title="Open loop", xlabel=f"Observed ({self._unit})", ylabel=f"Simulated ({self._unit})"
        )
        for axis in trace:
            best = record["trace_objective"]
            axis.plot(record["trace_evaluations"], best, color="#555555", marker="o")
            axis.set(
                title="Search", xlabel="Model runs", ylabel=best.attrs["long_name"].capitalize()
            )
        values = zip(
            *(record[name].values for name in ("parameter", "parameters", "parameter_unit")),
            strict=True,
        )
        listed = ", ".join(
            f"{name} = {value:.4g} {'' if unit == '1' else unit}".strip()
            for name, value, unit in values
        )
        return Chart(
            f"{self._id}-calibration", "Calibration", f"In the {period} period. {listed}.", figure
        )

    def _search(self, method: str, file: xarray.Dataset) -> Chart:
        figure, (axis,) = panels(1, 1, 2.8)
        surface = file["search_score"]
        across, *other = (str(name) for name in surface.dims)
        lines = surface.values.reshape(len(surface), -1).T
        for index, line in enumerate(lines):
            colour = (
                colormaps["viridis"](0.9 * index / len(lines))
                if other
                else self._palette.colour(method)
            )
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
        return Chart(
            f"{self._id}-search-{method}",
            f"Architecture of {method}",
            f"Chosen: {', '.join(chosen)}.",
            figure,
        )


def _bands(issued: xarray.Dataset) -> list[Floats]:
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    if "forecast" not in issued:
        return list(issued["forecast_quantile"].sel({"quantile": levels}).values.T)
    members = issued["forecast"].values
    pairs = Pairs(
        members, np.zeros(len(members)), np.broadcast_to(issued["weight"].values, members.shape)
    )
    return [pairs.quantile(level) for level in levels]
