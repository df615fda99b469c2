"""An entry under `assimilator`: a method, with its label and perhaps its own model."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, GetJsonSchemaHandler

from hydroda.assimilation import ASSIMILATORS
from hydroda.assimilation.protocol import Assimilator
from hydroda.calibration import CalibratorChoice
from hydroda.calibration.protocol import Calibrator
from hydroda.errors import OptionError, unknown
from hydroda.forecasting.auto import Auto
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
    method: Assimilator | Auto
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
        schema["properties"] |= inline_schema(EntrySettings, handler)["properties"]
        return schema


AssimilatorChoice = Annotated[Entry, EntryChoice(ASSIMILATORS, "enkf")]
