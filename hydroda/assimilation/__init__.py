"""Assimilators: from a model and the flows seen so far to weighted ensembles of its state."""

from hydroda.assimilation.protocol import Assimilator
from hydroda.registry import Registry

ASSIMILATORS = Registry(
    "assimilator",
    Assimilator,
    {
        "auto": "hydroda.postprocessing.auto:Auto",  # not an Assimilator: see config.methods
        "none": "hydroda.assimilation.none:NoUpdate",
        "enkf": "hydroda.assimilation.enkf:EnKF",
        "dual_enkf": "hydroda.assimilation.dual_enkf:DualEnKF",
        "particle_filter": "hydroda.assimilation.particle_filter:ParticleFilter",
        "optimists": "hydroda.assimilation.optimists:Optimists",
        "variational": "hydroda.assimilation.variational:Variational",
        "elm": "hydroda.assimilation.elm:ELM",
        "mlp": "hydroda.assimilation.mlp:MLP",
        "autoregression": "hydroda.assimilation.autoregression:Autoregression",
    },
)
