"""What an assimilator is given, and what it yields."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from pydantic import Field

from hydroda.arrays import Floats, Labelled, Mask
from hydroda.core.forcing import Forcing
from hydroda.models.protocol import Model, ModelOptions
from hydroda.options import Method, Options
from hydroda.randomness import RandomStreams
from hydroda.scores.metrics import MetricName


@dataclass
class Ensemble:
    """The members at the end of `step`, which is -1 before the record. Nothing else is needed to
    go on from here: a method keeps whatever more it must remember in `memory`.

    `discharge[member]` is the flow of that step as the method estimates it: lead 0.
    """

    step: int
    state: Floats
    parameters: Floats
    weights: Floats
    discharge: Floats
    memory: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Setup:
    """One catchment's whole record, as a method may use it.

    `observed[step]` is NaN where there is no flow to see. `parameters[parameter, member]` are the
    calibrated ones. `forcing` drives the model; `weather` is all that the record has. Anything
    learnt is learnt on the `training` steps, and comes back as `fitted`. What happens every n
    steps is counted from the step `anchor`. Assimilation begins at `first_step`.
    """

    model: Model
    parameters: Floats
    forcing: Forcing
    observed: Floats
    step_days: float
    streams: RandomStreams
    training: Mask
    weather: Mapping[str, Floats] = field(default_factory=dict)
    fitted: Mapping[str, Labelled] = field(default_factory=dict)
    anchor: int = 0
    first_step: int = 0

    @property
    def members(self) -> int:
        return self.parameters.shape[1]


@dataclass(frozen=True)
class Candidate:
    """One way to fit a method. `settings` place it among the others, when there is a choice."""

    fitted: Mapping[str, Labelled] = field(default_factory=dict)
    settings: Mapping[str, int] = field(default_factory=dict)


class Criterion(Options):
    """How the pipeline chooses among candidates, on the validation period."""

    metric: MetricName = Field(default="crps", description="The score to choose by.")
    lead: int = Field(default=1, ge=0, le=10_000, description="The lead at which it is taken.")


class Assimilator(Method):
    """An assimilator's options, with its algorithm."""

    assimilates: ClassVar[bool] = True
    # Whether all members take the best parameter set, when a calibrator gives many.
    best_parameters_only: ClassVar[bool] = False
    updates_parameters: ClassVar[bool] = False
    # Options that `fit` does not read, so that runs which differ in them can share its result.
    unused_in_fit: ClassVar[frozenset[str]] = frozenset()

    @property
    def learns(self) -> bool:
        return type(self).fit is not Assimilator.fit

    @property
    def weather_needed(self) -> tuple[str, ...]:
        """Weather that the method reads, whether or not the model does."""
        return ()

    @property
    def criterion(self) -> Criterion | None:
        """Set if `fit` yields several candidates."""
        return None

    def model_for(self, model: ModelOptions) -> ModelOptions:
        """The model to calibrate and run, if the method needs its own form of the one chosen."""
        return model

    def is_deterministic(self, model: ModelOptions) -> bool:
        """If so it gets a member for each of the calibrator's sets, and no more."""
        return False

    def fit(self, setup: Setup) -> Iterator[Candidate]:
        """Learn from the training steps, before any assimilation."""
        yield Candidate()

    def check(self, model: Model) -> None:
        """Raise `OptionError`, with the reason, if the method cannot work with this model."""

    def unused_options(self, model: Model, first_step: int) -> dict[str, str]:
        """The options that cannot act, each with the reason. A user who changed one is warned.

        Args:
            model: The model that the method runs.
            first_step: The step at which assimilation begins.
        """
        return {}

    def start(self, setup: Setup) -> Ensemble:
        parameters = setup.parameters.copy()
        state = setup.model.initial_state(parameters)
        weights = np.full(setup.members, 1 / setup.members)
        return Ensemble(-1, state, parameters, weights, np.zeros(setup.members))

    @abstractmethod
    def assimilate(
        self, setup: Setup, ensemble: Ensemble, stops: Sequence[int]
    ) -> Iterator[Ensemble]:
        """Go on from `ensemble`, and yield it at each of the rising steps `stops`.

        What is yielded at a step may depend on observations up to that step only, and not on
        which other stops were asked for. It is valid until the next is drawn, so a method may
        work in place.
        """
