"""Training one network on many catchments (Kratzert et al. 2019; Nearing et al. 2022)."""

from collections.abc import Iterable, Mapping, Sequence
from math import cos, pi
from typing import Annotated, Any, ClassVar, Literal, Self, cast

import numpy as np
from pydantic import Field, model_validator

from hydroda.arrays import Labelled
from hydroda.calibration.protocol import Calibration, CalibrationProblem, Calibrator, Checkpoint
from hydroda.errors import ConfigError, OptionError
from hydroda.models.lstm import LSTMModel, require_torch
from hydroda.randomness import RandomStreams

Rate = Annotated[float, Field(gt=0, le=1)]


class Adam(Calibrator):
    """Gradient descent with Adam (Kingma and Ba 2015), the calibrator of the model `lstm`.

    It trains one network on the calibration periods of all the run's catchments at once, as in
    Kratzert et al. (2019).
    """

    name: str = "adam"
    unused_in_train: ClassVar[frozenset[str]] = frozenset({"networks"})
    epochs: int = Field(default=50, ge=1, description="Passes over the calibration periods.")
    sequence_length: int = Field(default=220, ge=1, le=100_000, description="Steps in a window.")
    loss_steps: int = Field(
        default=150,
        ge=1,
        description="The last steps of a window, which are scored. 1 as published.",
    )
    start: Literal["carried", "zero"] = Field(
        default="carried",
        description="A window starts from the state that the network reaches there, run through "
        "the record, or as published from zero.",
    )
    batch: int = Field(default=16, ge=1, le=100_000, description="Windows in a batch.")
    learning_rate: Rate | dict[int, Rate] = Field(
        default=0.01,
        description="A rate that falls to zero along a cosine; or rates by the epochs done, as "
        "`{0: 0.001, 10: 0.0005}`.",
    )
    loss: Literal["nse", "mse"] = Field(
        default="nse",
        description="`nse` divides errors by each catchment's standard deviation plus "
        "0.1 mm a day.",
    )
    clip: float = Field(default=1, gt=0, description="Gradients are clipped to this norm.")
    target_noise: float = Field(
        default=0.005, ge=0, le=1, description="Relative noise on the target flows."
    )
    forget_bias: float = Field(default=3, description="The forget gate's initial bias.")
    dropout: float = Field(
        default=0.25,
        ge=0,
        lt=1,
        description="The share of the hidden state dropped before the output layer.",
    )
    weight_decay: float = Field(
        default=0.1, ge=0, le=10, description="Decoupled weight decay, as in AdamW. 0 as published."
    )
    networks: int = Field(
        default=1,
        ge=1,
        le=100,
        description="Networks with different seeds. Members take them in turn; the open loop takes "
        "the first.",
    )
    folds: int | None = Field(
        default=None,
        ge=2,
        description="Split the catchments in this many groups, each run by networks that never saw "
        "it.",
    )
    device: str = Field(
        default="cpu",
        description="A PyTorch device, such as `cuda`. Others may not be reproducible.",
    )
    threads: int = Field(
        default=1, ge=1, description="CPU threads for each network. Results depend on their number."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.loss_steps > self.sequence_length:
            raise OptionError(
                f"`loss_steps`, {self.loss_steps}, cannot exceed it.", ("sequence_length",)
            )
        if isinstance(self.learning_rate, dict) and min(self.learning_rate, default=1) != 0:
            raise OptionError("give the rate of the first epoch, under 0.", ("learning_rate",))
        return self

    @property
    def pooled_fits(self) -> int:
        return self.networks

    @property
    def libraries(self) -> tuple[str, ...]:
        return ("torch",)

    def check(self, problem: CalibrationProblem) -> None:
        require_torch()
        if (
            self.folds
            and isinstance(problem.model, LSTMModel)
            and problem.model.options.flow_scaling != "pooled"
        ):
            raise OptionError(
                "a catchment that is left out may not lend its flows to the scaling. Set "
                "`flow_scaling: pooled` on the model.",
                ("folds",),
            )
        if self.device != "cpu":
            from hydroda.calibration.adam.training import check_device

            check_device(self.device)

    def unused_options(self) -> dict[str, str]:
        rates = self.learning_rate if isinstance(self.learning_rate, dict) else {}
        return {
            f"learning_rate.{done}": f"training ends after {self.epochs} epochs"
            for done in rates
            if done >= self.epochs
        }

    def pool_for(self, catchment: str, every: Sequence[str], streams: RandomStreams) -> list[str]:
        if not self.folds:
            return sorted(every)
        if self.folds > len(every):
            raise ConfigError(
                f"`folds`: {self.folds} folds need as many catchments; there are {len(every)}."
            )
        order = streams.generator("folds").permutation(sorted(every)).tolist()
        own_fold = order[order.index(catchment) % self.folds :: self.folds]
        return sorted(set(order) - set(own_fold))

    def rate(self, epoch: int) -> float:
        """The learning rate of an epoch, counted from 0."""
        if isinstance(self.learning_rate, dict):
            return self.learning_rate[max(done for done in self.learning_rate if done <= epoch)]
        return self.learning_rate * (1 + cos(pi * epoch / self.epochs)) / 2

    def _training(self, problems: Iterable[CalibrationProblem], streams: RandomStreams) -> Any:
        from hydroda.calibration.adam.training import Hyperparameters, Training  # imports PyTorch

        rates = [self.rate(epoch) for epoch in range(self.epochs)]
        settings = {name: value for name, value in self if name in Hyperparameters._fields}
        return Training(Hyperparameters(rates, **settings), problems, streams)

    def train(
        self, problems: Iterable[CalibrationProblem], streams: RandomStreams, checkpoint: Checkpoint
    ) -> Mapping[str, Labelled]:
        return self._training(problems, streams).run(checkpoint)

    def calibrate(self, problem: CalibrationProblem, streams: RandomStreams) -> Calibration:
        sets = np.arange(self.networks, dtype=float)[None]
        simulated = problem.simulate(sets[:, :1].copy())[:, 0]
        beats_mean = np.nanmean((simulated - problem.observed) ** 2) <= np.nanvar(problem.observed)
        # A network is not judged on a catchment that it never saw, or without its lagged flows.
        if beats_mean or self.folds or cast(LSTMModel, problem.model).lag:
            return Calibration(sets[:, 0], sets)
        warning = (
            "run through the record, the network is worse than the mean flow in the calibration "
            "period. Train it longer, or with `start: carried`."
        )
        return Calibration(sets[:, 0], sets, warnings=(warning,))
