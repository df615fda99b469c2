"""A catchment as it was read: filling its gaps, and checking the weather that a model needs."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hydroda.arrays import Floats, Mask
from hydroda.core.catchment import Catchment
from hydroda.core.filling import fill, spells
from hydroda.core.pet import oudin
from hydroda.core.units import POSSIBLE
from hydroda.errors import DataError
from hydroda.readers.source import CatchmentSource


@dataclass
class LoadedCatchment:
    """A catchment, and how it was read: `source` has its columns and units filled in.

    `origins` says what each variable came from, and `filled` lists the spans that were gaps.
    """

    catchment: Catchment
    source: CatchmentSource
    where: Callable[[np.datetime64], str]
    origins: dict[str, str] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    filled: dict[str, list[tuple[str, str]]] = field(default_factory=dict)

    @property
    def sha256(self) -> str:
        """Of the one file, or of the digests of several."""
        first, *others = self.files.values()
        return hashlib.sha256("".join([first, *others]).encode()).hexdigest() if others else first

    def complete(self, test: Mask | None = None) -> None:
        """Fill the gaps that the config says to, then compute PET if there is none.

        A gap outside the `test` steps is filled from values outside them.
        """
        catchment, rules = self.catchment, self.source.fill
        weather = dict(catchment.weather)
        for name, values in weather.items():
            how = getattr(rules, name, None)
            if how and len(found := spells(fill(values, catchment.time, how, rules.longest, test))):
                spans = [
                    (catchment.stamp(first), catchment.stamp(stop - 1)) for first, stop in found
                ]
                self.filled[name] = spans
                self.warnings.append(
                    f"{np.diff(found).sum()} steps of {name} are filled ({how}), the first on "
                    f"{spans[0][0]}."
                )
        if rules.longest and not (rules.precipitation or rules.temperature or rules.pet):
            self.warnings.append("`catchment.fill.longest` is not used: nothing is to be filled.")
        lacks_pet = "pet" not in weather and "pet" not in self.faults
        if lacks_pet and "temperature" in weather and catchment.latitude is not None:
            weather["pet"] = oudin(
                catchment.time, weather["temperature"], catchment.latitude, catchment.step_days
            )
        self.catchment = replace(catchment, weather=weather)

    def offered(self, variables: Sequence[str]) -> list[str]:
        """Those that the record has. One whose column could not be read is refused."""
        for variable in variables:
            if variable in self.faults and variable not in self.catchment.weather:
                raise DataError(self.faults[variable])
        return [variable for variable in variables if variable in self.catchment.weather]

    def require(self, variables: Iterable[str]) -> None:
        """Refuse unless the record has these weather variables, whole and possible."""
        for variable in variables:
            if variable == "pet" and "pet" not in self.origins and "pet" not in self.faults:
                if "pet" not in self.catchment.weather and "temperature" not in self.faults:
                    raise DataError(
                        f"{self.source.path}: no PET column was found. Name one under "
                        "`catchment.columns.pet`, or give temperature and `catchment.latitude` to "
                        "have it computed."
                    )
                variable = "temperature"
            if variable not in self.catchment.weather:
                raise DataError(
                    self.faults.get(variable)
                    or (
                        f"{self.source.path}: the model needs {variable}, and no column was "
                        f"recognised as that. Name one under `catchment.columns.{variable}`."
                    )
                )
            self._check(variable, self.catchment.weather[variable])

    def _check(self, variable: str, values: Floats) -> None:
        column = f"{variable} ({self.origins[variable]})" if variable in self.origins else variable
        catchment = self.catchment
        if len(gaps := spells(np.isnan(values))):
            spans = (
                " to ".join(dict.fromkeys(map(catchment.stamp, (first, stop - 1))))
                for first, stop in gaps[:3]
            )
            more = f", and {len(gaps) - 3} more gaps" if len(gaps) > 3 else ""
            raise DataError(
                f"{self.where(catchment.time[gaps[0, 0]])}: a gap in the forcing, with no {column} "
                f"for {', '.join(spans)}{more}. Fill it, say how under `catchment.fill`, or leave "
                "it out by `catchment.record`."
            )
        least, most = POSSIBLE.get(variable, (-np.inf, np.inf))
        if (impossible := (values < least) | (values > most)).any():
            first = int(impossible.argmax())
            unit = "°C" if variable == "temperature" else "mm"
            too_warm = variable == "temperature" and values[first] > most
            likely = "; it may be in kelvin (K) or degF" if too_warm else ""
            raise DataError(
                f"{self.where(catchment.time[first])}: {column} is {values[first]:g} {unit} on "
                f"{catchment.stamp(first)}, outside {least} to {most}. If it marks a gap, add it "
                "to `catchment.missing_values`. Otherwise check "
                f"`catchment.units.{variable}`{likely}."
            )
