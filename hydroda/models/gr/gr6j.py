"""GR6J (Pushpalatha et al. 2011)."""

from hydroda.models.gr.gr5j import GR5J
from hydroda.models.protocol import Parameter


class GR6J(GR5J):
    """GR6J (Pushpalatha et al. 2011), a lumped rainfall-runoff model with six parameters.

    It is GR4J with GR5J's groundwater exchange and, for low flows, an exponential store (scale x6)
    beside the routing store.
    """

    name: str = "gr6j"

    def runoff_parameters(self, step_days: float) -> tuple[Parameter, ...]:
        scale = Parameter(
            "x6", "mm", "scale of the exponential store", 0.05, 500, "log", (1e-3, 1e6)
        )
        return (*super().runoff_parameters(step_days), scale)
