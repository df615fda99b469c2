"""Calibrators: from a model and observed flow to parameter sets."""

from typing import Annotated

from hydroda.calibration.protocol import Calibrator
from hydroda.registry import Choice, Registry

CALIBRATORS = Registry(
    "calibrator",
    Calibrator,
    {
        "sce_ua": "hydroda.calibration.sce_ua:SCEUA",
        "glue": "hydroda.calibration.glue:GLUE",
        "prior": "hydroda.calibration.prior:Prior",
        "pareto": "hydroda.calibration.pareto:Pareto",
        "adam": "hydroda.calibration.adam.method:Adam",
    },
)
CalibratorChoice = Annotated[Calibrator, Choice(CALIBRATORS, "sce_ua")]
