"""An entry under `assimilator`: a method, with its label and perhaps its own model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, GetJsonSchemaHandler

from hydroda.assimilation import ASSIMILATORS
from hydroda.assimilation.protocol import Assimilator
from hydroda.calibration import CalibratorChoice
from hydroda.calibration.protocol import Calibrator
from hydroda.errors import OptionError, unknown
from hydroda.forecasting.forecasters.auto import Auto
from hydroda.models import ModelChoice
from hydroda.models.protocol import ModelOptions
from hydroda.options import Label, Options
from hydroda.registry import Choice, inline_schema


class EntrySettings(Options):
    """What any entry under `assimilator` may carry beside the method's own options."""

    label: Label | None = Field(default=None, description="Its name in results. Default: `name`.")
    model: ModelChoice | None = Field(default=None, description="Default: the run's model.")
    calibrator: CalibratorChoice | None = Field(
        default=None, description="Default: the run's calibrator."
    )


@dataclass(frozen=True)
class Entry:
    """A validated entry. Without a model or a calibrator of its own, it takes the run's."""

    method: Assimilator | Auto
    label: str
    model: ModelOptions | None = None
    calibrator: Calibrator | None = None


def _without_name(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key != "name"}


class EntryChoice(Choice):
    """Validates, writes out and describes an entry under `assimilator`."""

    def validate(self, given: Any) -> Entry:
        if isinstance(given, Entry):
            return given
        if isinstance(given, type) and issubclass(given, Assimilator | Auto):
            given = given.model_validate({})
        if isinstance(given, Assimilator | Auto):
            given = {"name": given}
        if isinstance(given, Mapping) and isinstance(
            method := given.get("name"), Assimilator | Auto
        ):
            entry = EntrySettings.model_validate({"label": method.name} | _without_name(given))
            return Entry(method, str(entry.label), entry.model, entry.calibrator)
        settings = self.settings(given)
        kind = self.registry[settings["name"]]
        for key in settings:
            if key not in (valid := kind.model_fields | EntrySettings.model_fields):
                raise OptionError(unknown(f"option of {settings['name']}", key, valid), (key,))
        common = {key: settings.pop(key) for key in EntrySettings.model_fields if key in settings}
        entry, method = EntrySettings.model_validate(common), kind.model_validate(settings)
        return Entry(method, entry.label or method.name, entry.model, entry.calibrator)

    def write(self, chosen: Entry) -> dict[str, Any]:
        common = EntrySettings.model_construct(model=chosen.model, calibrator=chosen.calibrator)
        own = {key: part for key, part in common.model_dump(mode="json").items() if part}
        options = super().write(chosen.method)
        return {"name": chosen.method.name, "label": chosen.label} | options | own

    def describe(self, name: str, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = super().describe(name, handler)
        schema["properties"] |= inline_schema(EntrySettings, handler)["properties"]
        return schema


AssimilatorChoice = Annotated[Entry, EntryChoice(ASSIMILATORS, "enkf")]
