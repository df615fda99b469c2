"""Config fields that pick a method from a registry: a bare name, or a name with options."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import CoreSchema, core_schema

from hydroda.assimilation import ASSIMILATORS
from hydroda.assimilation.protocol import Assimilator
from hydroda.calibration import CALIBRATORS
from hydroda.calibration.protocol import Calibrator
from hydroda.errors import OptionError, unknown
from hydroda.models import MODELS
from hydroda.models.protocol import ModelOptions
from hydroda.options import FileName, Options
from hydroda.registry import Registry


class Choice:
    """An annotation that validates, writes out and describes a choice from `registry`."""

    def __init__(self, registry: Registry[Any], default: str) -> None:
        self.registry, self.default = registry, default

    def settings(self, given: Any) -> dict[str, Any]:
        if isinstance(given, str):
            given = {"name": given}
        if not isinstance(given, Mapping):
            names = ", ".join(self.registry.names())
            raise ValueError(f"give one {self.registry.kind} by name, or its settings: {names}.")
        return {**given, "name": str(given.get("name", self.default)).strip().lower()}

    def validate(self, given: Any) -> Any:
        if isinstance(given, self.registry.base):
            return given
        settings = self.settings(given)
        return self.registry[settings["name"]].model_validate(settings)

    def write(self, chosen: Any) -> dict[str, Any]:
        return chosen.model_dump(mode="json")

    def describe(self, name: str, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = _inline_schema(self.registry[name], handler)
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
        return {"anyOf": [{"enum": names}, *(self.describe(name, handler) for name in names)]}


def _inline_schema(options: type[Options], handler: GetJsonSchemaHandler) -> dict[str, Any]:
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


ModelChoice = Annotated[ModelOptions, Choice(MODELS, "gr4j")]
CalibratorChoice = Annotated[Calibrator, Choice(CALIBRATORS, "sce_ua")]


class EntrySettings(Options):
    """What any entry under `assimilator` may carry beside the method's own options."""

    label: FileName | None = Field(
        default=None, description="Its name in results. Default: `name`."
    )
    model: ModelChoice | None = Field(default=None, description="Default: the run's model.")
    calibrator: CalibratorChoice | None = Field(
        default=None, description="Default: the run's calibrator."
    )


@dataclass(frozen=True)
class Entry:
    method: Assimilator
    label: str
    model: ModelOptions | None = None
    calibrator: Calibrator | None = None


class EntryChoice(Choice):
    def validate(self, given: Any) -> Entry:
        if isinstance(given, Entry):
            return given
        settings = self.settings(given)
        kind = self.registry[settings["name"]]
        for key in settings:
            if key not in (valid := kind.model_fields | EntrySettings.model_fields):
                raise OptionError(unknown(f"option of {settings['name']}", key, valid), (key,))
        common = {key: settings.pop(key) for key in EntrySettings.model_fields if key in settings}
        entry, method = EntrySettings.model_validate(common), kind.model_validate(settings)
        return Entry(method, entry.label or method.name, entry.model, entry.calibrator)

    def write(self, chosen: Entry) -> dict[str, Any]:
        parts = {"model": chosen.model, "calibrator": chosen.calibrator}
        own = {key: part.model_dump(mode="json") for key, part in parts.items() if part}
        options = chosen.method.model_dump(mode="json")
        return {"name": chosen.method.name, "label": chosen.label} | options | own

    def describe(self, name: str, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = super().describe(name, handler)
        schema["properties"] |= _inline_schema(EntrySettings, handler)["properties"]
        return schema


AssimilatorChoice = Annotated[Entry, EntryChoice(ASSIMILATORS, "enkf")]
