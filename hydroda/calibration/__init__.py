"""Calibrators: from a model and observed flow to parameter sets."""

from hydroda.calibration.protocol import Calibrator
from hydroda.registry import Registry

CALIBRATORS = Registry("calibrator", Calibrator, {"sce_ua": "hydroda.calibration.sce_ua:SCEUA"})
