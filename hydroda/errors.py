"""Errors that a user can act on. Their text is the whole message, shown without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from numpy import datetime64

Key = tuple[str | int, ...]


class HydrodaError(Exception):
    """A problem with what hydroda was given. Its text names the cause, and what to do."""


class ConfigError(HydrodaError):
    """The config cannot be run."""


class DataError(HydrodaError):
    """One catchment's data cannot be used."""


class WeatherError(DataError):
    """The weather is missing or impossible at `time`. A reader can add where that is in a file."""

    def __init__(self, message: str, time: "datetime64") -> None:
        super().__init__(message)
        self.time = time


class FolderError(HydrodaError):
    """A run folder cannot be read, or may not be written. `midway` if work had begun."""

    def __init__(self, message: str, midway: bool = False) -> None:
        super().__init__(message)
        self.midway = midway


class OptionError(ValueError):
    """A wrong option. Raise it in a validator, `build` or `check`, and the user gets its line.

    Args:
        message: What is wrong, and what to do.
        key: The path from the options that raised this to the one at fault, as `("states",)`.
    """

    def __init__(self, message: str, key: Key = ()) -> None:
        super().__init__(message)
        self.key = key


def unknown(kind: str, found: str, valid: Iterable[str]) -> str:
    """Say that a name is unknown, with the nearest valid one and the full choice."""
    names = {name.lower(): name for name in valid}
    nearest = get_close_matches(found.lower(), names, n=1)
    hint = f" Did you mean '{names[nearest[0]]}'?" if nearest else ""
    if "," in found and all(part.strip().lower() in names for part in found.split(",")):
        hint = f" A list needs brackets: [{found}]."
    choice = [*names.values()][:40] + (["..."] if len(names) > 40 else [])
    return f"unknown {kind} '{found}'.{hint} Choose from: {', '.join(choice)}."
