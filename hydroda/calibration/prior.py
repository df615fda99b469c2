"""Parameter sets drawn from their bounds."""

from typing import ClassVar

import numpy as np

from hydroda.calibration.protocol import Calibration, CalibrationProblem, Calibrator
from hydroda.calibration.sampling import latin_hypercube
from hydroda.randomness import RandomStreams


class Prior(Calibrator):
    """No calibration: each member's parameters are drawn from their bounds by Latin hypercube.

    Tran et al. (2020) call it Random. The open loop takes the centre of the bounds.
    """

    name: str = "prior"
    gives_ensemble: ClassVar[bool] = True
    needs_observations: ClassVar[bool] = False

    def calibrate(self, problem: CalibrationProblem, streams: RandomStreams) -> Calibration:
        positions = latin_hypercube(problem.members, len(problem.free), streams.generator("draws"))
        centre = problem.parameters_at(np.full((1, len(problem.free)), 0.5))
        return Calibration(centre[:, 0], problem.parameters_at(positions))
