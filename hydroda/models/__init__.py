"""Rainfall-runoff models, each advancing a batch of members."""

from typing import Annotated

from hydroda.models.protocol import ModelOptions
from hydroda.registry import Choice, Registry

MODELS = Registry(
    "model",
    ModelOptions,
    {
        "gr4j": "hydroda.models.gr4j:GR4JOptions",
        "nam": "hydroda.models.nam:NAMOptions",
        "pce": "hydroda.surrogates.pce:PCEOptions",
        "distributed": "hydroda.models.distributed:DistributedOptions",
        "bmi": "hydroda.engines.bmi:BMIOptions",
        "vic": "hydroda.engines.vic:VICOptions",
    },
)
ModelChoice = Annotated[ModelOptions, Choice(MODELS, "gr4j")]
