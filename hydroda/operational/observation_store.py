"""What `hydroda forecast` keeps between calls, apart from the run's hashed results."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from hydroda.arrays import Floats, Labelled, Mask, Times
from hydroda.assimilation.protocol import Ensemble
from hydroda.errors import FolderError
from hydroda.forecasting.results import ensemble_arrays
from hydroda.store import netcdf
from hydroda.store.forecaster import read_ensembles

OPERATION = "operation"
_PATIENCE_SECONDS = 600


@dataclass(frozen=True)
class NewObservations:
    """Observations since the run. `given` tells a missing flow from one never sent."""

    time: Times
    values: dict[str, Floats]
    given: Mask

    def stated(self, name: str) -> Mask:
        """An empty flow withdraws an earlier one; empty weather changes nothing."""
        return self.given if name == "discharge" else ~np.isnan(self.values[name])


class ObservationStore:
    """One catchment's. Each file is replaced whole, so a kill leaves the one before."""

    def __init__(self, run: Path, catchment: str) -> None:
        self.folder = run / OPERATION / catchment

    @contextmanager
    def locked(self) -> Iterator[None]:
        """A second call waits for the first."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with FileLock(self.folder / ".lock", timeout=_PATIENCE_SECONDS):
                yield
        except Timeout:
            raise FolderError(f"another forecast has held {self.folder} for ten minutes.") from None
        except OSError as error:
            raise FolderError(
                f"cannot write {error.filename or self.folder}: {error.strerror or error}."
            ) from None

    def arrivals(self) -> tuple[NewObservations, str] | None:
        """With the digest of the record that they were added to."""
        if not (path := self.folder / "observations.nc").exists():
            return None
        try:
            with netcdf.read(path) as dataset:
                values = {name: each[:] for name, each in dataset.variables.items()}
                time = netcdf.times(values.pop("time"))
                given = values.pop("flow_given")
                return NewObservations(time, values, given.astype(bool)), dataset.record
        except (OSError, LookupError, AttributeError):
            raise FolderError(
                f"{path} is damaged. Remove it, and give all observations since the run's record."
            ) from None

    def keep_arrivals(self, arrivals: NewObservations, record: str) -> None:
        arrays = {
            name: Labelled(("time",), each, f"{name}, in mm per step or degC")
            for name, each in arrivals.values.items()
        }
        arrays["flow_given"] = Labelled(("time",), arrivals.given, "a file had a row for this flow")
        with netcdf.create(
            self.folder / "observations.nc", "Observations since the run", record=record
        ) as dataset:
            netcdf.put(dataset, {"time": Labelled(("time",), arrivals.time, "time")} | arrays)

    def state(self, label: str) -> tuple[list[Ensemble], str]:
        """With the digest of all that it rests on. It only saves time, so damage is no error."""
        with (
            suppress(OSError, LookupError, AttributeError, TypeError),
            netcdf.read(path := self.folder / "states" / f"{label}.nc") as dataset,
        ):
            return read_ensembles(path), dataset.basis
        return [], ""

    def keep_state(self, label: str, ensembles: Sequence[Ensemble], fingerprint: str) -> None:
        with netcdf.create(
            self.folder / "states" / f"{label}.nc", "Ensembles to go on from", basis=fingerprint
        ) as dataset:
            netcdf.put(dataset, ensemble_arrays(ensembles))
