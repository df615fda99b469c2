"""What a calibrator is given, and what it gives back."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

import numpy as np

from hydroda.arrays import Floats, Labelled
from hydroda.core.catchment import Catchment
from hydroda.models.protocol import Model, ModelOptions
from hydroda.options import Method
from hydroda.randomness import RandomStreams


class CalibrationProblem:
    """A model, the weather from the start of the record, and the calibration period's flows.

    `members` is the number of sets wanted from a calibrator that gives an ensemble.
    `on_runs` is told the number of model runs in each batch, to show progress.
    """

    def __init__(
        self,
        model: Model,
        catchment: Catchment,
        steps: range,
        members: int = 1,
        on_runs: Callable[[int], object] | None = None,
    ) -> None:
        self.members, self._on_runs = members, on_runs
        self.model, self.step_days = model, catchment.step_days
        self.free = [parameter for parameter in model.parameters if not parameter.fixed]
        self.observed = catchment.discharge[steps.start : steps.stop]
        self.forcing = catchment.forcing(model.inputs).span(0, steps.stop)
        self._start = steps.start

    def parameters_at(self, positions: Floats) -> Floats:
        """`[parameter, set]` from positions `[set, free parameter]` in the unit cube."""
        axes = iter(positions.T)
        return np.array(
            [
                np.full(len(positions), float(each.lower)) if each.fixed else each.at(next(axes))
                for each in self.model.parameters
            ]
        ).reshape(-1, len(positions))

    def simulate(self, parameters: Floats) -> Floats:
        """The calibration period's flow for each parameter set: `[time, set]`."""
        if self._on_runs:
            self._on_runs(parameters.shape[1])
        model = self.model.confined_to(parameters)
        state = model.initial_state(parameters)
        return model.advance(state, parameters, self.forcing)[self._start :]


@dataclass(frozen=True)
class Calibration:
    """`best[parameter]` drives the open loop. Members take turns over `sets[parameter, set]`."""

    best: Floats
    sets: Floats
    kept: Mapping[str, Labelled] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def for_members(self, members: int) -> Floats:
        return np.ascontiguousarray(self.sets[:, np.arange(members) % self.sets.shape[1]])


class Checkpoint(Protocol):
    def load(self) -> Mapping[str, Floats] | None:
        """What an interrupted training last saved."""

    def offer(self, snapshot: Callable[[], Mapping[str, Floats]]) -> None:
        """Save it, if that is due."""


class Calibrator(Method):
    """A calibrator's options, with its algorithm."""

    gives_ensemble: ClassVar[bool] = False
    needs_observations: ClassVar[bool] = True
    # Options that `train` does not read, so that runs which differ in them can share its result.
    unused_in_train: ClassVar[frozenset[str]] = frozenset()

    @property
    def batch_size(self) -> int:
        """About the most parameter sets that it simulates at once, to estimate memory."""
        return 256

    def check(self, problem: CalibrationProblem) -> None:
        """Raise `DataError` or `OptionError` if the problem cannot be solved. It must be quick."""

    def unused_options(
        self,
    ) -> dict[str, str]:
        """The options that cannot act, each with the reason. A user who changed one is warned."""
        return {}

    @property
    def pooled_fits(self) -> int:
        """How many times it first trains the model across catchments, by `train`."""
        return 0

    def suits(self, model: ModelOptions) -> bool:
        """Whether it can fit the model: one that is trained across catchments has its own."""
        return model.trainer == (self.name if self.pooled_fits else None)

    def has_work(self, model: Model) -> bool:
        """Whether anything is left to fit, once the user's fixed parameters are applied."""
        return bool(self.pooled_fits) or any(not each.fixed for each in model.parameters)

    @property
    def best_sets(self) -> int:
        """How many of its sets are equally the best: one, or one for each network trained."""
        return max(1, self.pooled_fits)

    def pools(self, catchment: str, every: Sequence[str], seed: int) -> list[list[str]]:
        """For each training across catchments that this one's model needs, the ids it is on."""
        if not self.pooled_fits:
            return []
        ids = self.pool_for(catchment, every, RandomStreams(seed, "", self.name))
        return [ids] * self.pooled_fits

    def pool_for(self, catchment: str, every: Sequence[str], streams: RandomStreams) -> list[str]:
        """The catchments that this one's model is trained on."""
        return sorted(every)

    def train(
        self, problems: Iterable[CalibrationProblem], streams: RandomStreams, checkpoint: Checkpoint
    ) -> Mapping[str, Labelled]:
        """One fit. All are stacked, and given to `Model.restored`."""
        return {}

    @abstractmethod
    def calibrate(self, problem: CalibrationProblem, streams: RandomStreams) -> Calibration: ...
