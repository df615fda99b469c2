"""A `Model` object, given in Python where a model's name or options would stand."""

from typing import Any

from pydantic import Field

from hydroda.arrays import Mask
from hydroda.core.catchment import Catchment
from hydroda.models.protocol import Model, ModelOptions
from hydroda.registry import Choice


class ModelInstance(ModelOptions):
    """Serves every catchment with the same object, whose parameters have their own bounds."""

    model: Any = Field(exclude=True)

    @property
    def python_objects(self) -> tuple[object, ...]:
        return (self.model,)

    def build(self, catchment: Catchment, training: Mask) -> Model:
        return self.model


class ChoiceOfModel(Choice):
    def validate(self, given: Any) -> Any:
        if isinstance(given, Model):
            return ModelInstance(name=type(given).__name__.lower(), model=given)
        return super().validate(given)
