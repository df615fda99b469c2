"""The text files of VIC 4.2: global settings, soil, forcing and state."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hydroda.arrays import Floats, Ints
from hydroda.errors import DataError
from hydroda.text_files import decode, read_bytes

LAYERS = 3
WEATHER = ("PREC", "AIR_TEMP", "SHORTWAVE", "LONGWAVE", "PRESSURE", "VP", "WIND")
# Columns of the soil file, counted from 0: first those that are calibrated.
SOIL_COLUMNS = {"infilt": 4, "ds": 5, "dsmax": 6, "ws": 7, "depth2": 23, "depth3": 24}
LATITUDE_LONGITUDE, DEPTHS = slice(2, 4), slice(22, 25)
_IS_ON, _BULK_DENSITIES, _SOIL_DENSITIES = 0, slice(33, 36), slice(36, 39)
_LEAST_SOIL_COLUMNS = 53
_TABLES = ("SOIL", "VEGLIB", "VEGPARAM")
_FORCING = ("FORCING1", "FORCING2", "N_TYPES", "FORCE")
# The beginnings of the keys that hydroda sets itself for each run.
_DATES_AND_STATE = ("START", "END", "NRECS", "SKIPYEAR", "STATE", "INIT_STATE", "BINARY_")
_OUTPUT = ("RESULT_DIR", "OUT", "N_OUTFILES", "PRT_", "COMPRESS", "ALMA_OUTPUT", "MOISTFRACT")


def _lines(path: Path) -> list[list[str]]:
    text = decode(path, read_bytes(path))
    return [words for line in text.splitlines() if (words := line.split("#")[0].split())]


def _date_settings(prefix: str, day: np.datetime64) -> Iterator[str]:
    date = day.astype("datetime64[D]").item()
    return (f"{prefix}{part.upper()} {getattr(date, part)}" for part in ("year", "month", "day"))


class Project:
    """A user's set-up of VIC: the global parameter file, and the files that it names.

    Raises:
        DataError: If the file is not one of VIC 4.2, or switches on what hydroda cannot run.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines = [[key.upper(), *rest] for key, *rest in _lines(path)]
        self._settings = {key: rest for key, *rest in reversed(self._lines)}
        for key in (*_TABLES, "FORCING1", "TIME_STEP", "SNOW_STEP", "FORCEYEAR"):
            if not self._settings.get(key):
                raise DataError(f"{path} has no {key}. Is it a global file of VIC 4.2?")
        unsupported = [
            key
            for key in ("LAKES", "CARBON", "SPATIAL_FROST", "ARC_SOIL", "ALMA_INPUT")
            if self._is_on(key)
        ]
        if self._settings.get("NLAYER") != ["3"]:
            unsupported.append("NLAYER other than 3")
        if self._settings.get("BASEFLOW", ["ARNO"])[0].upper() != "ARNO":
            unsupported.append("BASEFLOW NIJSSEN2001")
        if unsupported:
            raise DataError(f"{path}: hydroda cannot run VIC with {', '.join(unsupported)}.")
        # VIC takes weather at its own step only, and at a daily one wants the day's extremes.
        self.step_hours = int(self._settings["TIME_STEP"][0])
        self.weather_types = (
            ("PREC", "TMAX", "TMIN", *WEATHER[2:]) if self.step_hours == 24 else WEATHER
        )

    def to_model_step(self, hourly: Floats) -> Floats:
        """Aggregate `hourly[hour, WEATHER]` to VIC's time step: `[day, step, weather type]`."""
        steps = hourly.reshape(-1, 24 // self.step_hours, self.step_hours, len(WEATHER))
        aggregated = dict(zip(WEATHER, np.moveaxis(steps.mean(axis=2), -1, 0), strict=True))
        air = steps[..., 1]
        aggregated |= {
            "PREC": steps[..., 0].sum(axis=2),
            "TMAX": air.max(axis=2),
            "TMIN": air.min(axis=2),
        }
        return np.stack([aggregated[name] for name in self.weather_types], axis=-1)

    def _is_on(self, key: str) -> bool:
        return self._settings.get(key, ["FALSE"])[0].upper() != "FALSE"

    def _resolve(self, name: str) -> Path:
        return (self.path.parent / name).resolve()

    @cached_property
    def soil(self) -> Floats:
        """The soil file's table, `[cell, column]`, for the cells that are switched on."""
        path = self._resolve(self._settings["SOIL"][0])
        with suppress(ValueError):
            table = np.array(_lines(path), dtype=float, ndmin=2)
            if table.shape[1] >= _LEAST_SOIL_COLUMNS:
                return table[table[:, _IS_ON] != 0]
        raise DataError(f"{path} is not a soil file of VIC 4.2 with three layers.")

    @property
    def cell_suffixes(self) -> list[str]:
        """Each cell's `latitude_longitude`, with which VIC ends the names of its files."""
        digits = int(self._settings.get("GRID_DECIMAL", ["4"])[0])
        return [
            f"{latitude:.{digits}f}_{longitude:.{digits}f}"
            for latitude, longitude in self.soil[:, LATITUDE_LONGITUDE]
        ]

    def capacities(self, soil: Floats) -> Floats:
        """The soil's capacities, `[cell, layer]`, in mm. VIC rounds depths to the millimetre."""
        porosity = 1 - soil[:, _BULK_DENSITIES] / soil[:, _SOIL_DENSITIES]
        return porosity * np.floor(1000 * soil[:, DEPTHS] + 0.5)

    def files(self) -> list[Path]:
        """Every file that a run reads, so that the cache sees them change."""
        names = [self._settings[key][0] for key in _TABLES]
        names += self._settings.get("SNOW_BAND", [])[1:2]
        prefixes = [self._settings[key][0] for key in _FORCING[:2] if self._is_on(key)]
        return [
            self.path,
            *map(self._resolve, names + [a + b for a in prefixes for b in self.cell_suffixes]),
        ]

    def write_global(
        self,
        folder: Path,
        days: tuple[np.datetime64, np.datetime64],
        extra: Sequence[str],
        own_weather: bool,
    ) -> None:
        """Write the global file of one run.

        Files are linked into the folder, since VIC cannot read a long path or one with a space.

        Args:
            folder: Where VIC will run.
            days: The first and the last day.
            extra: Lines to add.
            own_weather: Whether to keep the user's forcing files. If not, `extra` names others.
        """
        replaced = _DATES_AND_STATE + _OUTPUT + (() if own_weather else _FORCING)
        lines = []
        for key, *rest in self._lines:
            if key == "SOIL" or key.startswith(replaced):
                continue
            if key in _TABLES or (key == "SNOW_BAND" and len(rest) > 1):
                (folder / key).symlink_to(self._resolve(rest[-1]))
                rest[-1] = key
            elif key in _FORCING[:2] and self._is_on(key):
                for suffix in self.cell_suffixes:
                    (folder / (key + suffix)).symlink_to(self._resolve(rest[0] + suffix))
                rest = [key]
            lines.append(" ".join([key, *rest]))
        lines += [
            "SOIL soil",
            "RESULT_DIR .",
            *_date_settings("START", days[0]),
            "STARTHOUR 0",
            *_date_settings("END", days[1]),
        ]
        (folder / "global").write_text("\n".join([*lines, "BINARY_OUTPUT FALSE", *extra, ""]))

    def weather_settings(self, prefix: str, first_day: np.datetime64) -> list[str]:
        """The global file's lines for forcing files that hydroda wrote, named from `prefix`."""
        types = [f"FORCE_TYPE {name}" for name in self.weather_types]
        timing = [f"FORCE_DT {self.step_hours}", *_date_settings("FORCE", first_day), "FORCEHOUR 0"]
        return [
            f"FORCING1 {prefix}",
            "FORCE_FORMAT ASCII",
            f"N_TYPES {len(types)}",
            *types,
            *timing,
        ]


def output_settings(name: str, variables: Sequence[str], hours: int) -> list[str]:
    """The global file's lines for one output file a cell, with `variables` every `hours`."""
    formats = (f"OUTVAR OUT_{variable} %.8f OUT_TYPE_DOUBLE 1" for variable in variables)
    return [f"OUT_STEP {hours}", "N_OUTFILES 1", f"OUTFILE {name} {len(variables)}", *formats]


def state_settings(last_day: np.datetime64) -> tuple[list[str], str]:
    """The settings that save the state, and the name of the file."""
    stamp = str(last_day.astype("datetime64[D]")).replace("-", "")
    return [
        "STATENAME end",
        *_date_settings("STATE", last_day),
        "BINARY_STATE_FILE FALSE",
    ], f"end_{stamp}"


def write_table(path: Path, rows: Floats) -> None:
    """Write `[row, column]` as text, faster than `np.savetxt` does."""
    line = " ".join(["%.10g"] * rows.shape[1]) + "\n"
    path.write_text(line * len(rows) % tuple(rows.ravel().tolist()))


def read_table(path: Path, last_columns: int) -> Floats:
    """Read the last columns of an output file, leaving out its dates."""
    return np.loadtxt(path, ndmin=2)[:, -last_columns:]


@dataclass(frozen=True)
class StateLayout:
    """The shape of a VIC state file, whose numbers hydroda holds as one flat array.

    Attributes:
        lengths: How many numbers each line has, after the line of the date.
    """

    lengths: Ints

    @classmethod
    def read(cls, path: Path) -> tuple["StateLayout", Floats]:
        """Read a state file's layout and its numbers."""
        lines = [line.split() for line in path.read_text().splitlines()[1:] if line.strip()]
        numbers = np.array([word for line in lines for word in line], float)
        return cls(np.array([len(line) for line in lines])), numbers

    def write(self, path: Path, numbers: Floats, day: np.datetime64) -> None:
        """Write `numbers` as the state file of `day`."""
        # Whole numbers get no decimal point, which VIC's integers need.
        form = "".join(" ".join(["%.12g"] * length) + "\n" for length in self.lengths)
        path.write_text(
            f"{day.astype('datetime64[D]').item():%Y %m %d}\n" + form % tuple(numbers.tolist())
        )

    def locate_stores(self, numbers: Floats) -> tuple[Mapping[str, Ints], Ints]:
        """The indices in `numbers` of each store, `[tile]` by its name, and each tile's cell."""
        starts = np.append(0, self.lengths.cumsum())
        nodes = int(numbers[1])
        lines: list[int] = []
        cells: list[int] = []
        line = 1
        while line < len(self.lengths):
            # A cell's line is followed by one for each tile: a vegetation type (or bare soil)
            # in a snow band.
            vegetation_types, bands = numbers[starts[line] + 1], numbers[starts[line] + 2]
            tiles = int((vegetation_types + 1) * bands)
            lines += range(line + 1, line + 1 + tiles)
            cells += [cells[-1] + 1 if cells else 0] * tiles
            line += 1 + tiles
        tile = np.array(lines)
        indices = {f"soil{layer + 1}": starts[tile] + 2 + layer for layer in range(LAYERS)}
        # A tile's line ends with 11 numbers of snow, then a temperature for each thermal node. The
        # fourth of the 11 is the snow water equivalent, in metres.
        return indices | {"snowpack": starts[tile + 1] - nodes - 8}, np.array(cells)
