"""GR5J (Le Moine 2008)."""

from hydroda.models.gr.gr4j import GR4J
from hydroda.models.protocol import Parameter


class GR5J(GR4J):
    """GR5J (Le Moine 2008): one unit hydrograph, and an exchange that may change sign."""

    name: str = "gr5j"

    def runoff_parameters(self, step_days: float) -> tuple[Parameter, ...]:
        threshold = Parameter(
            "x5", "1", "filling of the routing store at no exchange", -2, 2, "asinh"
        )
        return (*super().runoff_parameters(step_days), threshold)
