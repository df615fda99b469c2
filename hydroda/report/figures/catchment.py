"""Which figures a report shows of one catchment, and in which order."""

import logging
import pkgutil
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
import xarray

from hydroda.calibration.charts import parameter_set_charts
from hydroda.core.catchment import DAY_SECONDS
from hydroda.drawing import Chart, MethodResults, Palette
from hydroda.forecasting.settings.hindcast_settings import BASELINES
from hydroda.report.comparison.methods import (
    ConfiguredMethod,
    calibrator_and_model,
    forecast_method,
)
from hydroda.report.comparison.ranking import Comparison
from hydroda.report.figures import time_series
from hydroda.report.figures.calibration import calibration_figure, sensitivity_chart
from hydroda.report.figures.members import member_chart, member_scores
from hydroda.report.number_formats import flow_unit

log = logging.getLogger(__name__)

_MOST_FLOODS, _MOST_METHODS = 3, 6
# Days drawn on each side of a daily flood's peak. Shorter steps get more steps, but less time.
_DAYS_BESIDE_PEAK = 15
_HYDROGRAPH_INCHES = 1.9
Files = dict[str, xarray.Dataset]


class CatchmentCharts:
    """One catchment's charts, for its most skilful methods. Each is drawn as it is asked for."""

    def __init__(self, comparison: Comparison, palette: Palette, catchment: str) -> None:
        self._comparison, self._palette, self._id = comparison, palette, catchment
        self._run, self._config = comparison.run, comparison.run.manifest["config"]
        with self._run.simulation(catchment) as record:
            self._record = record.load()
        self._step_seconds = int(self._record.attrs["step_seconds"])
        self._unit = flow_unit(self._step_seconds)
        self._period = slice(*comparison.span(catchment))
        self._lead = comparison.first_lead
        skill = comparison.scores["skill"].sel(catchment=catchment, lead=self._lead).to_series()
        ranked = skill.drop(list(BASELINES), errors="ignore").dropna().nlargest(_MOST_METHODS)
        self._methods = [method for method in comparison.methods if method in ranked]

    def __iter__(self) -> Iterator[Chart]:
        with ExitStack() as opened:
            files = {
                method: opened.enter_context(self._run.forecasts(method, self._id))
                for method in ("open_loop", *self._methods)
                if method in self._comparison.methods
            }
            if self._methods and "time" in files[self._methods[0]].dims:
                floods = self._largest_floods()
                yield self._hydrographs(files, floods)
                yield from self._states(files, floods[0])
            yield from self._members(files)
            yield from self._parameter_trajectories(files)
            yield self._calibration()
            yield from self._models()
            for label in self._methods:
                if method := forecast_method(self._config, label):
                    yield from _own_charts(method, self._results(files[label], label))

    def _results(self, dataset: xarray.Dataset, label: str) -> MethodResults:
        colour = self._palette.colour(label or "open_loop")
        return MethodResults(dataset, self._id, label, self._unit, colour)

    def _largest_floods(self) -> list[xarray.Dataset]:
        """The record around the period's largest floods, the largest first."""
        record = self._record.sel(time=self._period)
        flow = np.nan_to_num(record["observed"].values, nan=-1)  # -1 is never picked
        windows: list[xarray.Dataset] = []
        beside = round(_DAYS_BESIDE_PEAK * (DAY_SECONDS / self._step_seconds) ** 0.5)
        while len(windows) < _MOST_FLOODS and flow.max() >= 0:
            peak = int(flow.argmax())
            windows.append(record.isel(time=slice(max(0, peak - beside), peak + beside + 1)))
            flow[max(0, peak - 2 * beside) : peak + 2 * beside + 1] = -1
        return windows

    def _hydrographs(self, files: Files, floods: list[xarray.Dataset]) -> Chart:
        """The floods at one lead or, if the config names issue times, those forecasts."""
        bands = ": the median, and the 50% and 90% intervals" if self._comparison.ensembles else ""
        first = files[self._methods[0]]
        issues = first["time"].sel(time=self._period).values[:_MOST_FLOODS]
        if self._config["forecast"]["issue_times"] and len(issues):
            name, title, caption = "forecasts", "The forecasts", f"From their issue time{bands}."
            horizon = time_series.step_of(first) * int(first["lead"].max())
            records = [self._record.sel(time=slice(at - horizon, at + horizon)) for at in issues]
            intervals = {
                method: [time_series.intervals_of_issue(files[method], at) for at in issues]
                for method in self._methods
            }
        else:
            name, title, records = "floods", "The largest floods", floods
            caption = f"Forecasts made {self._comparison.lead_name(self._lead)} earlier{bands}."
            spans = [flood["time"].values[[0, -1]] for flood in floods]
            intervals = {
                method: [
                    time_series.intervals_at_lead(files[method], self._lead, *span)
                    for span in spans
                ]
                for method in self._methods
            }
        figure = time_series.hydrograph_figure(
            intervals, records, self._palette, self._unit, _HYDROGRAPH_INCHES
        )
        return Chart(f"{self._id}-{name}", title, caption, figure)

    def _states(self, files: Files, flood: xarray.Dataset) -> Iterator[Chart]:
        files = {method: file for method, file in files.items() if file.attrs["stores"]}
        names = time_series.usual_states(files)
        if not names or list(files) == ["open_loop"]:
            return
        # Stores change slowly, so they are shown for eight times as long as the flood.
        start, end = flood["time"].values[[0, -1]]
        around = slice(start - 4 * (end - start), end + 3 * (end - start))
        shown = {
            method: file.sel(time=self._period).sel(time=around) for method, file in files.items()
        }
        figure = time_series.states_figure(shown, names, self._palette)
        caption = (
            "Around the largest flood. The open loop is the model left alone; a method's line is "
            "its mean after assimilation, with one standard deviation."
        )
        yield Chart(f"{self._id}-states", "States before and after assimilation", caption, figure)

    def _members(self, files: Files) -> Iterator[Chart]:
        found = {
            method: member_scores(files[method], self._comparison.period, self._lead)
            for method in self._methods
        }
        if any(found.values()):
            colours = {method: self._palette.colour(method) for method in found}
            peak = float(self._record["observed"].sel(time=self._period).max())
            lead = self._comparison.lead_name(self._lead)
            yield member_chart(self._id, found, colours, peak, self._step_seconds, lead)

    def _parameter_trajectories(self, files: Files) -> Iterator[Chart]:
        caption = "The members' mean at each issue time, with one standard deviation."
        for method, file in files.items():
            shown = file.sel(time=self._period) if "time" in file.dims else file
            if names := time_series.updated_parameters(shown):
                figure = time_series.parameters_figure(shown, names, method, self._palette)
                title = f"Parameters through time: {method}"
                yield Chart(f"{self._id}-parameters-{method}", title, caption, figure)

    def _calibration(self) -> Chart:
        record = self._record
        periods = self._run.manifest["catchments"][self._id]["periods"]
        period = "calibration" if periods["calibration"] else "test"
        figure = calibration_figure(record, slice(*periods[period]))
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

    def _models(self) -> Iterator[Chart]:
        """Of the run's model, of those that entries bring, and of its sensitivity."""
        outputs = self._run.manifest["outputs"]
        yield from self._model(self._record, "")
        for label in self._comparison.methods:
            if f"{self._id}/simulations/{label}.nc" in outputs:
                with self._run.simulation(self._id, label) as record:
                    yield from self._model(record, label)
        if f"{self._id}/sensitivity.nc" in outputs:
            with self._run.sensitivity(self._id) as indices:
                yield sensitivity_chart(self._id, indices)

    def _model(self, record: xarray.Dataset, label: str) -> list[Chart]:
        """A calibrator's own chart takes the place of the general one with the same name."""
        results = self._results(record, label)
        charts = list(parameter_set_charts(results))
        for method in calibrator_and_model(self._config, label):
            charts += _own_charts(method, results)
        return list({chart.name: chart for chart in charts}.values())


def _own_charts(method: ConfiguredMethod, results: MethodResults) -> list[Chart]:
    """What a method draws itself. A plug-in's fault costs its charts, not the whole report."""
    if not (function := method.charts):
        return []
    try:
        charts = list(pkgutil.resolve_name(function)(results))
        if not all(isinstance(chart, Chart) for chart in charts):
            raise TypeError("it must yield hydroda.drawing.Chart objects")
    except Exception as error:
        if function.startswith("hydroda."):
            raise
        log.warning("%s: the charts of %s are left out: %r", results.catchment, function, error)
        return []
    return charts
