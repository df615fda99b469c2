"""OPTIMISTS (Hernández and Liang 2018): particles ranked on several objectives over a window."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from hydroda.arrays import Floats, Ints
from hydroda.assimilation.density import Kernels
from hydroda.assimilation.filters.cycle import NoisyEnsemble
from hydroda.assimilation.lagged import InitialLag, lag_members, unused_lag
from hydroda.assimilation.limits import OpenLoopLimits
from hydroda.assimilation.noise import Noise, state_errors
from hydroda.assimilation.protocol import Ensemble, Setup
from hydroda.assimilation.windows import window_cycle
from hydroda.errors import OptionError
from hydroda.models.protocol import Model
from hydroda.optimisation.evolution import GIVEN, propose
from hydroda.optimisation.sorting import best_first, pareto_ranks
from hydroda.options import OneOrMany
from hydroda.scores.metrics import deterministic_name, metric


def _objective(name: str) -> str:
    if name.lower() == "likelihood":
        return "likelihood"
    return deterministic_name(name, ["likelihood"])


class Optimists(NoisyEnsemble):
    """OPTIMISTS (Hernández and Liang 2018), a hybrid of particle filter and variational method.
    Its n is `ensemble_size`. Lead 0 is each particle's flow at the window's last step.
    """

    name: str = "optimists"
    window: int = Field(default=3, ge=1, description="Δt: the steps assimilated together.")
    objectives: OneOrMany[Annotated[str, AfterValidator(_objective)]] = Field(
        default=("mae", "likelihood"),
        description="One to three: deterministic metrics over the window, and `likelihood`, of a "
        "particle's first state under the previous distribution.",
    )
    root_weight: float = Field(
        default=0.95,
        ge=0,
        le=1,
        description="w_root: the weight of the particles that go on unchanged.",
    )
    sampled: float = Field(
        default=1.0,
        ge=0,
        le=1,
        description="p_samp: the share of particles drawn or sampled. The rest are evolved.",
    )
    kernels: Literal["diagonal", "full"] = Field(
        default="diagonal", description="D-class, or F-class, which keeps the states' correlations."
    )
    offspring: int = Field(default=25, ge=1, description="n_evo: the particles evolved at a time.")
    greed: float = Field(
        default=0.8, ge=0, le=1, description="g: 0 weighs all fronts alike, and 1 only the first."
    )
    states: OneOrMany[str] | None = Field(
        default=None,
        description="The state variables to sample and evolve. Default: the model's stores.",
    )
    initial_lag: InitialLag = 0

    @model_validator(mode="after")
    def _usable_objectives(self) -> "Optimists":
        if len(self.objectives) > 3 or set(self.objectives) == {"likelihood"}:
            raise OptionError(
                "give one to three, with a metric of the flow among them.", ("objectives",)
            )
        flows = np.arange(1.0, min(self.window, 1000) + 1)
        for name in set(self.objectives) - {"likelihood"}:
            if np.isnan(metric(name).of_series(flows, flows, 1)):
                raise OptionError(
                    f"{name} is not defined over a window of {self.window} steps.", ("objectives",)
                )
        return self

    def check(self, model: Model) -> None:
        super().check(model)
        model.check_states(self.states or (), "states")

    def unused_options(self, model: Model, first_step: int) -> dict[str, str]:
        reasons = super().unused_options(model, first_step) | unused_lag(first_step)
        if self.sampled == 1:
            reasons["offspring"] = "with `sampled: 1` no particle is evolved"
        if self.sampled == 0:
            reasons["root_weight"] = "with `sampled: 0` every particle is evolved"
            if "likelihood" not in self.objectives:
                reasons["kernels"] = "nothing is sampled, and `likelihood` is not an objective"
        return reasons

    def assimilate(
        self, setup: Setup, ensemble: Ensemble, stops: Sequence[int]
    ) -> Iterator[Ensemble]:
        lag_members(setup, ensemble, self.initial_lag)
        return window_cycle(setup, ensemble, stops, self.window, _Analysis(self, setup))


def rank_weights(ranks: Ints, greed: float) -> Floats:
    if greed in (0, 1):
        weights = np.ones(len(ranks)) if greed == 0 else (ranks == 1).astype(float)
    else:
        sigma = ranks.max() * (0.1 + 9.9 * (1 - greed) ** 5)
        weights = np.exp(-0.5 * ((ranks - 1) / sigma) ** 2)
    return weights / weights.sum()


class _Analysis:
    """The paper's seven steps, over one window."""

    def __init__(self, options: Optimists, setup: Setup) -> None:
        self._options, self._setup, model = options, setup, setup.model
        self._rows = np.array(model.rows(options.states or model.stores))
        self._noise = Noise(setup, options.forcing_noise, state_errors(model, options.state_noise))
        self._limits = OpenLoopLimits(setup, options.window)
        self._metrics = [metric(name) for name in options.objectives if name != "likelihood"]

    def __call__(self, source: Ensemble, stop: int) -> Ensemble:
        options, setup, rows, model = self._options, self._setup, self._rows, self._setup.model
        start, size = source.step + 1, setup.members
        observed = setup.observed[start : stop + 1]
        weather = self._noise.forcing_over(start, stop + 1)
        if np.isnan(observed).all():
            state = source.state.copy()
            self._noise.perturb(state, start, *model.state_bounds(source.parameters), len(observed))
            flows = model.advance(state, source.parameters, weather)
            return Ensemble(stop, state, source.parameters, source.weights, flows[-1])

        rng = setup.streams.generator("particles", setup.streams.origin + start)
        kernels = Kernels(source.state[rows], source.weights, options.kernels == "full")
        states, parameters, done = self._draw_and_sample(source, kernels, len(observed), rng)
        targets = np.empty_like(states)
        flows = np.empty(size)
        makers = np.full(size, GIVEN)
        losses = np.empty((size, len(options.objectives)))
        batch = slice(done)
        while True:
            own, target = parameters[:, batch].copy(), states[:, batch].copy()
            target.clip(*model.state_bounds(own), out=target)
            states[:, batch] = target
            simulated = model.advance(target, own, weather.of_members(batch))
            targets[:, batch], flows[batch] = target, simulated[-1]
            losses[batch] = self._evaluate(simulated, observed, kernels, states[rows, batch])
            if (done := batch.stop) == size:
                weights = rank_weights(pareto_ranks(losses), options.greed)
                return Ensemble(stop, targets, parameters, weights, flows)
            batch = slice(done, min(done + options.offspring, size))
            pool = best_first(losses[:done])[: max(2 * options.offspring, 4)]
            new = propose(
                states[np.ix_(rows, pool)],
                losses[pool],
                makers[pool],
                batch.stop - done,
                self._viable(source),
                rng,
            )
            states[:, batch] = states[:, pool[new.parents]]
            parameters[:, batch] = parameters[:, pool[new.parents]]
            states[rows, batch], makers[batch] = new.points, new.makers

    def _draw_and_sample(
        self, source: Ensemble, kernels: Kernels, steps: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats, int]:
        """Every particle's state and parameters, and how many of the first are ready to run."""
        options, size, rows = self._options, self._setup.members, self._rows
        count = round(options.sampled * size)
        order = np.argsort(-source.weights, kind="stable")
        short = source.weights[order].cumsum() - source.weights[order] < options.root_weight - 1e-12
        roots = min(int(short.sum()), count)
        origins = np.append(order[:roots], rng.choice(size, size - roots, p=source.weights))
        states = source.state.take(origins, axis=1)
        parameters = source.parameters.take(origins, axis=1)
        if count:
            states[rows, roots:count] += kernels.noise(count - roots, rng)
        else:  # fully variational: the first generation comes from anywhere
            count = min(max(options.offspring, 2), size)
            states[rows, :count] = rng.uniform(*self._viable(source), (len(rows), count))
        self._noise.perturb(
            states, source.step + 1, *self._setup.model.state_bounds(parameters), steps
        )
        return states, parameters, count

    def _viable(self, source: Ensemble) -> tuple[Floats, Floats]:
        """The states' bounds and, where one has none, twice the particles' largest value, as far
        as the open loop makes that plausible.
        """
        lower, upper = (
            bound[self._rows] for bound in self._setup.model.state_bounds(source.parameters)
        )
        reach = 2 * np.abs(source.state[self._rows]).max(axis=1, keepdims=True)
        reach = np.minimum(reach, self._limits.at(source.step)[self._rows])
        lower = lower.min(axis=1, keepdims=True)
        upper = upper.max(axis=1, keepdims=True)
        return np.where(np.isinf(lower), -reach, lower), np.where(np.isinf(upper), reach, upper)

    def _evaluate(
        self, simulated: Floats, observed: Floats, kernels: Kernels, first: Floats
    ) -> Floats:
        losses = [
            each.loss(each.of_series(simulated, observed, self._setup.step_days))
            for each in self._metrics
        ]
        if "likelihood" in self._options.objectives:
            losses.append(-kernels.likelihood(first))
        return np.transpose(losses)
