"""Names to methods: the built-in ones, and those that installed packages add as entry points."""

from collections.abc import Mapping
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Generic, TypeVar, cast

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import CoreSchema, core_schema

from hydroda.errors import OptionError, unknown
from hydroda.options import Method, Options

M = TypeVar("M", bound=Method)
_PYTHON_OBJECT = "python:"


def is_python_object(name: str) -> bool:
    """Whether this name, in a resolved config, stands for an object that was given in Python."""
    return name.startswith(_PYTHON_OBJECT)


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
        if is_python_object(name):
            message = (
                f"the {self.kind} '{name.removeprefix(_PYTHON_OBJECT)}' was an object in a Python "
                "program. Run that program, or install it as a plug-in."
            )
            raise OptionError(message, ("name",))
        if name not in self._entries:
            raise OptionError(unknown(self.kind, name, self._entries), ("name",))
        entry = self._entries[name]
        try:
            method = entry.load()
        except (ImportError, AttributeError) as error:
            message = f"the {self.kind} '{name}' ({entry.value}) cannot be loaded: {error}"
            raise OptionError(message, ("name",)) from error
        fits = isinstance(method, type) and issubclass(method, self.base)
        if not fits and name not in self._built_in:
            raise OptionError(f"{entry.value} is not a hydroda.{self.base.__name__}.", ("name",))
        return method


class Choice:
    """An annotation that validates, writes out and describes a choice from `registry`."""

    def __init__(self, registry: Registry[Any], default: str) -> None:
        self.registry, self.default = registry, default
        self._describing = False

    def settings(self, given: Any) -> dict[str, Any]:
        """A name, or a dict with or without one, as a dict with its name in lower case."""
        if isinstance(given, str):
            given = {"name": given}
        if not isinstance(given, Mapping):
            names = ", ".join(self.registry.names())
            raise ValueError(f"give one {self.registry.kind} by name, or its settings: {names}.")
        return {**given, "name": str(given.get("name", self.default)).strip().lower()}

    def validate(self, given: Any) -> Any:
        """The method's options, from a name, a dict, an object or a class."""
        if isinstance(given, self.registry.base):
            return given
        if isinstance(given, type) and issubclass(given, self.registry.base):
            return cast(type[Method], given).model_validate({})
        settings = self.settings(given)
        return self.registry[settings["name"]].model_validate(settings)

    def write(self, chosen: Any) -> dict[str, Any]:
        """As a config holds it. An object that its name would not give back is marked as such."""
        options = chosen.model_dump(mode="json")
        if chosen.name not in self.registry.names() or self.registry[chosen.name] is not type(
            chosen
        ):
            options["name"] = f"{_PYTHON_OBJECT}{chosen.name}"
        return options

    def describe(self, name: str, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        """The JSON Schema of one method."""
        schema = inline_schema(self.registry[name], handler)
        schema["properties"]["name"] = {"const": name}
        return schema | ({} if name == self.default else {"required": ["name"]})

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        written = core_schema.plain_serializer_function_ser_schema(self.write)
        return core_schema.no_info_plain_validator_function(self.validate, serialization=written)

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        names = self.registry.names()
        if self._describing:  # a method that holds another of its kind
            return {"anyOf": [{"enum": names}, {"type": "object"}]}
        self._describing = True
        try:
            return {"anyOf": [{"enum": names}, *(self.describe(name, handler) for name in names)]}
        finally:
            self._describing = False


def inline_schema(options: type[Options], handler: GetJsonSchemaHandler) -> dict[str, Any]:
    """The schema of `options` with its references written out, so that it can stand anywhere."""
    schema = options.model_json_schema(mode=handler.mode)
    definitions = schema.pop("$defs", {})

    def resolve(node: Any) -> Any:
        if isinstance(node, list):
            return [resolve(item) for item in node]
        if not isinstance(node, dict):
            return node
        own = {key: resolve(value) for key, value in node.items() if key != "$ref"}
        target = definitions[node["$ref"].rsplit("/", 1)[1]] if "$ref" in node else None
        return own if target is None else resolve(target) | own

    return resolve(schema)
