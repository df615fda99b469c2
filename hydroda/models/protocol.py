"""What calibrators, assimilators and forecasts know of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from hydroda.arrays import Floats, Ints, Labelled, Mask
from hydroda.core.catchment import Catchment
from hydroda.core.forcing import Forcing
from hydroda.core.periods import Split
from hydroda.errors import OptionError, unknown
from hydroda.options import Method
from hydroda.randomness import RandomStreams

Fluxes = dict[str, Floats]


@dataclass(frozen=True)
class Parameter:
    """`lower` and `upper` bound the search, and are equal for a fixed parameter.

    `scale` is the axis on which to search: `asinh` is logarithmic far from zero, and may cross
    it. `limits` are the values beyond which the model has no meaning.
    """

    name: str
    unit: str
    description: str
    lower: float
    upper: float
    scale: Literal["linear", "log", "asinh"] = "linear"
    limits: tuple[float, float] = (-np.inf, np.inf)

    @property
    def fixed(self) -> bool:
        return self.lower == self.upper

    def at(self, position: Floats) -> Floats:
        """The values at positions from 0 to 1 along the search axis."""
        forward, back = _SCALES[self.scale]
        low, high = forward(self.lower), forward(self.upper)
        return back(low + position * (high - low)).clip(self.lower, self.upper)

    def position(self, value: Floats) -> Floats:
        """The inverse of `at`, for a parameter that is not fixed."""
        forward = _SCALES[self.scale][0]
        return (forward(value) - forward(self.lower)) / (forward(self.upper) - forward(self.lower))


_SCALES: dict[str, tuple[np.ufunc, np.ufunc]] = {
    "linear": (np.positive, np.positive),
    "log": (np.log, np.exp),
    "asinh": (np.arcsinh, np.sinh),
}


@dataclass(frozen=True)
class StateVariable:
    """`size` consecutive rows of the state: one store, a unit hydrograph, a row for each band.

    The sum of the rows, each times its `share`, is the value for the whole catchment. `noise` is
    the relative error that filters add in a day, unless they are told otherwise. `bookkeeping`
    is carried along, and may never be updated.
    """

    name: str
    unit: str
    description: str
    size: int = 1
    share: float | tuple[float, ...] = 1.0
    noise: float = 0.0
    bookkeeping: bool = False


class Model(ABC):
    """A model set up for one catchment. It keeps nothing between calls: the state is complete.

    `state[row, member]` and `parameters[parameter, member]` are C-contiguous float64, in the
    order of `states` and `parameters`. `inputs` names the weather that it reads.
    """

    inputs: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    states: tuple[StateVariable, ...]
    conceptual = True  # whether its states are stores of water

    @abstractmethod
    def initial_state(self, parameters: Floats) -> Floats:
        """The state before the first step of the record."""

    @abstractmethod
    def state_bounds(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest state, each `[row, member]`."""

    @abstractmethod
    def advance(
        self, state: Floats, parameters: Floats, forcing: Forcing, fluxes: Fluxes | None = None
    ) -> Floats:
        """Move `state` in place to the end of `forcing`, and return `discharge[time, member]`.

        If `fluxes` is given, put there what else moved, shaped like the discharge: `evaporation`
        and `exchange` (a gain) close the water balance; `vertical_inflow` is rain plus melt.
        """

    def restored(self, fitted: Mapping[str, Labelled]) -> "Model":
        """The same model with what its options' `fit` has learnt."""
        return self

    def confined_to(self, parameters: Floats) -> "Model":
        """The same model for these parameter sets only, which may need a smaller state."""
        return self

    def weather_warnings(self, forcing: Forcing) -> list[str]:
        """What the user must know before trusting its flows under this weather."""
        return []

    def calibration_warnings(self, sets: Floats, forcing: Forcing, split: Split) -> list[str]:
        """Likewise, for the calibrated `sets[parameter, set]` over the whole record."""
        return self.weather_warnings(forcing)

    @property
    def drivers(self) -> tuple[str, ...]:
        """The `inputs` that it responds to: none, if it reads its own weather instead."""
        return self.inputs

    @property
    def stores(self) -> list[str]:
        """The states that methods correct by default: those with noise or, if none has, all."""
        noisy = [variable.name for variable in self.states if variable.noise]
        return noisy or [variable.name for variable in self.states]

    def check_states(self, names: Iterable[str], option: str) -> None:
        """Refuse a name, given under `option`, that is not one of the model's states."""
        valid = [variable.name for variable in self.states if not variable.bookkeeping]
        for name in names:
            if name not in valid:
                raise OptionError(unknown("state", name, valid), (option,))

    def rows(self, names: Sequence[str]) -> list[int]:
        """The rows of the state that hold the named variables."""
        owners = [variable.name for variable in self.states for _ in range(variable.size)]
        return [row for row, owner in enumerate(owners) if owner in names]

    def totals(self, state: Floats) -> Floats:
        """Each state variable's value for the whole catchment: `[variable, member]`."""
        starts, shares = self._layout
        return np.add.reduceat(state * shares, starts)

    @cached_property
    def _layout(self) -> tuple[Ints, Floats]:
        starts = np.cumsum([0] + [variable.size for variable in self.states[:-1]])
        shares = [np.broadcast_to(variable.share, variable.size) for variable in self.states]
        return starts, np.concatenate(shares)[:, None]


@dataclass(frozen=True)
class Fit:
    arrays: Mapping[str, Labelled] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


class ModelOptions(Method):
    """A model's entry in the config."""

    # The only calibrator that can fit it, if it is trained across catchments.
    trainer: ClassVar[str | None] = None
    has_state: ClassVar[bool] = True
    parameters: dict[str, float] = Field(
        default={}, description="Parameters held at a value. The rest are calibrated."
    )
    bounds: dict[str, tuple[float, float]] = Field(
        default={}, description="Search ranges that replace the model's own, as `x1: [50, 2000]`."
    )

    @abstractmethod
    def build(self, catchment: Catchment, training: Mask) -> Model:
        """Set the model up. Anything estimated from the record uses the `training` steps only."""

    def fit(self, catchment: Catchment, split: Split, streams: RandomStreams) -> Fit:
        """Long work that the model needs before it can be calibrated; see `Model.restored`."""
        return Fit()

    @property
    def learns(self) -> bool:
        return type(self).fit is not ModelOptions.fit

    @property
    def weather_needed(self) -> tuple[str, ...]:
        """What `build` reads, so that the lack of it is reported first."""
        return ()

    @property
    def follows_weather(self) -> bool:
        """Whether it can run on weather that is not the record's."""
        return True

    @property
    def may_lack_snow(self) -> bool:
        """Whether `snow: cemaneige` could be added."""
        return getattr(self, "snow", "") in ("none", None)

    @property
    def needs_calibration_period(self) -> bool:
        """Whether `fit` does."""
        return False

    def unused_options(self, model: Model, catchment: Catchment) -> dict[str, str]:
        """The options that cannot act on the built `model`, each with the reason."""
        fixed = {name.lower() for name in self.parameters}
        return {
            f"bounds.{name}": "`parameters` holds it at a value"
            for name in self.bounds
            if name.lower() in fixed
        }

    def constrain(self, declared: Sequence[Parameter]) -> tuple[Parameter, ...]:
        """The model's parameters with the user's values and bounds applied."""
        result = {parameter.name: parameter for parameter in declared}
        fixed = {name: (value, value) for name, value in self.parameters.items()}
        for option, ranges in (("bounds", self.bounds), ("parameters", fixed)):
            for name, (lower, upper) in ranges.items():
                name = name if name in result or name.lower() not in result else name.lower()
                if name not in result:
                    raise OptionError(unknown("parameter", name, result), (option, name))
                least, most = result[name].limits
                if lower > upper:
                    raise OptionError("give the lower bound first.", (option, name))
                if lower < least or upper > most:
                    found = lower if lower < least else upper
                    message = f"{name} must lie between {least:g} and {most:g}; found {found:g}."
                    raise OptionError(message, (option, name))
                result[name] = replace(result[name], lower=lower, upper=upper)
        return tuple(result.values())


def check_batch(model: Model, state: Floats, parameters: Floats, forcing: Forcing) -> None:
    """Refuse shapes that would send a compiled kernel out of its arrays."""
    members = state.shape[1]
    if parameters.shape != (len(model.parameters), members):
        raise ValueError(f"parameters of shape {parameters.shape} do not fit {members} members")
    steps = len(forcing.time)
    for name in model.inputs:
        if (shape := forcing.values[name].shape) != (steps, members) and shape != (steps, 1):
            raise ValueError(f"{name} of shape {shape} does not fit {members} members")


def run_kernel(
    kernel: Callable[..., None],
    model: Model,
    state: Floats,
    parameters: Floats,
    forcing: Forcing,
    fluxes: Fluxes | None,
    *constants: Any,
) -> Floats:
    """`advance` for a kernel of (state, parameters, precipitation, pet, *constants, discharge,
    fluxes), whose last is None, or an array that takes the evaporation and the exchange.
    """
    check_batch(model, state, parameters, forcing)
    rain = forcing["precipitation"]
    # One layout, so that a kernel is compiled once and reads members side by side.
    moved, *inputs = map(np.ascontiguousarray, (state, parameters, rain, forcing["pet"]))
    discharge = np.empty((len(rain), state.shape[1]))
    others = None if fluxes is None else np.empty((2, *discharge.shape))
    kernel(moved, *inputs, *constants, discharge, others)
    if moved is not state:
        state[:] = moved
    if fluxes is not None and others is not None:
        fluxes["evaporation"], fluxes["exchange"] = others
        fluxes["vertical_inflow"] = np.broadcast_to(rain, discharge.shape)
    return discharge
