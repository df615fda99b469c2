"""`<label>.nc`: one method's forecasts on one catchment, its states and its scores."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from hydroda.arrays import Floats, Labelled
from hydroda.assimilation.protocol import Ensemble
from hydroda.core.catchment import Catchment
from hydroda.forecasting.block import ForecastBlock, Schedule, at_valid_times
from hydroda.forecasting.scorer import Verification
from hydroda.models.protocol import Model, StateVariable
from hydroda.scores.pairs import Pairs
from hydroda.scores.reliability import LEVELS
from hydroda.store import netcdf
from hydroda.store.ensembles import put_ensembles
from hydroda.store.simulation import parameter_axis

QUANTILES = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
# The dimensions that follow the period and the lead, the meaning and the unit.
DIAGNOSTICS: dict[str, tuple[tuple[str, ...], str, str]] = {
    "reliability": (("level",), "share of the observations inside the central interval", "1"),
    "reliable_coverage": (
        ("level",),
        "share that reliable, randomly drawn members would hold",
        "1",
    ),
    "rank_histogram": (("rank",), "share of the observations in each tenth of the ranks", "1"),
    "crps_parts": (("part",), "CRPS split after Hersbach (2000)", "mm"),
    "with_spread": ((), "share of the forecasts whose members differ", "1"),
    "block_crps": (("block",), "CRPS summed over a block of issue times", "mm"),
    "block_covered": (("block",), "number of a block's observations in the 90 % interval", "1"),
    "block_pairs": (("block",), "number of pairs scored in a block", "1"),
}


class ForecastFile:
    """Takes blocks in order, and holds none of them."""

    def __init__(
        self,
        dataset: netCDF4.Dataset,
        states: Sequence[StateVariable],
        forecasts: str,
        members_states: bool,
        parameters_move: bool,
    ) -> None:
        self._dataset, self._states, self._done = dataset, states, 0
        self._forecasts, self._members_states = forecasts, members_states
        self._parameters_move = parameters_move

    def add(self, block: ForecastBlock) -> None:
        if self._forecasts == "members":
            self._write(
                "forecast", ("lead", "member"), block.discharge, "forecast flow in the step", "mm"
            )
        elif self._forecasts == "quantiles":
            self._add_quantiles(block)
        if self._forecasts == "members" or self._members_states:
            self._write("weight", ("member",), block.weights, "weight of the member", "1")
        if self._forecasts != "none" or self._members_states:
            self._add_states(block)
        self._done += len(block.steps)

    def _add_quantiles(self, block: ForecastBlock) -> None:
        issues, leads, members = block.discharge.shape
        flat = block.discharge.reshape(-1, members)
        weights = block.weights.repeat(leads, axis=0)
        pairs = Pairs(flat, np.zeros(len(flat)), weights)
        values = np.array([pairs.quantile(level) for level in QUANTILES], np.float32)
        values = values.T.reshape(issues, leads, -1)
        mean = pairs.mean.astype(np.float32).reshape(issues, leads)
        self._write(
            "forecast_quantile", ("lead", "quantile"), values, "quantile of the forecast flow", "mm"
        )
        self._write("forecast_mean", ("lead",), mean, "weighted mean of the forecast flow", "mm")

    def _add_states(self, block: ForecastBlock) -> None:
        if self._parameters_move:
            for kind, values in _moments(block.parameters, block.weights).items():
                meaning = f"ensemble {kind} of the parameter"
                self._write(f"parameter_{kind}", ("parameter",), values, meaning, None)
        moments = _moments(block.states, block.weights)
        for index, state in enumerate(self._states):
            what = f"{state.description} at the issue time"
            for kind, values in moments.items():
                meaning = f"{what}: ensemble {kind}"
                self._write(f"{state.name}_{kind}", (), values[:, index], meaning, state.unit)
            if self._members_states:
                self._write(
                    f"{state.name}_members", ("member",), block.states[:, index], what, state.unit
                )

    def _write(self, name: str, inner: tuple[str, ...], values: Floats, *meaning: Any) -> None:
        if not self._done:
            sizes = dict(zip(("time", *inner), values.shape, strict=True))
            netcdf.declare(self._dataset, name, sizes, values.dtype, *meaning)
        self._dataset[name][self._done : self._done + len(values)] = values

    def put_verification(self, verification: Verification, periods: Sequence[str]) -> None:
        scores, by = verification.scores, ("period", "lead")
        arrays = netcdf.labels("metric", scores, "metric")
        arrays |= netcdf.labels("period", periods, "period")
        arrays["score"] = Labelled(("metric", *by), np.array(list(scores.values())), "score")
        arrays["pairs"] = Labelled(by, verification.pairs, "number of pairs scored", "1")
        netcdf.put(self._dataset, arrays | diagnostic_arrays(verification.diagnostics, by))
        netcdf.put(self._dataset, verification.details)

    def put_fitted(self, fitted: Mapping[str, Labelled]) -> None:
        netcdf.put(self._dataset, fitted)
        self._dataset.fitted = " ".join(fitted)

    def put_ensembles(self, ensembles: Sequence[Ensemble]) -> None:
        put_ensembles(self._dataset, ensembles)


def _moments(values: Floats, weights: Floats) -> dict[str, Floats]:
    mean = np.einsum("ivm,im->iv", values, weights)
    variance = np.einsum("ivm,im->iv", (values - mean[..., None]) ** 2, weights)
    return {"mean": mean, "spread": np.sqrt(variance)}


@contextmanager
def forecast_file(
    path: Path,
    catchment: Catchment,
    schedule: Schedule,
    model: Model | None,
    forecasts: str,
    states: str,
    parameters_move: bool,
) -> Iterator[ForecastFile]:
    """`forecasts` and `states` say what to keep, as the config's `output` does."""
    about: dict[str, Any] = {"catchment": catchment.id, "step_seconds": catchment.step_seconds}
    arrays = netcdf.leads(schedule.horizon)
    if forecasts != "none" or states == "members":
        observed = at_valid_times(catchment.discharge, schedule.steps, schedule.horizon)
        arrays["time"] = Labelled(("time",), catchment.time[schedule.steps], "issue time")
        arrays["observed"] = Labelled(
            ("time", "lead"), observed, "observed flow at the valid time", "mm"
        )
    if forecasts == "quantiles":
        arrays["quantile"] = Labelled(("quantile",), np.array(QUANTILES), "probability", "1")
    if model and parameters_move:
        arrays |= parameter_axis(model)
    with netcdf.create(path, "Streamflow forecasts", **about) as dataset:
        netcdf.put(dataset, arrays)
        dataset.stores = " ".join(model.stores if model else ())
        yield ForecastFile(
            dataset, model.states if model else (), forecasts, states == "members", parameters_move
        )


def diagnostic_arrays(
    diagnostics: Mapping[str, Floats], by: tuple[str, ...]
) -> dict[str, Labelled]:
    arrays = {"level": Labelled(("level",), LEVELS, "probability of the central interval", "1")}
    arrays |= netcdf.labels("part", ("reliability", "potential"), "part of the CRPS")
    for name, (last, description, unit) in DIAGNOSTICS.items():
        if name in diagnostics:
            arrays[name] = Labelled((*by, *last), diagnostics[name], description, unit)
    if "block_time" in diagnostics:
        dimensions = (*(each for each in by if each not in ("method", "lead")), "block")
        meaning = "middle of the block, counted from 1970-01-01"
        arrays["block_time"] = Labelled(dimensions, diagnostics["block_time"], meaning, "day")
    return arrays


def read_verification(path: Path) -> Verification:
    with netcdf.read(path) as dataset:
        scores = dict(zip(dataset["metric"][:], dataset["score"][:], strict=True))
        names = [name for name in (*DIAGNOSTICS, "block_time") if name in dataset.variables]
        return Verification(scores, dataset["pairs"][:], {name: dataset[name][:] for name in names})
