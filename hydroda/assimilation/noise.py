"""The errors that filters assume in the weather and in the model's state."""

from typing import Annotated

import numpy as np
from pydantic import Field

from hydroda.arrays import Floats, Ints
from hydroda.assimilation.protocol import Setup
from hydroda.compiled import kernel
from hydroda.core.forcing import Forcing
from hydroda.models.protocol import Model
from hydroda.options import Options
from hydroda.randomness import Sampler

_VALUES_AHEAD = 16_384
Fraction = Annotated[float, Field(ge=0, le=5)]


class ForcingNoise(Options):
    """Standard deviations of the weather's errors, drawn once a day: hourly draws would cancel."""

    precipitation: Fraction = Field(
        default=0.3, description="Relative; a gamma factor with mean 1."
    )
    pet: Fraction = Field(default=0.1, description="Relative; a normal factor, cut at zero.")
    temperature: float = Field(default=2.0, ge=0, le=20, description="In °C; normal and added.")

    def samplers(self) -> dict[str, Sampler]:
        def gamma(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
            return rng.gamma(self.precipitation**-2, self.precipitation**2, shape)

        samplers: dict[str, Sampler] = {
            "precipitation": gamma,
            "pet": lambda rng, shape: np.maximum(rng.normal(1, self.pet, shape), 0),
            "temperature": lambda rng, shape: rng.normal(0, self.temperature, shape),
        }
        return {name: sampler for name, sampler in samplers.items() if getattr(self, name)}


def state_errors(
    model: Model, chosen: dict[str, float] | float | None, slow: float = 1
) -> dict[str, float]:
    """The relative daily error of each state variable: the model's own, unless chosen.

    `slow` is a factor on the model's own errors below 5 % a day, which are those of slow stores.
    """
    errors = {each.name: each.noise * (slow if each.noise < 0.05 else 1) for each in model.states}
    if isinstance(chosen, dict):
        model.check_states(chosen, "state_noise")
        return errors | chosen
    return errors if chosen is None else dict.fromkeys(model.stores, chosen)


class Noise:
    """The perturbations of one ensemble, which depend on the step and on nothing before it."""

    def __init__(self, setup: Setup, forcing: ForcingNoise, errors: dict[str, float]) -> None:
        self._forcing = setup.forcing
        self._weather = [
            (
                name,
                np.add if name == "temperature" else np.multiply,
                setup.streams.draws(name, (setup.members,), sampler, round(1 / setup.step_days)),
            )
            for name, sampler in forcing.samplers().items()
            if name in setup.model.inputs
        ]
        # One draw for each variable, shared by its rows. Independent steps add their variances.
        noisy = [name for name, error in errors.items() if error]
        rows = [(row, draw) for draw, name in enumerate(noisy) for row in setup.model.rows([name])]
        self._rows = np.array(rows, dtype=np.int64).reshape(-1, 2)
        self._sizes = np.array([errors[name] for name in noisy]) * np.sqrt(setup.step_days)
        self._state = setup.streams.draws("state", (len(noisy), setup.members))
        self._length = max(1, _VALUES_AHEAD // setup.members)
        self._first = 0
        self._ahead = setup.forcing.span(0, 0)

    def forcing(self, step: int) -> Forcing:
        if not 0 <= (row := step - self._first) < len(self._ahead.time):
            self._first, row = step, 0
            self._ahead = self.forcing_over(step, min(step + self._length, len(self._forcing)))
        return self._ahead.span(row, row + 1)

    def forcing_over(self, start: int, stop: int) -> Forcing:
        forcing = self._forcing.span(start, stop)
        return forcing.replace(
            **{
                name: apply(forcing[name], draws.over(start, stop))
                for name, apply, draws in self._weather
            }
        )

    def perturb(
        self, state: Floats, step: int, lower: Floats, upper: Floats, steps: int = 1
    ) -> None:
        """Add the error of `steps` steps at once."""
        if len(self._rows):
            sizes = self._sizes if steps == 1 else self._sizes * np.sqrt(steps)
            _perturb(state, self._rows, sizes, self._state.at(step), lower, upper)


@kernel
def _perturb(
    state: Floats, rows: Ints, sizes: Floats, normal: Floats, lower: Floats, upper: Floats
) -> None:
    for index in range(len(rows)):
        row, draw = rows[index, 0], rows[index, 1]
        size = sizes[draw]
        for m in range(state.shape[1]):
            value = state[row, m] * (1 + size * normal[draw, m])
            state[row, m] = min(max(value, lower[row, m]), upper[row, m])
