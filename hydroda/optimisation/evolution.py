"""Offspring from a genetic algorithm and an ant colony.

The two share each generation by their past success, as in AMALGAM (Vrugt and Robinson 2007).
"""

from typing import NamedTuple

import numpy as np

from hydroda.arrays import Floats, Ints
from hydroda.optimisation.sorting import by_rank_and_crowding

# What made a point: the initial population, the genetic algorithm or the ant colony.
INITIAL, GENETIC, ANTS = range(3)
_LEAST_SHARE, _MOST_SHARE = 0.1, 0.9  # of the offspring, so that neither algorithm dies out
_CROSSOVER_INDEX, _MUTATION_INDEX = 15, 20  # the larger, the nearer to the parents
# Socha and Dorigo's q and ξ: the smaller, the more ants follow the best points, and the closer.
_ELITE_SHARE, _EVAPORATION = 0.2, 0.6


class Offspring(NamedTuple):
    """New points to evaluate.

    Attributes:
        points: `[variable, child]`.
        parents: For each child, the index of the point that it mainly derives from.
        algorithms: For each child, the algorithm that made it: `GENETIC` or `ANTS`.
    """

    points: Floats
    parents: Ints
    algorithms: Ints


def make_offspring(
    points: Floats,
    losses: Floats,
    algorithms: Ints,
    count: int,
    bounds: tuple[Floats, Floats],
    rng: np.random.Generator,
) -> Offspring:
    """Make the next generation.

    Args:
        points: The population, `[variable, point]`.
        losses: `[point, objective]`, all to be minimised.
        algorithms: What made each point: `INITIAL`, `GENETIC` or `ANTS`.
        count: The number of children.
        bounds: The lowest and highest values, each `[variable, 1]`.
        rng: The random numbers.
    """
    order = by_rank_and_crowding(losses)
    genetic = int(count * genetic_share(algorithms[order]) + rng.random())
    offspring = (
        _genetic_offspring(points, order, genetic, bounds[1] - bounds[0], rng),
        _ant_colony_offspring(points, order, count - genetic, rng),
    )
    children = np.hstack([each[0] for each in offspring]).clip(*bounds)
    child_makers = np.repeat([GENETIC, ANTS], [genetic, count - genetic])
    return Offspring(children, np.concatenate([each[1] for each in offspring]), child_makers)


def genetic_share(algorithms: Ints) -> float:
    """The genetic algorithm's share of the next generation.

    Each algorithm's share follows how often its points are in the better half of the population.

    Args:
        algorithms: What made each point, the best point first.
    """
    better = algorithms[: (len(algorithms) + 1) // 2]
    rates = [
        ((better == each).sum() + 0.5) / ((algorithms == each).sum() + 1)
        for each in (GENETIC, ANTS)
    ]
    return float(np.clip(rates[0] / sum(rates), _LEAST_SHARE, _MOST_SHARE))


def _genetic_offspring(
    points: Floats, order: Ints, count: int, extent: Floats, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """Binary tournaments, simulated binary crossover and polynomial mutation (Deb et al. 2002)."""
    first, second = order[rng.integers(len(order), size=(2, 2, count)).min(axis=0)]
    crossed, swapped, u, mutated, v = rng.random((5, len(points), count))
    beta = np.where(u <= 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (_CROSSOVER_INDEX + 1))
    beta = np.where(crossed < 0.5, np.where(swapped < 0.5, beta, -beta), 1)
    children = 0.5 * ((1 + beta) * points[:, first] + (1 - beta) * points[:, second])
    delta = np.sign(v - 0.5) * (1 - (2 * np.minimum(v, 1 - v)) ** (1 / (_MUTATION_INDEX + 1)))
    return children + (mutated < 1 / max(len(points), 2)) * delta * extent, first


def _ant_colony_offspring(
    points: Floats, order: Ints, count: int, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """Gaussian steps from good points, scaled by their distance to the rest (Socha and Dorigo
    2008).
    """
    weights = np.exp(-0.5 * (np.arange(len(order)) / (_ELITE_SHARE * len(order))) ** 2)
    guides = order[rng.choice(len(order), count, p=weights / weights.sum())]
    centred = points[:, guides] - points.mean(axis=1, keepdims=True)
    deviation = _EVAPORATION * np.sqrt(points.var(axis=1, keepdims=True) + centred**2)
    return points[:, guides] + deviation * rng.standard_normal(deviation.shape), guides
