"""A genetic algorithm and an ant colony that share the offspring by their success, as in
AMALGAM (Vrugt and Robinson 2007).
"""

from typing import NamedTuple

import numpy as np

from hydroda.arrays import Floats, Ints
from hydroda.optimisation.sorting import best_first

GIVEN, GENETIC, ANTS = range(3)
_CROSSOVER_INDEX, _MUTATION_INDEX = 15, 20  # the larger, the nearer to the parents
_ELITE, _EVAPORATION = 0.2, 0.6  # the ants' preference for the best, and their reach


class Offspring(NamedTuple):
    """`points[variable, child]`, each with the parent that it is nearest to, and who made it."""

    points: Floats
    parents: Ints
    makers: Ints


def propose(
    points: Floats,
    losses: Floats,
    makers: Ints,
    count: int,
    box: tuple[Floats, Floats],
    rng: np.random.Generator,
) -> Offspring:
    """New points inside `box`, from `points[variable, point]` and `losses[point, objective]`."""
    order = best_first(losses)
    genetic = int(count * genetic_share(makers[order]) + rng.random())
    broods = (
        _genetic(points, order, genetic, box[1] - box[0], rng),
        _ants(points, order, count - genetic, rng),
    )
    children = np.hstack([brood[0] for brood in broods]).clip(*box)
    made_by = np.repeat([GENETIC, ANTS], [genetic, count - genetic])
    return Offspring(children, np.concatenate([brood[1] for brood in broods]), made_by)


def genetic_share(makers: Ints) -> float:
    """From who made each point, the best first: by how often each reached the better half."""
    better = makers[: (len(makers) + 1) // 2]
    rates = [
        ((better == each).sum() + 0.5) / ((makers == each).sum() + 1) for each in (GENETIC, ANTS)
    ]
    return float(np.clip(rates[0] / sum(rates), 0.1, 0.9))


def _genetic(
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


def _ants(points: Floats, order: Ints, count: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """A normal step from a good point, as wide as the others are far (Socha and Dorigo 2008)."""
    odds = np.exp(-0.5 * (np.arange(len(order)) / (_ELITE * len(order))) ** 2)
    guides = order[rng.choice(len(order), count, p=odds / odds.sum())]
    centred = points[:, guides] - points.mean(axis=1, keepdims=True)
    reach = _EVAPORATION * np.sqrt(points.var(axis=1, keepdims=True) + centred**2)
    return points[:, guides] + reach * rng.standard_normal(reach.shape), guides
