"""Neural state assimilation (Boucher et al. 2020): what `elm` and `mlp` share.

Networks learn the open loop's stores from its own flow, and are then fed the observed flow.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import isnan
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from hydroda.arrays import Floats, Labelled
from hydroda.assimilation.limits import SNOW_FACTOR
from hydroda.assimilation.neural.features import LONGEST_LAG, InputName, OpenLoopRecord, positions
from hydroda.assimilation.neural.information import select_inputs
from hydroda.assimilation.neural.scaling import Scaling
from hydroda.assimilation.noise import Fraction
from hydroda.assimilation.protocol import Assimilator, Candidate, Criterion, Ensemble, Setup
from hydroda.errors import DataError, OptionError
from hydroda.models.protocol import Model
from hydroda.options import OneOrMany, Options, switch

_FEWEST_SAMPLES = 50
_SELECTION_SAMPLES = 1500  # the estimator's cost grows as their square


@dataclass(frozen=True)
class Networks:
    """One hidden layer each. A last input, and a last neuron, of constant 1 carry the biases."""

    hidden: Floats  # [member, neuron, input + 1]
    output: Floats  # [member, target, neuron + 1]

    def arrays(self) -> dict[str, Labelled]:
        hidden = ("member", "neuron", "input_and_bias")
        output = ("member", "target", "neuron_and_bias")
        return {
            "hidden_weights": Labelled(hidden, self.hidden, "weights of the hidden layer"),
            "output_weights": Labelled(output, self.output, "weights of the output layer"),
        }


def with_bias(inputs: Floats) -> Floats:
    return np.vstack([inputs, np.ones((1, inputs.shape[1]), dtype=inputs.dtype)])


class Selection(Options):
    """The forward search for inputs, when none are listed."""

    most: int = Field(default=8, ge=1, le=48, description="The most inputs to choose.")
    least_gain: float = Field(
        default=0.02, ge=0, description="Stop when the best input adds less information, in nats."
    )


class Search(Criterion):
    """The choice of an architecture on the validation period."""

    neurons: OneOrMany[int] | None = Field(
        default=None, description="The sizes to try. Default: 1 to 3·inputs + 1."
    )

    @field_validator("neurons", "epochs", check_fields=False)
    @classmethod
    def _rising(cls, counts: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if counts and not 1 <= min(counts) <= max(counts) <= 1000:
            raise ValueError("each must lie between 1 and 1000.")
        return counts and tuple(sorted(set(counts)))


class NeuralAssimilator(Assimilator):
    best_parameters_only: ClassVar[bool] = True
    charts = "hydroda.assimilation.neural.charts:search_charts"
    unused_in_fit: ClassVar[frozenset[str]] = frozenset({"observation_noise", "anchored"})

    neurons: int
    inputs: OneOrMany[InputName] | None = Field(
        default=None,
        description="As `[discharge_0, temperature_1, vertical_inflow_3]`, with lags in steps. "
        "Default: chosen by conditional mutual information.",
    )
    selection: Selection = Field(default_factory=Selection, description="How inputs are chosen.")
    states: OneOrMany[str] | None = Field(
        default=None,
        description="The states to estimate. Default: the model's stores, without `snowpack`.",
    )
    transform: Literal["none", "log"] = Field(
        default="log", description="Whether the networks see the logarithm of flow and inflow."
    )
    bounded: bool = Field(
        default=True,
        description="Learn states on a scale that cannot leave their bounds; otherwise clip them.",
    )
    observation_noise: Fraction = Field(
        default=0.08,
        description="Relative error of the observed flows, drawn for each member. 0 as published.",
    )
    anchored: bool = Field(
        default=True,
        description="Take off the error that the networks make on the open loop at the same step. "
        "False as published.",
    )
    search: Search | None = Field(
        default=None, description="`true`, or its settings, to choose the architecture."
    )

    @field_validator("search", mode="before")
    @classmethod
    def _switch(cls, given: Any) -> Any:
        return switch(given)

    @field_validator("inputs")
    @classmethod
    def _with_a_flow(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if names and not any(name.startswith("discharge") for name in names):
            raise ValueError("without a discharge among them, nothing would be assimilated.")
        return names and tuple(dict.fromkeys(names))

    @abstractmethod
    def train(
        self, inputs: Floats, targets: Floats, neurons: int, setup: Setup
    ) -> Iterator[tuple[dict[str, int], Networks]]:
        """Networks from standardised `[variable, sample]`, with their own settings."""

    @staticmethod
    @abstractmethod
    def activation(signal: Floats) -> Floats: ...

    def teacher(
        self, setup: Setup, record: OpenLoopRecord, scaling: Scaling
    ) -> Callable[[Ensemble], Floats] | None:
        """For networks that go on learning: called at every step, it gives the output weights."""
        return None

    @property
    def criterion(self) -> Criterion | None:
        return self.search

    @property
    def weather_needed(self) -> tuple[str, ...]:
        used = any(name.startswith("temperature") for name in self.inputs or ())
        return ("temperature",) if used else ()

    @property
    def optional_weather(self) -> tuple[str, ...]:
        return ("precipitation",) if self.inputs else ("precipitation", "temperature")

    def check(self, model: Model) -> None:
        if not model.conceptual:
            raise OptionError("it estimates stores of water, and this model has none.")
        model.check_states(self.states or (), "states")

    def unused_options(self, model: Model, first_step: int) -> dict[str, str]:
        reasons = {"selection": "`inputs` lists them"} if self.inputs else {}
        for option in ("neurons", "epochs"):
            if hasattr(self.search, option):
                reasons[option] = f"`search` chooses among `search.{option}`"
        return reasons

    def targets(self, model: Model) -> list[int]:
        wanted = self.states or [name for name in model.stores if name != "snowpack"]
        return [index for index, variable in enumerate(model.states) if variable.name in wanted]

    def fit(self, setup: Setup) -> Iterator[Candidate]:
        model, record = setup.model, OpenLoopRecord.run(setup)
        steps = np.flatnonzero(setup.training)
        if len(steps) < _FEWEST_SAMPLES:
            raise DataError(
                f"{len(steps)} steps are too few to train on; {_FEWEST_SAMPLES} are needed."
            )
        rows = self.targets(model)
        names, kept = self._choose_inputs(setup, record, record.states[rows])
        inputs = record.lagged(names, steps)
        targets = record.states[rows][:, steps]

        # A hundredth of the mean flow keeps zero finite. Inflow is mostly zero, and takes its mean.
        means = np.maximum(record.series[:, steps].mean(axis=1), 1e-9)
        offsets = means * [0.01, np.nan, 1] * (1 if self.transform == "log" else np.nan)
        lower, upper = (
            model.totals(bound)[rows, :1] for bound in model.state_bounds(setup.parameters)
        )
        scaling = Scaling.learn(
            inputs, offsets[positions(names)[0], None], targets, (lower, upper), self.bounded
        )
        kept |= scaling.arrays() | {
            "input": Labelled(("input",), np.array(names), "input and its lag in steps"),
            "target": Labelled(
                ("target",), np.array([model.states[i].name for i in rows]), "state"
            ),
        }

        sizes: Sequence[int] = [self.neurons]
        if self.search:
            sizes = self.search.neurons or range(1, 3 * len(names) + 2)
        x = with_bias(scaling.inputs(inputs))
        y = scaling.targets(targets)
        for neurons in sizes:
            for settings, networks in self.train(x, y, neurons, setup):
                yield Candidate(kept | networks.arrays(), {"neurons": neurons} | settings)

    def _choose_inputs(
        self, setup: Setup, record: OpenLoopRecord, targets: Floats
    ) -> tuple[list[str], dict[str, Labelled]]:
        if self.inputs:
            return list(self.inputs), {}
        # A fixed seed, so that every method and every run of an ensemble gets the same inputs.
        rng = np.random.default_rng(0)
        steps = np.flatnonzero(setup.training)
        steps = steps[:: -(-len(steps) // _SELECTION_SAMPLES)]
        names = record.candidates(setup.training)
        if "discharge_0" not in names:
            raise DataError(
                "the open loop's flow never changes, so there is nothing to learn from."
            )
        # The latest flow comes first whatever it adds: it is what there is to assimilate.
        limits = (self.selection.most, self.selection.least_gain)
        chosen, gains = select_inputs(
            record.lagged(names, steps), targets[:, steps], rng, 0, *limits
        )
        meaning = "information that the input added to those before it, in nats"
        kept = {"input_gain": Labelled(("input",), np.array(gains), meaning)}
        return [names[row] for row in chosen], kept

    def start(self, setup: Setup) -> Ensemble:
        ensemble = super().start(setup)
        ensemble.memory["flows"] = np.full(LONGEST_LAG + 1, np.nan)
        return ensemble

    def assimilate(
        self, setup: Setup, ensemble: Ensemble, stops: Sequence[int]
    ) -> Iterator[Ensemble]:
        model = setup.model
        observed = setup.observed.tolist()
        record = OpenLoopRecord.run(setup)
        scaling = Scaling.stored(setup.fitted)
        output = setup.fitted["output_weights"].values
        teach = self.teacher(setup, record, scaling)
        estimate = self._estimator(setup, record, scaling)
        lower, upper = model.state_bounds(ensemble.parameters)
        state, flows = ensemble.state, ensemble.memory["flows"]
        for stop in stops:
            for step in range(ensemble.step + 1, stop + 1):
                forcing = setup.forcing.span(step, step + 1)
                before = state.copy()
                ensemble.step = step
                ensemble.discharge = model.advance(state, ensemble.parameters, forcing)[0]
                latest = ensemble.discharge.mean() if isnan(observed[step]) else observed[step]
                if isnan(flows[0]):  # the first step: before it, only the open loop is known
                    flows[:] = record.series[0, np.maximum(step - 1 - np.arange(len(flows)), 0)]
                flows[1:], flows[0] = flows[:-1], latest
                output = teach(ensemble) if teach else output
                if isnan(observed[step]):
                    continue
                before -= state
                estimate(ensemble, output)
                if step == stop:
                    # Lead 0: the step again, from its start moved as the update moved its end.
                    moved = np.minimum(np.maximum(before + state, lower), upper)
                    ensemble.discharge = model.advance(moved, ensemble.parameters, forcing)[0]
            yield ensemble

    def _estimator(
        self, setup: Setup, record: OpenLoopRecord, scaling: Scaling
    ) -> Callable[[Ensemble, Floats], None]:
        """A function that replaces each member's stores by its network's estimate."""
        model, hidden = setup.model, setup.fitted["hidden_weights"].values
        series, lags = positions(setup.fitted["input"].values.tolist())
        of_flow, flow_lags = series == 0, lags[series == 0]
        record_flow = record.series[0, setup.training].max()
        names = setup.fitted["target"].values.tolist()
        variables = [(each, model.rows([each.name])) for each in model.states if each.name in names]
        lower, upper = model.state_bounds(setup.parameters)
        truth = record.states[self.targets(model)]
        simulated = record.lagged(setup.fitted["input"].values.tolist(), np.arange(truth.shape[1]))
        size = self.observation_noise
        factors = setup.streams.draws(
            "observation", (setup.members,), lambda rng, shape: rng.lognormal(0, size, shape)
        )

        def respond(inputs: Floats, output: Floats) -> Floats:
            """`[target, member]` from `[input, member]`, or from one column for all."""
            signal = (hidden[..., :-1] @ scaling.inputs(inputs).T[..., None]) + hidden[..., -1:]
            outputs = output[..., :-1] @ self.activation(signal) + output[..., -1:]
            return scaling.states(outputs[..., 0].T)

        def estimate(ensemble: Ensemble, output: Floats) -> None:
            step, flows = ensemble.step, ensemble.memory["flows"]
            inputs = np.repeat(simulated[:, step, None], setup.members, axis=1)
            inputs[of_flow] = flows[flow_lags, None] * factors.at(step)
            states = respond(inputs, output)
            if self.anchored:
                on_open_loop = respond(simulated[:, step, None], output).mean(1, keepdims=True)
                states += truth[:, step, None] - on_open_loop
                states = np.minimum(np.maximum(states, scaling.target_lower), scaling.target_upper)
            for (variable, rows), new, usual in zip(variables, states, truth[:, step], strict=True):
                if variable.name == "snowpack":
                    new = new.clip(usual / SNOW_FACTOR, usual * SNOW_FACTOR)
                own = slice(rows[0], rows[-1] + 1)
                old = np.broadcast_to(variable.share, variable.size) @ ensemble.state[own]
                if flows[0] > record_flow:
                    # The networks never saw such a flood, and may not drain the model for it.
                    new = np.maximum(new, old)
                if len(rows) == 1 and variable.name != "snowpack":
                    ensemble.state[own] = new / np.sum(variable.share)
                else:
                    # Rows keep their pattern, so a network makes no snow where there is none.
                    factor = np.divide(new, old, out=np.ones_like(new), where=np.abs(old) > 1e-3)
                    scaled = ensemble.state[own] * factor
                    ensemble.state[own] = scaled.clip(lower[own], upper[own])

        return estimate
