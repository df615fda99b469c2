"""The best forecast that we know how to make without PyTorch."""

from typing import ClassVar

from pydantic import Field

from hydroda.calibration.sce_ua import SCEUA
from hydroda.models import ModelChoice
from hydroda.options import Method, OneOrMany, as_written

MEMBERS = 48  # of each filter: only their mean is used
CALIBRATOR = SCEUA(transform="sqrt", complexes=8, max_evaluations=12_000)


class Auto(Method):
    """Calibrates several models, runs an EnKF on each, and has the error model weigh them, and the
    run's own open loop, by lead and situation. All is fitted outside the test period.
    """

    name: str = "auto"
    assimilates: ClassVar[bool] = True
    models: OneOrMany[ModelChoice] = Field(
        default=as_written(
            [{"name": name, "snow": "auto"} for name in ("gr4j", "gr6j", "hbv", "nam")]
        ),
        description="The models to combine.",
    )
