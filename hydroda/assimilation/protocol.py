"""What an assimilator is given, and what it yields."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from hydroda.arrays import Floats
from hydroda.catchments.catchment import Forcing
from hydroda.models.protocol import Model
from hydroda.options import Method
from hydroda.randomness import Streams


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
    calibrated ones. What happens every n steps is counted from the step `anchor`.
    """

    model: Model
    parameters: Floats
    forcing: Forcing
    observed: Floats
    step_days: float
    streams: Streams
    anchor: int = 0

    @property
    def members(self) -> int:
        return self.parameters.shape[1]


class Assimilator(Method):
    """An assimilator's options, with its algorithm."""

    assimilates: ClassVar[bool] = True

    def check(self, model: Model) -> None:
        """Raise `OptionError`, with the reason, if the method cannot work with this model."""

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
