"""The cycle that sequential methods share: add noise, advance, update."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from math import isnan
from typing import ClassVar

from pydantic import Field

from hydroda.assimilation.noise import ForcingNoise, Fraction, Noise, state_errors
from hydroda.assimilation.protocol import Assimilator, Ensemble, Setup
from hydroda.models.protocol import Model
from hydroda.options import Options

Update = Callable[[Ensemble, float], None]


class NoisyEnsemble(Assimilator):
    """Members that differ by their noise."""

    slow_noise: ClassVar[float] = 1.0
    forcing_noise: ForcingNoise = Field(
        default_factory=ForcingNoise, description="Errors of the weather."
    )
    state_noise: dict[str, Fraction] | Fraction | None = Field(
        default=None,
        description="Relative error that a state gains in a day: by state, as `{routing: 0.1}`, "
        "or one number for all stores. Default: the model's own.",
    )

    def check(self, model: Model) -> None:
        state_errors(model, self.state_noise)

    def unused_options(self, model: Model, first_step: int) -> dict[str, str]:
        return {
            f"forcing_noise.{name}": f"the model is not driven by the record's {name}"
            for name in ForcingNoise.model_fields
            if getattr(self.forcing_noise, name) and name not in model.drivers
        }

    def cycle(
        self, setup: Setup, ensemble: Ensemble, stops: Sequence[int], update: Update
    ) -> Iterator[Ensemble]:
        model, observed = setup.model, setup.observed.tolist()
        noise = Noise(
            setup, self.forcing_noise, state_errors(model, self.state_noise, self.slow_noise)
        )
        parameters = None
        for stop in stops:
            for step in range(ensemble.step + 1, stop + 1):
                if ensemble.parameters is not parameters:  # at first, and after resampling
                    parameters = ensemble.parameters
                    lower, upper = model.state_bounds(parameters)
                noise.perturb(ensemble.state, step, lower, upper)
                predicted = model.advance(ensemble.state, ensemble.parameters, noise.forcing(step))
                ensemble.step, ensemble.discharge = step, predicted[0]
                if not isnan(observed[step]):
                    update(ensemble, observed[step])
            yield ensemble


class ObservationError(Options):
    """What a method assumes of the gauge."""

    observation_noise: Fraction = Field(
        default=0.07, description="Standard deviation of the flow's error, relative to the flow."
    )
    observation_floor: float = Field(
        default=0.001, gt=0, description="The least that standard deviation can be, in mm a day."
    )

    def error_of(self, setup: Setup, observed: float) -> float:
        return max(self.observation_noise * observed, self.observation_floor * setup.step_days)


class Filter(ObservationError, NoisyEnsemble):
    """A method that updates its members with one observation at a time."""

    every: int = Field(
        default=1,
        ge=1,
        description="Update every this many steps, counted from the test period's first.",
    )

    def is_due(self, setup: Setup, step: int) -> bool:
        return (step - setup.anchor) % self.every == 0

    @abstractmethod
    def updater(self, setup: Setup) -> Callable[[Ensemble, float, float], None]:
        """A function that updates an ensemble in place, given the flow and its error."""

    def assimilate(
        self, setup: Setup, ensemble: Ensemble, stops: Sequence[int]
    ) -> Iterator[Ensemble]:
        analyse = self.updater(setup)

        def update(ensemble: Ensemble, observed: float) -> None:
            if self.is_due(setup, ensemble.step):
                analyse(ensemble, observed, self.error_of(setup, observed))

        return self.cycle(setup, ensemble, stops, update)
