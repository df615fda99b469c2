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
    """Raise `OptionError`, saying how to install PyTorch, if it is missing."""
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
    """A long short-term memory network as a rainfall-runoff model (Kratzert et al. 2019).

    One network serves all the run's catchments, which it tells apart by static attributes. The
    calibrator `adam` trains it. It needs PyTorch, from the extra `lstm`.
    """

    name: str = "lstm"
    trainer: ClassVar[str | None] = "adam"
    cells: int = Field(default=64, ge=1, le=4096, description="The number of cell states.")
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
    def flow_feedback(self) -> Feedback | None:
        """How earlier flows are fed to the network; None if they are not."""
        return None

    def build(self, catchment: Catchment, training: Mask) -> "LSTMModel":
        static = self._static_inputs(catchment, training)
        return LSTMModel(self, static, catchment.discharge[training])

    def _static_inputs(self, catchment: Catchment, training: Mask) -> Floats:
        for name in self.inputs:
            if name not in catchment.weather:
                raise DataError(
                    f"for the LSTM's `inputs`, {unknown('variable', name, catchment.weather)}"
                )
        if self.attributes is None:
            return _climate_indices(catchment, training, self.inputs)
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


class AutoregressiveLSTM(LSTM):
    """An LSTM that also takes an earlier flow as an input, as `autoregression` needs."""

    feedback: Feedback

    @property
    def flow_feedback(self) -> Feedback:
        return self.feedback


def _climate_indices(catchment: Catchment, training: Mask, inputs: tuple[str, ...]) -> Floats:
    """Each input's mean, standard deviation and annual harmonic. No flow is used."""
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


class TrainedNetwork:
    """One trained network, specialised to one catchment.

    The standardisation of the inputs and the catchment's static attributes are folded into the
    weights and the bias.

    Attributes:
        weights (Floats): `[4 × cell, input]`. The rows are the input, forget, candidate and output
            gates. The columns are the raw weather, any lagged flow and its flag, and the hidden
            state.
        bias (Floats): `[4 × cell, 1]`.
        head (Floats): The output layer's weights, `[cell]`. With `head_bias` they give the
            standardised flow.
        mean (float): The mean of the flow, in mm per step.
        deviation (float): Its standard deviation.
    """

    def __init__(self, fitted: Mapping[str, Labelled], index: int, model: "LSTMModel") -> None:
        arrays = {
            name.removeprefix("lstm_"): part.values[index].astype(float)
            for name, part in fitted.items()
        }
        # The inputs are the weather, then the static attributes, then any lagged flow and its flag.
        weather_end = len(model.inputs)
        static_end = weather_end + len(model.static)
        input_weights = arrays["input_weights"]
        scaled = input_weights[:, :static_end] / arrays["input_deviation"]
        offset = np.append(np.zeros(weather_end), model.static) - arrays["input_mean"]
        self.weights = np.hstack(
            [scaled[:, :weather_end], input_weights[:, static_end:], arrays["recurrent_weights"]]
        )
        self.bias = (arrays["bias"] + scaled @ offset)[:, None]
        self.head, self.head_bias = arrays["head"][:-1], arrays["head"][-1]
        scale: list[float] = list(model.flow_scale or arrays["flow_scale"])
        self.mean, self.deviation = scale


class LSTMModel(Model):
    """The LSTM for one catchment. It can run once `restored` has given it trained networks.

    Its one parameter says which of those networks a member runs.

    Args:
        options: The network's size and inputs.
        static: The catchment's static attributes, `[attribute]`.
        training_flows: The flows that standardise its output, in mm per step; NaN where missing.
    """

    parameters = (Parameter("network", "1", "the member's network", 0, 0),)
    conceptual = False

    def __init__(self, options: LSTM, static: Floats, training_flows: Floats) -> None:
        self.options = options
        self.inputs = options.inputs
        self.static = static
        self._training_flows = training_flows
        self.cells = options.cells
        self.lag = options.flow_feedback.lag if options.flow_feedback else 0
        self.networks: list[TrainedNetwork] = []
        observed = training_flows[~np.isnan(training_flows)]
        self.flow_scale: tuple[float, float] | None = None
        if options.flow_scaling == "catchment" and observed.size:
            self.flow_scale = float(observed.mean()), float(observed.std()) or 1.0
        self.states = (
            StateVariable("cell", "1", "mean cell state", self.cells, 1 / self.cells, noise=0.03),
            StateVariable("hidden", "1", "mean hidden state", self.cells, 1 / self.cells),
        )
        if lag := self.lag:
            self.states += (
                StateVariable("fed_flow", "mm", "latest flows", lag, 1 / lag, bookkeeping=True),
                StateVariable(
                    "fed_flag", "1", "share of them observed", lag, 1 / lag, bookkeeping=True
                ),
            )

    def restored(self, fitted: Mapping[str, Labelled]) -> "LSTMModel":
        model = LSTMModel(self.options, self.static, self._training_flows)
        weights = {name: part for name, part in fitted.items() if name.startswith("lstm_")}
        model.networks = [
            TrainedNetwork(weights, index, model)
            for index in range(len(weights["lstm_bias"].values))
        ]
        return model

    def initial_state(self, parameters: Floats) -> Floats:
        return np.zeros((2 * self.cells + 2 * self.lag, parameters.shape[1]))

    def state_bounds(self, parameters: Floats) -> tuple[Floats, Floats]:
        upper = self.initial_state(parameters) + np.inf
        upper[self.cells : 2 * self.cells] = 1
        return -upper, upper

    def feed(self, state: Floats, flow: float) -> None:
        """Replace the network's own flow of the step just run by the observed one, in `state`."""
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
            members = parameters[0] == index
            own = state[:, members]
            discharge[:, members] = self._run(self.networks[int(index)], own, weather[..., members])
            state[:, members] = own
        return discharge

    def _run(self, network: TrainedNetwork, state: Floats, weather: Floats) -> Floats:
        size, weather_end = self.cells, weather.shape[1]
        cell = state[:size]
        hidden = state[size : 2 * size]
        fed = state[2 * size :].reshape(
            2, self.lag, state.shape[1]
        )  # flows and flags, newest first
        layer_input = np.empty((network.weights.shape[1], state.shape[1]))
        discharge = np.empty((len(weather), state.shape[1]))
        for step, now in enumerate(weather):
            layer_input[:weather_end], layer_input[-size:] = now, hidden
            if self.lag:
                layer_input[weather_end] = (fed[0, -1] - network.mean) / network.deviation
                layer_input[weather_end + 1] = fed[1, -1]
            gates = network.weights @ layer_input + network.bias
            sigmoid = 0.5 + 0.5 * np.tanh(0.5 * gates)
            input_gate, forget_gate = sigmoid[:size], sigmoid[size : 2 * size]
            output_gate = sigmoid[3 * size :]
            candidate = np.tanh(gates[2 * size : 3 * size])
            cell[:] = forget_gate * cell + input_gate * candidate
            hidden[:] = output_gate * np.tanh(cell)
            flow = network.mean + network.deviation * (network.head @ hidden + network.head_bias)
            discharge[step] = flow
            if self.lag:
                fed[:, 1:] = fed[:, :-1].copy()
                fed[0, 0], fed[1, 0] = flow, 0
        return np.maximum(discharge, 0)
