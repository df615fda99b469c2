"""Calibration on several objectives at once, as in Hernández and Liang (2018)."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import Field

from hydroda.arrays import Floats, Labelled
from hydroda.calibration.objective import Objective, ObjectiveName
from hydroda.calibration.protocol import Calibration, CalibrationProblem, Calibrator
from hydroda.calibration.sampling import latin_hypercube
from hydroda.errors import DataError
from hydroda.optimisation.evolution import GIVEN, propose
from hydroda.optimisation.sorting import best_first, pareto_ranks
from hydroda.options import OneOrMany
from hydroda.randomness import RandomStreams


class Pareto(Calibrator):
    """OPTIMISTS' multi-objective optimiser as a calibrator: it finds the sets that no other beats
    on every objective.
    """

    name: str = "pareto"
    charts = "hydroda.calibration.charts:pareto_charts"
    objectives: OneOrMany[ObjectiveName] = Field(
        default=("nse", "nse_l1", "mare"), description="Deterministic metrics."
    )
    members: Literal["compromise", "front"] = Field(
        default="compromise", description="Members all take the compromise, or share out the front."
    )
    population: int = Field(default=128, ge=4, le=5000, description="The most sets on the front.")
    max_evaluations: int = Field(default=20_000, ge=4, description="Model runs.")

    def check(self, problem: CalibrationProblem) -> None:
        for name in self.objectives:
            Objective(name, "none", problem).check()

    def calibrate(self, problem: CalibrationProblem, streams: RandomStreams) -> Calibration:
        objectives = [Objective(name, "none", problem) for name in self.objectives]

        def score(positions: Floats) -> Floats:
            simulated = problem.simulate(problem.parameters_at(positions.T))
            return np.array([objective(simulated) for objective in objectives])

        def loss(positions: Floats) -> Floats:
            pairs = zip(objectives, score(positions), strict=True)
            return np.transpose([objective.metric.loss(values) for objective, values in pairs])

        front, losses = self.minimise(loss, len(problem.free), streams.generator("search"))
        if not front.size:
            raise DataError(f"no parameter set gave a finite {', '.join(self.objectives)}.")
        # The compromise is nearest to the best of every objective, each scaled over the front.
        scaled = (losses - losses.min(axis=0)) / np.maximum(np.ptp(losses, axis=0), 1e-300)
        order = np.linalg.norm(scaled, axis=1).argsort(kind="stable")
        sets = problem.parameters_at(front[:, order].T)
        kept = {
            "objective": Labelled(("objective",), np.array(self.objectives), "objective"),
            "front_scores": Labelled(
                ("objective", "front"), score(front[:, order]), "scores on the front"
            ),
            "front_parameters": Labelled(
                ("parameter", "front"), sets, "sets on the front, the compromise first"
            ),
        }
        # Shuffled, so that an ensemble smaller than the front still spans it.
        shared = streams.generator("members").permutation(sets, axis=1)
        return Calibration(sets[:, 0], shared if self.members == "front" else sets[:, :1], kept)

    def minimise(
        self, loss: Callable[[Floats], Floats], dimensions: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The front in the unit cube, `[dimension, point]`, and its losses `[point, objective]`."""
        points = latin_hypercube(min(self.population, self.max_evaluations), dimensions, rng).T
        losses = loss(points)
        makers = np.full(points.shape[1], GIVEN)
        box = (np.zeros((dimensions, 1)), np.ones((dimensions, 1)))
        brood = self.population // 2
        for spent in range(len(losses), self.max_evaluations, brood):
            new = propose(
                points, losses, makers, min(brood, self.max_evaluations - spent), box, rng
            )
            points = np.hstack([points, new.points])
            losses = np.vstack([losses, loss(new.points)])
            failed = np.isinf(losses).any(axis=1, keepdims=True)
            kept = best_first(np.where(failed, np.inf, losses))[: self.population]
            points = points[:, kept]
            losses = losses[kept]
            makers = np.append(makers, new.makers)[kept]
        front = (pareto_ranks(losses) == 1) & np.isfinite(losses).all(axis=1)
        return points[:, front], losses[front]
