"""Shuffled complex evolution (Duan et al. 1993), with all complexes in lock-step."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from hydroda.arrays import Floats, Ints, Labelled
from hydroda.calibration.objective import Objective, ObjectiveName, Transform
from hydroda.calibration.protocol import Calibration, CalibrationProblem, Calibrator
from hydroda.errors import DataError
from hydroda.models.protocol import Parameter
from hydroda.randomness import RandomStreams

Loss = Callable[[Floats], Floats]
_REFLECT, _CONTRACT, _MUTATE = range(3)
_ON_A_BOUND = 1e-3  # of the search axis


@dataclass
class Search:
    """The best point, its loss and the count of evaluations, at the start and each shuffle."""

    points: list[Floats] = field(default_factory=list)
    losses: list[float] = field(default_factory=list)
    evaluations: list[int] = field(default_factory=list)
    converged: bool = False


class SCEUA(Calibrator):
    """Shuffled complex evolution (Duan et al. 1993), a global search for one best set."""

    name: str = "sce_ua"
    objective: ObjectiveName = Field(
        default="nse", description="Any deterministic metric; its direction is known."
    )
    transform: Transform = Field(
        default="none", description="Score the square roots or logarithms, to favour low flows."
    )
    complexes: int = Field(default=16, ge=1, le=1024, description="More search more widely.")
    max_evaluations: int = Field(
        default=50_000, ge=1, description="No shuffle starts after this many model runs."
    )
    tolerance: float = Field(
        default=1e-5,
        ge=0,
        description="Stop when `patience` shuffles improve the best by less than this fraction.",
    )
    patience: int = Field(default=5, ge=1, description="Shuffles over which the gain is judged.")

    @property
    def batch_size(self) -> int:
        return 16 * self.complexes

    def check(self, problem: CalibrationProblem) -> None:
        Objective(self.objective, self.transform, problem).check()

    def calibrate(self, problem: CalibrationProblem, streams: RandomStreams) -> Calibration:
        objective = Objective(self.objective, self.transform, problem)

        def score(positions: Floats) -> Floats:
            return objective(problem.simulate(problem.parameters_at(positions)))

        search = self.minimise(
            lambda positions: objective.metric.loss(score(positions)),
            len(problem.free),
            streams.generator("search"),
        )
        if np.isinf(search.losses[-1]):
            raise DataError(f"no parameter set gave a finite {objective.title}.")
        points = np.array(search.points)
        trace = problem.parameters_at(points)
        kept = {
            "trace_evaluations": Labelled(
                ("shuffle",), np.array(search.evaluations), "model runs so far"
            ),
            "trace_objective": Labelled(("shuffle",), score(points), f"best {objective.title}"),
            "trace_parameters": Labelled(("shuffle", "parameter"), trace.T, "best parameters"),
        }
        warnings = _bound_warnings(problem.free, points[-1])
        if not search.converged:
            warnings.append(
                f"SCE-UA was still improving after {search.evaluations[-1]} model runs. Raise "
                "`calibrator.max_evaluations`."
            )
        return Calibration(trace[:, -1], trace[:, -1:], kept, tuple(warnings))

    def minimise(self, loss: Loss, dimensions: int, rng: np.random.Generator) -> Search:
        """Search the unit cube. `loss` takes `[point, dimension]`, and gives infinity for NaN."""
        size = 2 * dimensions + 1
        points = rng.random((self.complexes * size, dimensions))
        losses, evaluations = loss(points), len(points)
        search = Search()
        while True:
            order = np.argsort(losses, kind="stable")
            search.points.append(points[order[0]].copy())
            search.losses.append(float(losses[order[0]]))
            search.evaluations.append(evaluations)
            search.converged = (
                self._stalled(search.losses, losses) or np.ptp(points, 0).max() < 1e-7
            )
            if search.converged or evaluations >= self.max_evaluations:
                return search
            dealt = order.reshape(size, self.complexes).T
            complexes, complex_losses = points[dealt], losses[dealt]
            evaluations += _evolve(complexes, complex_losses, loss, rng)
            points = complexes.reshape(-1, dimensions)
            losses = complex_losses.ravel()

    def _stalled(self, best: list[float], population: Floats) -> bool:
        """The best has stopped improving, and not because it is a lucky point far ahead."""
        if len(best) <= self.patience:
            return False
        if np.isinf(best[-1]):
            return True
        least_gain = self.tolerance * abs(best[-1])
        gathered = np.median(population) - best[-1] <= 100 * least_gain
        return bool(best[-1 - self.patience] - best[-1] <= least_gain and gathered)


def _evolve(points: Floats, losses: Floats, loss: Loss, rng: np.random.Generator) -> int:
    """Give each complex of `points[complex, point, dimension]` 2n + 1 offspring, in place.

    A batch holds one trial from every complex, whichever of reflection, contraction or mutation
    each has reached, so batches stay full and no run is wasted. Returns the number of runs.
    """
    count, size, dimensions = points.shape
    offspring = np.zeros(count, dtype=int)
    stage = np.full(count, _REFLECT)
    parents = np.zeros((count, dimensions + 1), dtype=int)
    evaluations = 0
    while (active := np.flatnonzero(offspring < size)).size:
        fresh = active[stage[active] == _REFLECT]
        parents[fresh] = _choose_parents(losses[fresh], dimensions + 1, rng)
        family, own = points[active[:, None], parents[active]], points[active]
        worst = family[:, -1]
        centroid = family[:, :-1].mean(axis=1)

        low = own.min(axis=1)
        trial = low + (own.max(axis=1) - low) * rng.random(low.shape)
        reflected = 2 * centroid - worst
        reflect = (stage[active] == _REFLECT) & ((reflected >= 0) & (reflected <= 1)).all(axis=1)
        contract = stage[active] == _CONTRACT
        trial[reflect] = reflected[reflect]
        trial[contract] = (centroid + worst)[contract] / 2

        result = loss(trial)
        evaluations += len(active)
        replaced = parents[active, -1]
        taken = (result < losses[active, replaced]) | (stage[active] == _MUTATE)
        points[active[taken], replaced[taken]] = trial[taken]
        losses[active[taken], replaced[taken]] = result[taken]
        offspring[active] += taken
        stage[active] = np.where(taken, _REFLECT, stage[active] + 1)
    return evaluations


def _choose_parents(losses: Floats, count: int, rng: np.random.Generator) -> Ints:
    """From each complex, `count` distinct points drawn with triangular odds, the best first."""
    odds = np.arange(losses.shape[1], 0, -1)
    # The first finishers of an exponential race are a weighted draw without replacement.
    ranks = np.argsort(rng.standard_exponential(losses.shape) / odds, axis=1)[:, :count]
    return np.take_along_axis(np.argsort(losses, axis=1, kind="stable"), np.sort(ranks), axis=1)


def _bound_warnings(free: list[Parameter], position: Floats) -> list[str]:
    """Bounds that the optimum sits on, other than the parameter's own limits."""
    return [
        f"{parameter.name} was calibrated to its search bound, {bound:g}. Check the data and its "
        f"units, or widen `model.bounds.{parameter.name}`."
        for parameter, place in zip(free, position, strict=True)
        for end, bound in enumerate((parameter.lower, parameter.upper))
        if abs(place - end) < _ON_A_BOUND and bound not in parameter.limits
    ]
