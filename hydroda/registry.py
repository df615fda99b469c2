"""Names to methods: the built-in ones, and those that installed packages add as entry points."""

from collections.abc import Mapping
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from typing import Generic, TypeVar

from hydroda.errors import OptionError, unknown
from hydroda.options import Method

M = TypeVar("M", bound=Method)


class Registry(Generic[M]):
    """The methods of one kind. A method's module is imported when it is first asked for."""

    def __init__(self, kind: str, base: type[M], built_in: Mapping[str, str]) -> None:
        self.kind = kind
        self.base = base
        self._built_in = built_in

    @cached_property
    def _entries(self) -> dict[str, EntryPoint]:
        group = f"hydroda.{self.kind}s"
        entries = {name: EntryPoint(name, at, group) for name, at in self._built_in.items()}
        for entry in entry_points(group=group):
            entries.setdefault(entry.name.lower(), entry)
        return entries

    def names(self) -> list[str]:
        return list(self._entries)

    def __getitem__(self, name: str) -> type[M]:
        if name not in self._entries:
            raise OptionError(unknown(self.kind, name, self._entries), ("name",))
        entry = self._entries[name]
        try:
            method = entry.load()
        except (ImportError, AttributeError) as error:
            message = f"the {self.kind} '{name}' ({entry.value}) cannot be loaded: {error}"
            raise OptionError(message, ("name",)) from error
        if not (isinstance(method, type) and issubclass(method, self.base)):
            raise OptionError(f"{entry.value} is not a hydroda.{self.base.__name__}.", ("name",))
        return method
