"""Sobol' indices: how much of a score's variance each parameter explains."""

from collections.abc import Callable

import numpy as np
from pydantic import Field, field_validator

from hydroda.arrays import Floats, Labelled
from hydroda.calibration.objective import Objective, ObjectiveName
from hydroda.calibration.protocol import CalibrationProblem
from hydroda.errors import DataError, OptionError
from hydroda.options import OneOrMany, Options
from hydroda.randomness import RandomStreams

_BATCH, _RESAMPLES = 256, 300


class Sensitivity(Options):
    """Sobol' indices of the model's free parameters, over their bounds, in the calibration
    period.
    """

    metrics: OneOrMany[ObjectiveName] = Field(
        default=("nse",), description="The scores to explain."
    )
    samples: int = Field(
        default=2048, ge=16, le=2**20, description="A power of two. Each takes parameters + 2 runs."
    )

    @field_validator("samples")
    @classmethod
    def _power_of_two(cls, samples: int) -> int:
        if samples & (samples - 1):
            raise ValueError(f"should be a power of two, such as {1 << samples.bit_length()}.")
        return samples

    def check(self, problem: CalibrationProblem) -> None:
        if not problem.free:
            raise OptionError("every parameter is fixed, so there is nothing to vary.")
        for name in self.metrics:
            Objective(name, "none", problem).check()

    def analyse(self, problem: CalibrationProblem, streams: RandomStreams) -> dict[str, Labelled]:
        objectives = {name: Objective(name, "none", problem) for name in self.metrics}

        def scores(positions: Floats) -> Floats:
            simulated = problem.simulate(problem.parameters_at(positions))
            return np.array([objective(simulated) for objective in objectives.values()])

        found = sobol(scores, len(problem.free), self.samples, streams.generator("sobol"))
        names = {"metric": list(objectives), "parameter": [each.name for each in problem.free]}
        arrays = {name: Labelled((name,), np.array(labels), name) for name, labels in names.items()}
        for index, kind in enumerate(("first_order", "total")):
            for part, suffix in enumerate(("", "_low", "_high")):
                meaning = f"{kind.replace('_', '-')} Sobol' index"
                if suffix:
                    meaning += ", an end of its 95 % interval"
                arrays[kind + suffix] = Labelled(tuple(names), found[part, index], meaning, "1")
        return arrays


def sobol(
    function: Callable[[Floats], Floats], dimensions: int, samples: int, rng: np.random.Generator
) -> Floats:
    """`[estimate, low or high end; first-order or total; output; dimension]`, after Saltelli
    (2010).

    `function` takes `[point, dimension]` in the unit cube, and gives `[output, point]`.
    """
    from scipy.stats import qmc, sobol_indices

    def evaluate(points: Floats) -> Floats:
        return np.hstack(
            [function(points[start : start + _BATCH]) for start in range(0, samples, _BATCH)]
        )

    a, b = np.hsplit(qmc.Sobol(2 * dimensions, seed=int(rng.integers(2**63))).random(samples), 2)
    mixed = [np.where(np.arange(dimensions) == axis, b, a) for axis in range(dimensions)]
    runs = np.array([evaluate(points) for points in (a, b, *mixed)])
    if not np.isfinite(runs).all():
        raise DataError("a score is not defined for some parameter sets. Narrow `model.bounds`.")

    def indices(runs: Floats) -> Floats:
        with np.errstate(all="ignore"):  # SciPy gives zero where a score never varies
            found = sobol_indices(
                func={"f_A": runs[0], "f_B": runs[1], "f_AB": runs[2:]}, n=samples
            )
        return np.reshape([found.first_order, found.total_order], (2, -1, dimensions))

    again = [indices(runs[..., rng.integers(samples, size=samples)]) for _ in range(_RESAMPLES)]
    return np.array([indices(runs), *np.quantile(again, [0.025, 0.975], axis=0)])
