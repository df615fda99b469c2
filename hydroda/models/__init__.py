"""Rainfall-runoff models, each advancing a batch of members."""

from typing import Annotated

from hydroda.models.protocol import ModelOptions
from hydroda.registry import Choice, Registry

MODELS = Registry(
    "model",
    ModelOptions,
    {
        "gr4j": "hydroda.models.gr.gr4j:GR4JOptions",
        "gr5j": "hydroda.models.gr.gr5j:GR5JOptions",
        "gr6j": "hydroda.models.gr.gr6j:GR6JOptions",
        "hbv": "hydroda.models.hbv:HBVOptions",
        "nam": "hydroda.models.nam:NAMOptions",
        "pce": "hydroda.surrogates.pce:PCEOptions",
        "distributed": "hydroda.models.distributed:DistributedOptions",
        "lstm": "hydroda.models.lstm:LSTMOptions",
        "simulated": "hydroda.models.simulated:SimulatedOptions",
        "bmi": "hydroda.engines.bmi:BMIOptions",
        "vic": "hydroda.engines.vic:VICOptions",
    },
)
ModelChoice = Annotated[ModelOptions, Choice(MODELS, "gr4j")]
