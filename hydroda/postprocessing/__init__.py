"""Post-processors: from methods' forecasts to better ones."""

from typing import Annotated

from hydroda.postprocessing.protocol import Postprocessor
from hydroda.registry import Choice, Registry

POSTPROCESSORS = Registry(
    "postprocessor",
    Postprocessor,
    {
        "error_model": "hydroda.postprocessing.error_model.method:ErrorModel",
        "peak_hybrid": "hydroda.postprocessing.peak_hybrid.method:PeakHybrid",
        "blend": "hydroda.postprocessing.blend:Blend",
    },
)
PostprocessorChoice = Annotated[Postprocessor, Choice(POSTPROCESSORS, "error_model")]
