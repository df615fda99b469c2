"""GR5J (Le Moine 2008)."""

from hydroda.models.gr.gr4j import GR4J
from hydroda.models.protocol import Parameter


class GR5J(GR4J):
    """GR5J (Le Moine 2008), a lumped rainfall-runoff model with five parameters.

    It is GR4J with one unit hydrograph, and a groundwater exchange that changes sign where the
    routing store's filling passes x5.
    """

    name: str = "gr5j"

    def runoff_parameters(self, step_days: float) -> tuple[Parameter, ...]:
        threshold = Parameter(
            "x5", "1", "filling of the routing store at no exchange", -2, 2, "asinh"
        )
        return (*super().runoff_parameters(step_days), threshold)
