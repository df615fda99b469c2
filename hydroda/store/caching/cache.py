"""Finished stages, kept by a key made from everything that went into them."""

import os
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

from filelock import FileLock
from pydantic import BaseModel

from hydroda.errors import FolderError
from hydroda.store.files import atomic_write, sha256, write_text


class CacheEntry(BaseModel):
    """A cached file's digest, cost and warnings. A file without this record does not count."""

    sha256: str
    seconds: float
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Cache:
    """A folder of the files that tasks have written, each named by its task's key."""

    root: Path

    @classmethod
    def chosen(cls) -> "Cache":
        """That which `HYDRODA_CACHE` names, or `runs/.cache`."""
        return cls(Path(os.environ.get("HYDRODA_CACHE") or "runs/.cache").expanduser().resolve())

    def create(self) -> None:
        try:
            self.root.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FolderError(
                f"cannot create the cache {self.root}: {error.strerror}. Set HYDRODA_CACHE to a "
                "folder that you may write."
            ) from None

    def path(self, key: str) -> Path:
        return self.root / key[:2] / f"{key}.nc"

    def find(self, key: str) -> CacheEntry | None:
        """None unless the stage is there, and whole."""
        try:
            entry = CacheEntry.model_validate_json(self.path(key).with_suffix(".json").read_bytes())
        except (OSError, ValueError):
            return None
        return entry if sha256(self.path(key)) == entry.sha256 else None

    def obtain(self, key: str, make: Callable[[Path], Sequence[str]]) -> tuple[CacheEntry, bool]:
        """Find a file, or have it made. Of two processes, the second waits for the first.

        Args:
            key: The task's key.
            make: Writes the file at the path that it is given, and returns its warnings.

        Returns:
            Its entry, and whether it was made now.
        """
        path = self.path(key)
        path.parent.mkdir(exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if entry := self.find(key):
                return entry, False
            started = perf_counter()
            warnings = make(path)
            seconds = round(perf_counter() - started, 3)
            entry = CacheEntry(sha256=str(sha256(path)), seconds=seconds, warnings=warnings)
            write_text(path.with_suffix(".json"), entry.model_dump_json())
            return entry, True

    def copy(self, key: str, target: Path) -> None:
        """A copy, not a link: a change to one run's file must never reach another's."""
        with atomic_write(target) as scratch:
            shutil.copyfile(self.path(key), scratch)
