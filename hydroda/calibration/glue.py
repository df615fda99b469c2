"""Generalised likelihood uncertainty estimation (Beven and Binley 1992)."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from hydroda.arrays import Labelled
from hydroda.calibration.objective import Objective, ObjectiveName, Transform
from hydroda.calibration.protocol import Calibration, CalibrationProblem, Calibrator
from hydroda.calibration.sampling import latin_hypercube
from hydroda.errors import DataError
from hydroda.randomness import RandomStreams

_DRAWS_PER_BATCH = 256


class GLUE(Calibrator):
    """Generalised likelihood uncertainty estimation (Beven and Binley 1992).

    It draws parameter sets from their bounds, and gives each member a behavioural set. With
    thresholds, it stops once enough sets have met them; without, it keeps the best of all draws.
    Tran et al. (2020) call it Selected.
    """

    name: str = "glue"
    charts = "hydroda.calibration.charts:glue_charts"
    gives_ensemble: ClassVar[bool] = True
    thresholds: dict[ObjectiveName, float] = Field(
        default={},
        description="What a set must reach, as `{nse: 0.8, peak_error: 5}`; for a metric with a "
        "target, its distance from it. Default: none, and the best of all draws are kept.",
    )
    objective: ObjectiveName = Field(default="nse", description="The metric that ranks the sets.")
    transform: Transform = Field(
        default="none", description="Score the square roots or logarithms of the flows."
    )
    max_draws: int = Field(
        default=100_000, ge=1, description="The most sets to draw. Thresholds may stop it sooner."
    )

    def _objectives(self, problem: CalibrationProblem) -> dict[str, Objective]:
        return {
            name: Objective(name, self.transform, problem)
            for name in (self.objective, *self.thresholds)
        }

    def check(self, problem: CalibrationProblem) -> None:
        for objective in self._objectives(problem).values():
            objective.check()

    def calibrate(self, problem: CalibrationProblem, streams: RandomStreams) -> Calibration:
        objectives = self._objectives(problem)
        wanted = problem.members
        metrics = [each.metric for each in objectives.values()]
        limits = np.array([[self._loss_limit(name, each)] for name, each in objectives.items()])
        sets = np.empty((len(problem.model.parameters), 0))
        scores = np.empty((len(metrics), 0))
        best_scores = np.full(len(metrics), np.nan)
        draws = 0
        admitted = 0
        while draws < self.max_draws and not (self.thresholds and admitted >= wanted):
            count = min(_DRAWS_PER_BATCH, self.max_draws - draws)
            drawn = problem.parameters_at(
                latin_hypercube(count, len(problem.free), streams.generator("draws", draws))
            )
            simulated = problem.simulate(drawn)
            values = np.array([each(simulated) for each in objectives.values()])
            losses = np.array([each.loss(row) for each, row in zip(metrics, values, strict=True)])
            behavioural = (np.isfinite(losses) & (losses <= limits)).all(axis=0)
            draws += count
            admitted += int(behavioural.sum())
            for index, row in enumerate(np.column_stack([best_scores, values])):
                best_scores[index] = row[metrics[index].loss(row).argmin()]
            sets = np.hstack([sets, drawn[:, behavioural]])
            scores = np.hstack([scores, values[:, behavioural]])
            # With thresholds the first that pass are a fair sample; taking the best would not be.
            order = np.arange(sets.shape[1])
            if not self.thresholds:
                order = metrics[0].loss(scores[0]).argsort(kind="stable")
            sets, scores = sets[:, order[:wanted]], scores[:, order[:wanted]]

        if not admitted:
            best = ", ".join(
                f"{name} {value:.3g}" for name, value in zip(objectives, best_scores, strict=True)
            )
            raise DataError(
                f"none of {draws:,} draws met GLUE's thresholds. The best reached, each by its own "
                f"draw: {best}. Ease `calibrator.thresholds`, or raise `max_draws`."
            )
        kept = {
            "glue_metric": Labelled(("glue_metric",), np.array(list(objectives)), "metric"),
            "glue_score": Labelled(
                ("glue_metric", "set"), scores, "score of each set in calibration"
            ),
            "glue_draws": Labelled((), np.array(float(draws)), "sets that were drawn"),
            "glue_admitted": Labelled(
                (), np.array(float(admitted)), "sets that met the thresholds"
            ),
        }
        too_few = (
            f"GLUE found {admitted} of the {wanted} sets wanted in {draws:,} draws, so members "
            "share them. Ease `calibrator.thresholds`, or raise `max_draws`."
        )
        best_set = sets[:, metrics[0].loss(scores[0]).argmin()]
        return Calibration(best_set, sets, kept, (too_few,) if admitted < wanted else ())

    def _loss_limit(self, name: str, objective: Objective) -> float:
        if name not in self.thresholds:
            return np.inf
        threshold = self.thresholds[name]
        return -threshold if objective.metric.best == "higher" else threshold
