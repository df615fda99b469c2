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
_ON_A_BOUND = 1e-3  # of the search axis: an optimum this near to a bound is warned of
_COLLAPSED = 1e-7  # of the search axis: a population this narrow has converged
_CLUSTERED = 100  # the median loss must be within this many tolerances of the best, to stop


@dataclass
class SearchHistory:
    """The best point, its loss and the count of evaluations, at the start and each shuffle."""

    points: list[Floats] = field(default_factory=list)
    losses: list[float] = field(default_factory=list)
    evaluations: list[int] = field(default_factory=list)
    converged: bool = False


class SCEUA(Calibrator):
    """Shuffled complex evolution, SCE-UA (Duan et al. 1993): a global search for one best set.

    A population of parameter sets is split into complexes. Each evolves by simplex steps, and they
    are then shuffled together and split again, until the best set stops improving.
    """

    name: str = "sce_ua"
    objective: ObjectiveName = Field(
        default="nse", description="Any deterministic metric, maximised or minimised as it needs."
    )
    transform: Transform = Field(
        default="none", description="Score the square roots or logarithms, to favour low flows."
    )
    complexes: int = Field(
        default=16, ge=1, le=1024, description="More complexes search more widely."
    )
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

    def minimise(self, loss: Loss, dimensions: int, rng: np.random.Generator) -> SearchHistory:
        """Search the unit cube for the least loss.

        Args:
            loss: Takes `[point, dimension]`, and returns `[point]`, with infinity where it fails.
            dimensions: Of the cube.
            rng: The random numbers.

        Returns:
            The history of the search, whose last point is the best.
        """
        size = 2 * dimensions + 1
        points = rng.random((self.complexes * size, dimensions))
        losses, evaluations = loss(points), len(points)
        search = SearchHistory()
        while True:
            order = np.argsort(losses, kind="stable")
            search.points.append(points[order[0]].copy())
            search.losses.append(float(losses[order[0]]))
            search.evaluations.append(evaluations)
            search.converged = (
                self._stalled(search.losses, losses) or np.ptp(points, 0).max() < _COLLAPSED
            )
            if search.converged or evaluations >= self.max_evaluations:
                return search
            # Shuffle: deal the points out to the complexes by rank, like cards.
            partition = order.reshape(size, self.complexes).T
            complexes, complex_losses = points[partition], losses[partition]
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
        clustered = np.median(population) - best[-1] <= _CLUSTERED * least_gain
        return bool(best[-1 - self.patience] - best[-1] <= least_gain and clustered)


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
        starting = active[stage[active] == _REFLECT]
        parents[starting] = _choose_parents(losses[starting], dimensions + 1, rng)
        subcomplex, complexes = points[active[:, None], parents[active]], points[active]
        worst = subcomplex[:, -1]
        centroid = subcomplex[:, :-1].mean(axis=1)

        # A random point in the complex's bounding box is the mutation, and also replaces a
        # reflection that leaves the cube.
        low = complexes.min(axis=1)
        trial = low + (complexes.max(axis=1) - low) * rng.random(low.shape)
        reflected = 2 * centroid - worst
        reflect = (stage[active] == _REFLECT) & ((reflected >= 0) & (reflected <= 1)).all(axis=1)
        contract = stage[active] == _CONTRACT
        trial[reflect] = reflected[reflect]
        trial[contract] = (centroid + worst)[contract] / 2

        result = loss(trial)
        evaluations += len(active)
        replaced = parents[active, -1]
        accepted = (result < losses[active, replaced]) | (stage[active] == _MUTATE)
        points[active[accepted], replaced[accepted]] = trial[accepted]
        losses[active[accepted], replaced[accepted]] = result[accepted]
        offspring[active] += accepted
        stage[active] = np.where(accepted, _REFLECT, stage[active] + 1)
    return evaluations


def _choose_parents(losses: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Draw `count` distinct points from each complex, with triangular probability, best first."""
    weights = np.arange(losses.shape[1], 0, -1)
    # Sorting exponential variates over their weights gives a weighted draw without replacement.
    ranks = np.argsort(rng.standard_exponential(losses.shape) / weights, axis=1)[:, :count]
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
