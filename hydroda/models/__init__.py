"""Rainfall-runoff models, each advancing a batch of members."""

from hydroda.models.protocol import ModelOptions
from hydroda.registry import Registry

MODELS = Registry("model", ModelOptions, {"gr4j": "hydroda.models.gr4j:GR4JOptions"})
