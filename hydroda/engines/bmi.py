"""Any Python model with a Basic Model Interface (Hutton et al. 2020)."""

import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from hydroda.arrays import Floats, Mask
from hydroda.core.catchment import Catchment
from hydroda.core.forcing import Forcing
from hydroda.core.units import canonical_unit, convert, needs_area
from hydroda.errors import HydrodaError, OptionError, unknown
from hydroda.models.protocol import (
    Fluxes,
    Model,
    ModelOptions,
    Parameter,
    StateVariable,
    check_batch,
)
from hydroda.options import ConfigPath, OneOrMany, Options, source_files

_STEPS_BEFORE_STORM = 20  # the restart check runs from this long before the wettest step
_STORE_NOISE = 0.05  # the relative error that filters add to each store in a day


class Variable(Options):
    """A variable of the model, with its unit."""

    name: str
    unit: str | None = None


class BMI(ModelOptions):
    """Any Python model with a Basic Model Interface (Hutton et al. 2020).

    **Such a config runs that class's code.** Names under `parameters` and `bounds` are the model's
    own variables.
    """

    name: str = "bmi"
    implementation: str = Field(description="The class, as `package.module:Class`.")
    config_file: ConfigPath = Field(description="Given to its `initialize`.")
    depends_on: OneOrMany[ConfigPath] | None = Field(
        default=None, description="Other files that it reads, so that the cache sees them change."
    )
    discharge: Variable = Field(description="Its flow at the outlet, as `{name: Q, unit: mm/d}`.")
    inputs: dict[Literal["precipitation", "pet", "temperature"], Variable] = Field(
        default={}, description="Its variables for our weather. Default units: mm per step, degC."
    )
    clock: str | None = Field(
        default=None,
        description="For a model that reads its own weather: its attribute that counts the steps "
        "done.",
    )
    states: OneOrMany[str] = Field(description="Every variable that it carries from step to step.")
    stores: OneOrMany[str] | None = Field(
        default=None, description="The states to update. Default: all."
    )
    state_bounds: dict[str, tuple[str, str]] = Field(
        default={},
        description="As `Su: [0, Sumax]`: numbers, `inf`, or its variables. Default: `[0, inf]`.",
    )

    @field_validator("implementation")
    @classmethod
    def _importable(cls, name: str) -> str:
        try:
            if not callable(getattr(pkgutil.resolve_name(name), "get_value", None)):
                raise ValueError("it has no `get_value`")
        except (ImportError, AttributeError, ValueError) as error:
            raise ValueError(
                f"'{name}' is not a BMI class that can be imported: {error}."
            ) from None
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.inputs and not self.clock:
            raise OptionError(
                "BMI cannot turn time back, so give `inputs` to drive the model with our weather, "
                "or name its `clock` if it reads its own."
            )
        for option in ("stores", "state_bounds"):
            for name in getattr(self, option) or ():
                if name not in self.states:
                    raise OptionError(unknown("state", name, self.states), (option,))
        if self.discharge.unit is None:
            raise OptionError("give its `unit`; that is never guessed.", ("discharge",))
        self.units()
        return self

    def units(self) -> dict[str, str]:
        """The canonical unit of its discharge and of each input. An unknown unit is refused."""
        variables: list[tuple[str, Variable]] = [
            ("discharge", self.discharge),
            *self.inputs.items(),
        ]
        return {
            role: canonical_unit(role, each.unit or ("degC" if role == "temperature" else "mm"))
            for role, each in variables
        }

    @property
    def follows_weather(self) -> bool:
        return not self.clock

    @property
    def weather_needed(self) -> tuple[str, ...]:
        return ("precipitation",)

    @property
    def python_objects(self) -> tuple[object, ...]:
        return type(self), pkgutil.resolve_name(self.implementation)

    def files(self) -> list[Path]:
        return [
            self.config_file,
            *(self.depends_on or ()),
            *source_files(pkgutil.resolve_name(self.implementation)),
        ]

    def build(self, catchment: Catchment, training: Mask) -> Model:
        try:
            model = BMIModel(self, catchment)
            model.check_restart(catchment)
        except HydrodaError as error:
            raise OptionError(str(error)) from error
        return model


class BMIModel(Model):
    """A BMI model behind hydroda's `Model` protocol.

    One instance serves all members in turn: it is given a member's state and parameters, run, and
    asked for the new state.

    Args:
        options: The class to run, and the names of its variables.
        catchment: Gives the time axis, and the area for converting volumes.
    """

    def __init__(self, options: BMI, catchment: Catchment) -> None:
        self._options, self._time = options, catchment.time
        self.inputs = tuple(options.inputs) or ("precipitation",)
        names = dict.fromkeys([*options.bounds, *options.parameters])
        self.parameters = options.constrain([Parameter(name, "1", name, 0, 0) for name in names])
        units = options.units()
        if needs_area(units["discharge"]) and not catchment.area_km2:
            raise OptionError("a volume needs `catchment.area_km2`.", ("discharge",))
        # Each conversion to our units, as its offset and its scale.
        self._units = {}
        for role, unit in units.items():
            zero, one = convert(
                np.array([0.0, 1]), unit, catchment.step_seconds, catchment.area_km2
            )
            self._units[role] = zero, one - zero
        with self._reporting_model_errors():
            self._buffers: dict[str, np.ndarray] = {}
            self._initialise()
            if options.clock and not hasattr(self._bmi, options.clock):
                raise OptionError(f"the model has no attribute '{options.clock}'.", ("clock",))
            self._initial = np.concatenate([self._get(name) for name in options.states])
            sizes = {name: self._get(name).size for name in options.states}
            noise = dict.fromkeys(options.stores or options.states, _STORE_NOISE)
            self.states = tuple(
                StateVariable(name, "1", name, size, 1 / size, noise.get(name, 0.0))
                for name, size in sizes.items()
            )
            self._bound_names = [
                options.state_bounds.get(name, ("0", "inf")) for name in options.states
            ]
            self._constants = {
                end: self._constant(end)
                for ends in self._bound_names
                for end in ends
                if end not in names
            }
        ends = np.cumsum([each.size for each in self.states])
        self._rows = {
            each.name: slice(end - each.size, end)
            for each, end in zip(self.states, ends, strict=True)
        }

    @contextmanager
    def _reporting_model_errors(self) -> Iterator[None]:
        try:
            yield
        except (OptionError, HydrodaError):
            raise
        except Exception as error:
            raise HydrodaError(
                f"{self._options.implementation} raised {type(error).__name__}: {error}"
            ) from error

    def _initialise(self) -> None:
        self._bmi = pkgutil.resolve_name(self._options.implementation)()
        self._bmi.initialize(str(self._options.config_file))

    def _constant(self, text: str) -> float:
        try:
            return float(text)
        except ValueError:
            return float(self._get(text)[0])

    def _buffer(self, name: str) -> np.ndarray:
        if name not in self._buffers:
            kind = np.dtype(self._bmi.get_var_type(name))
            self._buffers[name] = np.empty(self._bmi.get_var_nbytes(name) // kind.itemsize, kind)
        return self._buffers[name]

    def _get(self, name: str) -> Floats:
        self._bmi.get_value(name, buffer := self._buffer(name))
        return buffer.astype(float)

    def _set(self, name: str, values: Any) -> None:
        buffer = np.empty_like(self._buffer(name))  # a new one, since the model may keep it
        buffer[:] = values
        self._bmi.set_value(name, buffer)

    def check_restart(self, catchment: Catchment) -> None:
        """Check that two runs from the same state agree, over the record's largest storm.

        Raises:
            OptionError: If not. A state that is not listed would leak from one member to the next.
        """
        if not set(self.inputs) <= set(catchment.weather):
            return  # reported with the data
        centre = [each.lower if each.fixed else each.at(np.array(0.5)) for each in self.parameters]
        two_equal_sets = np.array(centre, float).reshape(-1, 1).repeat(2, axis=1)
        rain = np.nan_to_num(catchment.weather["precipitation"])
        start = max(0, int(rain.argmax()) - _STEPS_BEFORE_STORM)
        forcing = catchment.forcing(self.inputs).span(start, int(rain.argmax()) + 2)
        first, second = self.advance(self.initial_state(two_equal_sets), two_equal_sets, forcing).T
        if not np.allclose(first, second, rtol=1e-9, equal_nan=True):
            raise OptionError(
                "two runs from the same state differ, so the model carries a state that "
                "is not listed.",
                ("states",),
            )

    @property
    def drivers(self) -> tuple[str, ...]:
        return tuple(self._options.inputs)

    def initial_state(self, parameters: Floats) -> Floats:
        return self._initial[:, None].clip(*self.state_bounds(parameters))

    def state_bounds(self, parameters: Floats) -> tuple[Floats, Floats]:
        known = self._constants | {
            each.name: row for each, row in zip(self.parameters, parameters, strict=True)
        }
        bounds = np.empty((2, len(self._initial), parameters.shape[1]))
        for rows, (low, high) in zip(self._rows.values(), self._bound_names, strict=True):
            bounds[0, rows], bounds[1, rows] = known[low], known[high]
        return bounds[0], bounds[1]

    def advance(
        self, state: Floats, parameters: Floats, forcing: Forcing, fluxes: Fluxes | None = None
    ) -> Floats:
        check_batch(self, state, parameters, forcing)
        options = self._options
        discharge = np.empty((len(forcing), state.shape[1]))
        weather = {
            variable.name: np.broadcast_to(
                (forcing[role] - self._units[role][0]) / self._units[role][1], discharge.shape
            )
            for role, variable in options.inputs.items()
        }
        with self._reporting_model_errors():
            for member in range(state.shape[1] if len(forcing) else 0):
                if options.clock:
                    setattr(self._bmi, options.clock, int(self._time.searchsorted(forcing.time[0])))
                elif (
                    self._bmi.get_current_time() + len(forcing) * self._bmi.get_time_step()
                    > self._bmi.get_end_time()
                ):
                    self._bmi.finalize()  # its clock would run out, and cannot be set back
                    self._initialise()
                for parameter, value in zip(self.parameters, parameters[:, member], strict=True):
                    self._set(parameter.name, value)
                for name, rows in self._rows.items():
                    self._set(name, state[rows, member])
                for step in range(len(forcing)):
                    for name, values in weather.items():
                        self._set(name, values[step, member])
                    self._bmi.update()
                    discharge[step, member] = self._get(options.discharge.name)[0]
                for name, rows in self._rows.items():
                    state[rows, member] = self._get(name)
        return np.maximum(discharge * self._units["discharge"][1], 0)
