"""The VIC engine, version 4.2, run as the user's own executable, with our routing."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
from pydantic import Field, field_validator

from hydroda.arrays import Floats, Ints, Labelled, Mask
from hydroda.core.catchment import Catchment
from hydroda.core.forcing import Forcing
from hydroda.core.periods import Split
from hydroda.engines import vic_files
from hydroda.engines.program import Program, ProgramError, find_executable, scratch_folder
from hydroda.engines.vic_files import LAYERS, SOIL_COLUMNS, WEATHER, Project, StateLayout
from hydroda.errors import DataError
from hydroda.models.protocol import Fit, Fluxes, Model, ModelOptions, Parameter, StateVariable
from hydroda.models.routing import ROUTING_PARAMETERS, Routing
from hydroda.options import CONFIG_FOLDER, ConfigPath
from hydroda.randomness import RandomStreams

_FACTOR_BOUNDS = {  # in the order of `SOIL_COLUMNS`
    "infilt": (0.1, 4),
    "ds": (0.1, 4),
    "dsmax": (0.1, 4),
    "ws": (0.5, 1.4),
    "depth2": (0.75, 8),
    "depth3": (0.5, 4),
}
_FACTORS = tuple(
    Parameter(name, "1", f"factor on the soil file's {name}", low, high, "log", (1e-6, 1e6))
    for name, (low, high) in _FACTOR_BOUNDS.items()
)
_DAY = np.timedelta64(1, "D")
# The stores that can be updated, with the relative error that filters add in a day.
_STORE_NOISE = {"soil1": 0.05, "soil2": 0.03, "soil3": 0.04, "snowpack": 0.0}


class VIC(ModelOptions):
    """The Variable Infiltration Capacity model, VIC 4.2 (Liang et al. 1994), which you install.

    **Such a config runs a program.** It runs on `catchment.cells`, and hydroda routes its runoff.
    Its parameters are factors on the soil file's values, and those of the routing.
    """

    name: str = "vic"
    executable: str = Field(default="vicNl", description="Its path, or its name on the PATH.")
    global_file: ConfigPath = Field(
        description="VIC's global file. Paths in it start at its folder."
    )
    processes: int | None = Field(
        default=None, ge=1, description="Members run at once. Default: all cores."
    )
    timeout_seconds: float = Field(default=3600, gt=0, description="For one run of one member.")

    @field_validator("executable")
    @classmethod
    def _installed(cls, name: str) -> str:
        return str(find_executable(name, CONFIG_FOLDER.get()))

    @property
    def follows_weather(self) -> bool:
        return False

    def programs(self) -> list[Path]:
        return [Path(self.executable)]

    def files(self) -> list[Path]:
        return [Path(self.executable), *Project(self.global_file).files()]

    def build(self, catchment: Catchment, training: Mask) -> "VICModel":
        return VICModel(self, catchment, {})

    def fit(self, catchment: Catchment, split: Split, streams: RandomStreams) -> Fit:
        """Have VIC disaggregate the whole record's weather, and write a first state file.

        VIC estimates humidity and radiation from the whole span of a run, and badly from a few
        days. So it does that once, and every later run is given the result.
        """
        model = self.build(catchment, split.training)
        days = (catchment.time[0], catchment.time[-1])
        project = model.project
        with scratch_folder() as folder:
            vic_files.write_table(folder / "soil", project.soil)
            extra = [
                "OUTPUT_FORCE TRUE",
                "TIME_STEP 1",
                "SNOW_STEP 1",
                *vic_files.output_settings("weather", WEATHER, 1),
            ]
            project.write_global(folder, days, extra, own_weather=True)
            names = [f"weather_{suffix}" for suffix in project.cell_suffixes]
            model.program.run(["-g", "global"], folder, names)
            hourly = (vic_files.read_table(folder / name, len(WEATHER)) for name in names)
            weather = np.array([project.to_model_step(each) for each in hourly])
        if weather.shape[1] != len(catchment.time):
            raise ProgramError(
                f"VIC's forcing does not cover {catchment.stamp(0)} to {catchment.stamp(-1)}."
            )
        with scratch_folder() as folder:
            model.write_weather(folder, weather[:, :2])
            layout, numbers, _ = model.run(
                folder, "weather_", project.soil, catchment.time[:1], None
            )
        return Fit(
            {
                "vic_weather": Labelled(
                    ("vic_cell", "time", "vic_substep", "vic_variable"),
                    weather.astype(np.float32),
                    ", ".join(project.weather_types),
                ),
                "vic_state": Labelled(
                    ("vic_number",), numbers, "VIC's state file after the first day"
                ),
                "vic_lengths": Labelled(
                    ("vic_line",), layout.lengths, "numbers on each of its lines"
                ),
            }
        )


class VICModel(Model):
    """The state is every number of VIC's state file, then the routing's.

    VIC reads its own forcing. What it is driven with here only scales that precipitation and
    shifts that temperature, by how far it departs from the catchment's record.
    """

    def __init__(self, options: VIC, catchment: Catchment, fitted: Mapping[str, Labelled]) -> None:
        self._options, self._catchment, self._fitted = options, catchment, fitted
        self.project = Project(options.global_file)
        self.program = Program(Path(options.executable), options.timeout_seconds, options.processes)
        network = catchment.network
        if network is None or not {"latitude", "longitude"} <= set(network.properties):
            raise DataError("vic needs `catchment.cells`, with the columns latitude and longitude.")
        if catchment.step_days != 1:
            raise DataError("vic runs on daily data only.")
        cells = np.transpose([network.properties["latitude"], network.properties["longitude"]])
        vic_cells = self.project.soil[:, vic_files.LATITUDE_LONGITUDE]
        matches = np.abs(cells[:, None] - vic_cells).max(axis=2) < 1e-4  # degrees
        if not matches.any(axis=1).all():
            raise DataError(
                f"the cell '{network.cells[matches.any(axis=1).argmin()]}' is not in "
                "VIC's soil file, or is off."
            )
        self._vic_cell = matches.argmax(axis=1)
        self._routing = Routing(network, 1)
        self.inputs = tuple(
            name for name in ("precipitation", "temperature") if name in catchment.weather
        )
        self.parameters = options.constrain(_FACTORS + ROUTING_PARAMETERS)

        # Until it is fitted, the file's layout is unknown, and one tile stands for each cell.
        self._tile_cell: Ints = np.arange(len(self.project.soil))
        other_rows = 1
        if fitted:
            self._state_file = StateLayout(fitted["vic_lengths"].values)
            self._initial_numbers = fitted["vic_state"].values
            places, self._tile_cell = self._state_file.locate_stores(self._initial_numbers)
            store_indices = np.concatenate([places[name] for name in _STORE_NOISE])
            # Our rows are the stores first, then the rest of the file, whose snow is in metres.
            others = np.setdiff1d(np.arange(len(self._initial_numbers)), store_indices)
            self._file_order = np.append(store_indices, others)
            self._to_mm = np.where(np.isin(self._file_order, places["snowpack"]), 1000.0, 1.0)
            other_rows = len(others)
        share_per_tile = (network.shares @ matches) / np.bincount(self._tile_cell)
        shares = tuple(share_per_tile[self._tile_cell])
        self.states = (
            *(
                StateVariable(
                    name,
                    "mm",
                    f"{name}, as the plain mean of a cell's tiles",
                    len(shares),
                    shares,
                    noise,
                )
                for name, noise in _STORE_NOISE.items()
            ),
            StateVariable(
                "other", "1", "the rest of VIC's state file", other_rows, 0.0, bookkeeping=True
            ),
            *self._routing.states,
        )

    def restored(self, fitted: Mapping[str, Labelled]) -> Model:
        return VICModel(self._options, self._catchment, fitted)

    @cached_property
    def _vic_rows(self) -> int:
        return len(self._initial_numbers)

    def _soil(self, parameters: Floats) -> Floats:
        soil = self.project.soil.copy()
        soil[:, list(SOIL_COLUMNS.values())] *= parameters[: len(SOIL_COLUMNS)]
        fractions = [SOIL_COLUMNS["ds"], SOIL_COLUMNS["ws"]]
        soil[:, fractions] = soil[:, fractions].clip(max=0.999)
        depths = soil[:, vic_files.DEPTHS]
        depths[:, 1] = np.maximum(depths[:, 1], depths[:, 0])  # VIC refuses a thinner second layer
        return soil

    def state_bounds(self, parameters: Floats) -> tuple[Floats, Floats]:
        lower = np.zeros((self._vic_rows + self._routing.rows, parameters.shape[1]))
        tiles = len(self._tile_cell)
        upper = np.full_like(lower, np.inf)
        lower[len(_STORE_NOISE) * tiles : self._vic_rows] = -np.inf
        for member, own in enumerate(parameters.T):
            capacities = self.project.capacities(self._soil(own))[self._tile_cell]
            upper[: LAYERS * tiles, member] = capacities.T.ravel()
        return lower, upper

    def initial_state(self, parameters: Floats) -> Floats:
        vic_state = self._initial_numbers[self._file_order] * self._to_mm
        first = np.append(vic_state, np.zeros(self._routing.rows))
        return first[:, None].clip(*self.state_bounds(parameters))

    def write_weather(self, folder: Path, weather: Floats) -> None:
        """Write a forcing file for each cell, from `weather[cell, day, step, weather type]`."""
        for suffix, cell in zip(self.project.cell_suffixes, weather, strict=True):
            vic_files.write_table(folder / f"weather_{suffix}", cell.reshape(-1, cell.shape[-1]))

    def run(
        self, folder: Path, weather: str, soil: Floats, days: np.ndarray, numbers: Floats | None
    ) -> tuple[StateLayout, Floats, Floats]:
        """Run VIC once.

        It runs a day longer, since VIC draws a night's temperature towards the next morning's.

        Args:
            folder: The working directory.
            weather: The prefix of the forcing files.
            soil: The soil table, `[cell, column]`.
            days: The dates to simulate.
            numbers: The state file to start from, or None for VIC's own cold start.

        Returns:
            The last state file's layout, its numbers, and `[runoff or baseflow, day, cell]` in mm.

        Raises:
            ProgramError: If VIC fails or stops early.
        """
        saving, saved = vic_files.state_settings(days[-1])
        extra = [*self.project.weather_settings(weather, days[0]), *saving]
        extra += vic_files.output_settings("flow", ("RUNOFF", "BASEFLOW"), 24)
        if numbers is not None:
            self._state_file.write(folder / "begin", numbers, days[0] - _DAY)
            extra.append("INIT_STATE begin")
        vic_files.write_table(folder / "soil", soil)
        self.project.write_global(folder, (days[0], days[-1] + _DAY), extra, own_weather=False)
        names = [f"flow_{suffix}" for suffix in self.project.cell_suffixes]
        self.program.run(["-g", "global"], folder, [saved, *names])
        flows = [vic_files.read_table(folder / name, 2) for name in names]
        if any(len(each) != len(days) + 1 for each in flows):
            raise ProgramError(f"VIC stopped early in a cell, in the run from {days[0]}.")
        return *StateLayout.read(folder / saved), np.array(flows).T[:, :-1]

    def _weather(self, forcing: Forcing, member: int) -> Floats:
        steps = self._catchment.time.searchsorted(forcing.time)
        weather = self._fitted["vic_weather"].values[:, steps].astype(float)
        for name in self.inputs:
            given = forcing[name][:, member % forcing[name].shape[1]]
            recorded = self._catchment.weather[name][steps]
            if name == "temperature":
                air = slice(1, self.project.weather_types.index("SHORTWAVE"))
                weather[..., air] += (given - recorded)[:, None, None]
            else:
                factor = np.divide(given, recorded, np.ones(len(steps)), where=recorded > 0)
                weather[..., 0] *= factor[:, None]
        after = min(steps[-1] + 1, len(self._catchment.time) - 1)
        return np.hstack([weather, self._fitted["vic_weather"].values[:, [after]]])

    def advance(
        self, state: Floats, parameters: Floats, forcing: Forcing, fluxes: Fluxes | None = None
    ) -> Floats:
        if not len(forcing):
            return np.empty((0, state.shape[1]))
        shared = all(forcing[name].shape[1] == 1 for name in self.inputs)

        def run_member(member: int) -> tuple[Floats, Floats]:
            (folder := scratch / str(member)).mkdir()
            if not shared:
                self.write_weather(folder, self._weather(forcing, member))
            numbers = np.empty(self._vic_rows)
            numbers[self._file_order] = state[: self._vic_rows, member] / self._to_mm
            soil = self._soil(parameters[:, member])
            prefix = "../weather_" if shared else "weather_"
            return self.run(folder, prefix, soil, forcing.time, numbers)[1:]

        with scratch_folder() as scratch:
            if shared:
                self.write_weather(scratch, self._weather(forcing, 0))
            numbers, flows = zip(*self.program.for_each(run_member, state.shape[1]), strict=True)
        state[: self._vic_rows] = (np.array(numbers)[:, self._file_order] * self._to_mm).T
        # The state file's six decimals may round past a bound.
        state.clip(*self.state_bounds(parameters), out=state)
        runoff, baseflow = np.ascontiguousarray(
            np.stack(flows, axis=-1)[:, :, self._vic_cell].clip(min=0)
        )
        return self._routing.route(
            state[self._vic_rows :], parameters[len(_FACTORS) :], runoff, baseflow
        )
