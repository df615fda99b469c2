"""Streamflow data assimilation experiments from one YAML file."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that `hydroda --help` loads nothing heavy.
_HOME = {
    "run": "experiment.run",
    "sweep": "experiment.sweep",
    "Sweep": "store.run",
    "open_run": "store.run",
    "Run": "store.run",
    "HydrodaError": "errors",
    "OptionError": "errors",
    "Labelled": "arrays",
    "Model": "models.protocol",
    "ModelOptions": "models.protocol",
    "Parameter": "models.protocol",
    "StateVariable": "models.protocol",
    "Calibrator": "calibration.protocol",
    "Calibration": "calibration.protocol",
    "Assimilator": "assimilation.protocol",
    "Ensemble": "assimilation.protocol",
    "Postprocessor": "postprocessing.protocol",
    "Filter": "assimilation.filters.cycle",
}
__all__ = ["__version__", "scores", *_HOME]


def __getattr__(name: str) -> Any:
    if name == "scores":
        return import_module("hydroda.scores")
    if name in _HOME:
        return getattr(import_module(f"hydroda.{_HOME[name]}"), name)
    raise AttributeError(f"module 'hydroda' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
