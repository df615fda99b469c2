"""The particle filter: sequential importance resampling (Gordon et al. 1993)."""

from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from hydroda.arrays import Floats, Ints
from hydroda.assimilation.density import Kernels
from hydroda.assimilation.filters.cycle import Filter
from hydroda.assimilation.lagged import InitialLag, lag_members, unused_lag
from hydroda.assimilation.limits import OpenLoopLimits
from hydroda.assimilation.protocol import Ensemble, Setup
from hydroda.compiled import kernel
from hydroda.models.protocol import Model


class ParticleFilter(Filter):
    """Particle filter (Gordon et al. 1993): members are weighted by the flow's likelihood, and
    resampled whole. Lead 0 is each member's own flow, with its new weight.
    """

    name: str = "particle_filter"
    # It can only select, so errors in stores that the flow hardly shows would pile up.
    slow_noise: ClassVar[float] = 0.5
    threshold: float = Field(
        default=0.8,
        ge=0,
        le=1,
        description="Resample when the effective share of members is below this.",
    )
    resampling: Literal["systematic", "multinomial"] = Field(
        default="systematic", description="`systematic` adds less sampling noise."
    )
    regularisation: float = Field(
        default=0.0,
        ge=0,
        le=3,
        description="Gaussian noise on the resampled stores, in units of Silverman's bandwidth.",
    )
    initial_lag: InitialLag = 0

    def unused_options(self, model: Model, first_step: int) -> dict[str, str]:
        reasons = super().unused_options(model, first_step) | unused_lag(first_step)
        if not self.threshold:
            never = "with a `threshold` of 0 the members are never resampled"
            reasons |= {"resampling": never, "regularisation": never}
        return reasons

    def start(self, setup: Setup) -> Ensemble:
        ensemble = super().start(setup)
        ensemble.memory["log_weights"] = np.zeros(setup.members)
        return ensemble

    def assimilate(
        self, setup: Setup, ensemble: Ensemble, stops: Sequence[int]
    ) -> Iterator[Ensemble]:
        lag_members(setup, ensemble, self.initial_lag)
        return super().assimilate(setup, ensemble, stops)

    def updater(self, setup: Setup) -> Callable[[Ensemble, float, float], None]:
        model, members, systematic = setup.model, setup.members, self.resampling == "systematic"
        draws = setup.streams.draws(
            "resampling", (1 if systematic else members,), np.random.Generator.random
        )
        rows = model.rows(model.stores)
        limits = (
            OpenLoopLimits(setup) if self.regularisation and "snowpack" in model.stores else None
        )
        alike = (setup.parameters == setup.parameters[:, :1]).all()

        def update(ensemble: Ensemble, observed: float, error: float) -> None:
            logs, step = ensemble.memory["log_weights"], ensemble.step
            effective = _reweigh(logs, ensemble.weights, ensemble.discharge, observed, error)
            if effective >= self.threshold * members:
                return
            chosen = resample(ensemble.weights, draws.at(step))
            before = ensemble.state
            ensemble.state = before.take(chosen, axis=1)
            ensemble.discharge = ensemble.discharge[chosen]
            if not alike:
                ensemble.parameters = ensemble.parameters.take(chosen, axis=1)
            if self.regularisation:
                # Where one member took all the weight, the others still say how wide to scatter.
                weights = ensemble.weights if effective > 2 else np.full(members, 1 / members)
                rng = setup.streams.generator("regularisation", setup.streams.origin + step)
                noise = Kernels(before[rows], weights, full=True).noise(members, rng)
                ensemble.state[rows] += self.regularisation * noise
                if limits:  # the flow does not weed out wrong snow, so its scatter would compound
                    limits.confine_snow(ensemble.state, before.take(chosen, axis=1), step)
                ensemble.state.clip(*model.state_bounds(ensemble.parameters), out=ensemble.state)
            logs[:], ensemble.weights[:] = 0, 1 / members

        return update


@kernel
def _reweigh(
    logs: Floats, weights: Floats, discharge: Floats, observed: float, error: float
) -> float:
    """Update both forms of the weights in place, and return the effective number of members."""
    for m in range(len(logs)):
        logs[m] -= 0.5 * ((discharge[m] - observed) / error) ** 2
    top, total, squares = logs.max(), 0.0, 0.0
    for m in range(len(logs)):
        logs[m] -= top
        weights[m] = np.exp(logs[m])
        total, squares = total + weights[m], squares + weights[m] ** 2
    for m in range(len(logs)):
        weights[m] /= total
    return total**2 / squares


@kernel
def resample(weights: Floats, uniform: Floats) -> Ints:
    """Systematic with one uniform number; multinomial with one for each member."""
    cumulated, count = weights.cumsum(), len(weights)
    if len(uniform) > 1:
        return np.searchsorted(cumulated[:-1], uniform * cumulated[-1], side="right")
    chosen, member = np.empty(count, np.int64), 0
    for place in range(count):
        level = (place + uniform[0]) / count * cumulated[-1]
        while member < count - 1 and cumulated[member] <= level:
            member += 1
        chosen[place] = member
    return chosen
