"""What the scheduler knows of a piece of work."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from hydroda.experiment.catchment_plan import CatchmentPlan
from hydroda.store.caching.cache import Cache


class Task(Protocol):
    """It reads its catchment, calls one function of the library, and writes one file."""

    @property
    def stage(self) -> str:
        """The kind of work, as manifests name it."""

    @property
    def catchment_plan(self) -> CatchmentPlan:
        """Its catchment."""

    @property
    def key(self) -> str:
        """A digest of all that its file depends on, and no more, so that runs share their work."""

    @property
    def needs(self) -> tuple["Task", ...]:
        """The tasks whose files it reads from the cache."""

    def run(self, cache: Cache, path: Path) -> Sequence[str]:
        """Write its file to `path`, and return its warnings."""
