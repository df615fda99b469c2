"""An LSTM rainfall-runoff model (Kratzert et al. 2019). PyTorch trains it; NumPy runs it."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hydroda.arrays import Floats, Labelled, Mask
from hydroda.core.catchment import YEAR_DAYS, Catchment
from hydroda.core.forcing import Forcing
from hydroda.errors import DataError, OptionError, unknown
from hydroda.models.protocol import (
    Fluxes,
    Model,
    ModelOptions,
    Parameter,
    StateVariable,
    check_batch,
)
from hydroda.options import OneOrMany, Options


def require_torch() -> None:
    if find_spec("torch") is None:
        raise OptionError(
            "this needs PyTorch. Install hydroda with its extra `lstm` (in a clone: "
            "pip install '.[lstm]'), or just: pip install torch"
        )


class Feedback(Options):
    """How a network is trained to take an earlier flow as an input."""

    lag: int = Field(
        default=1, ge=1, le=1000, description="The input is the flow of this many steps before."
    )
    withheld: float = Field(
        default=0.25, ge=0, le=1, description="The share of those flows withheld in training."
    )
    mean_gap: float = Field(default=5, ge=1, description="The mean length of those gaps, in steps.")


class LSTM(ModelOptions):
    """One LSTM for all catchments of the run, trained by the calibrator `adam`. It needs the extra
    `lstm`.
    """

    name: str = "lstm"
    trainer: ClassVar[str | None] = "adam"
    cells: int = Field(default=64, ge=1, le=4096, description="Cell states.")
    inputs: OneOrMany[str] = Field(
        default=("precipitation", "pet", "temperature"),
        description="Weather, by the names that `hydroda check` shows.",
    )
    attributes: tuple[str, ...] | None = Field(
        default=None,
        description="Static inputs, from `catchment.attributes`. Default: indices of the "
        "calibration period's weather.",
    )
    flow_scaling: Literal["catchment", "pooled"] = Field(
        default="catchment",
        description="Standardise flows for each catchment, or as published over all.",
    )

    @model_validator(mode="after")
    def _has_no_parameters(self) -> Self:
        self.constrain(())
        return self

    @property
    def fed(self) -> Feedback | None:
        return None

    def build(self, catchment: Catchment, training: Mask) -> "LSTMModel":
        return LSTMModel(self, self._static(catchment, training), catchment.discharge[training])

    def _static(self, catchment: Catchment, training: Mask) -> Floats:
        for name in self.inputs:
            if name not in catchment.weather:
                raise DataError(
                    f"for the LSTM's `inputs`, {unknown('variable', name, catchment.weather)}"
                )
        if self.attributes is None:
            return _climate(catchment, training, self.inputs)
        values = []
        for name in self.attributes:
            if name not in catchment.attributes:
                raise DataError(
                    "for the LSTM's `attributes`, "
                    f"{unknown('attribute', name, catchment.attributes)}"
                )
            if (value := catchment.numeric_attributes.get(name)) is None:
                raise DataError(
                    f"the attribute {name} is {catchment.attributes[name]!r}, not a number."
                )
            values.append(value)
        return np.array(values)


class FedLSTM(LSTM):
    """The network that `autoregression` trains for itself."""

    feedback: Feedback

    @property
    def fed(self) -> Feedback:
        return self.feedback


def _climate(catchment: Catchment, training: Mask, inputs: tuple[str, ...]) -> Floats:
    """Each input's mean, deviation and yearly cycle. No flow, so a river may be ungauged."""
    series = np.array([catchment.weather[name][training] for name in inputs])
    if not series.size:
        return np.zeros(4 * len(inputs))
    season = 2 * np.pi * catchment.time[training].astype("datetime64[D]").astype(float) / YEAR_DAYS
    cycle = (
        (series - series.mean(axis=1, keepdims=True))
        @ np.transpose([np.cos(season), np.sin(season)])
        / len(season)
    )
    return np.concatenate([series.mean(axis=1), series.std(axis=1), *cycle.T])


class Network:
    """One trained network for one catchment. Gates are stacked as input, forget, cell, output.

    `weights` take the raw weather, any fed flow with its flag, and the hidden state.
    """

    def __init__(self, fitted: Mapping[str, Labelled], index: int, model: "LSTMModel") -> None:
        own = {
            name.removeprefix("lstm_"): part.values[index].astype(float)
            for name, part in fitted.items()
        }
        weather = len(model.inputs)
        known = len(model.inputs) + len(model.static)
        scaled = own["input_weights"][:, :known] / own["input_deviation"]
        offset = np.append(np.zeros(weather), model.static) - own["input_mean"]
        self.weights = np.hstack(
            [scaled[:, :weather], own["input_weights"][:, known:], own["recurrent_weights"]]
        )
        self.bias = (own["bias"] + scaled @ offset)[:, None]
        self.head, self.head_bias = own["head"][:-1], own["head"][-1]
        scale: list[float] = list(model.flow_scale or own["flow_scale"])
        self.mean, self.deviation = scale


class LSTMModel(Model):
    """Its one parameter says which of the trained networks a member runs."""

    parameters = (Parameter("network", "1", "the member's network", 0, 0),)
    conceptual = False

    def __init__(self, options: LSTM, static: Floats, training_flows: Floats) -> None:
        self.options = options
        self.inputs = options.inputs
        self.static = static
        self._flows = training_flows
        self.cells = options.cells
        self.lag = options.fed.lag if options.fed else 0
        self.networks: list[Network] = []
        seen = training_flows[~np.isnan(training_flows)]
        own = options.flow_scaling == "catchment" and seen.size
        self.flow_scale = (float(seen.mean()), float(seen.std()) or 1.0) if own else None
        self.states = (
            StateVariable("cell", "1", "mean cell state", self.cells, 1 / self.cells, noise=0.03),
            StateVariable("hidden", "1", "mean hidden state", self.cells, 1 / self.cells),
        )
        if self.lag:
            self.states += (
                StateVariable(
                    "fed_flow", "mm", "latest flows", self.lag, 1 / self.lag, bookkeeping=True
                ),
                StateVariable(
                    "fed_flag",
                    "1",
                    "share of them observed",
                    self.lag,
                    1 / self.lag,
                    bookkeeping=True,
                ),
            )

    def restored(self, fitted: Mapping[str, Labelled]) -> "LSTMModel":
        model = LSTMModel(self.options, self.static, self._flows)
        weights = {name: part for name, part in fitted.items() if name.startswith("lstm_")}
        model.networks = [
            Network(weights, index, model) for index in range(len(weights["lstm_bias"].values))
        ]
        return model

    def initial_state(self, parameters: Floats) -> Floats:
        return np.zeros((2 * self.cells + 2 * self.lag, parameters.shape[1]))

    def state_bounds(self, parameters: Floats) -> tuple[Floats, Floats]:
        upper = self.initial_state(parameters) + np.inf
        upper[self.cells : 2 * self.cells] = 1
        return -upper, upper

    def feed(self, state: Floats, flow: float) -> None:
        """Put the observed flow of the step just run in the place of the network's own."""
        state[2 * self.cells], state[2 * self.cells + self.lag] = flow, 1

    def advance(
        self, state: Floats, parameters: Floats, forcing: Forcing, fluxes: Fluxes | None = None
    ) -> Floats:
        check_batch(self, state, parameters, forcing)
        weather = np.empty((len(forcing), len(self.inputs), state.shape[1]))
        for row, name in enumerate(self.inputs):
            weather[:, row] = forcing[name]
        if len(self.networks) == 1:
            return self._run(self.networks[0], state, weather)
        discharge = np.empty((len(forcing), state.shape[1]))
        for index in np.unique(parameters[0]):
            own = state[:, members := parameters[0] == index]
            discharge[:, members] = self._run(self.networks[int(index)], own, weather[..., members])
            state[:, members] = own
        return discharge

    def _run(self, network: Network, state: Floats, weather: Floats) -> Floats:
        size, known = self.cells, weather.shape[1]
        cell = state[:size]
        hidden = state[size : 2 * size]
        fed = state[2 * size :].reshape(2, self.lag, state.shape[1])
        signal = np.empty((network.weights.shape[1], state.shape[1]))
        discharge = np.empty((len(weather), state.shape[1]))
        for step, now in enumerate(weather):
            signal[:known], signal[-size:] = now, hidden
            if self.lag:
                signal[known] = (fed[0, -1] - network.mean) / network.deviation
                signal[known + 1] = fed[1, -1]
            gates = network.weights @ signal + network.bias
            opened = 0.5 + 0.5 * np.tanh(0.5 * gates)
            new = np.tanh(gates[2 * size : 3 * size])
            cell[:] = opened[size : 2 * size] * cell + opened[:size] * new
            hidden[:] = opened[3 * size :] * np.tanh(cell)
            flow = network.mean + network.deviation * (network.head @ hidden + network.head_bias)
            discharge[step] = flow
            if self.lag:
                fed[:, 1:] = fed[:, :-1].copy()
                fed[0, 0], fed[1, 0] = flow, 0
        return np.maximum(discharge, 0)
