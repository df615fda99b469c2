"""Non-dominated sorting (Deb et al. 2002). `losses[point, objective]` are all minimised."""

import numpy as np

from hydroda.arrays import Floats, Ints
from hydroda.compiled import kernel


def pareto_ranks(losses: Floats) -> Ints:
    """1 for the points that none dominates, 2 for those that only these do, and so on."""
    return _ranks(np.ascontiguousarray(losses), np.lexsort(losses.T))


@kernel
def _ranks(losses: Floats, order: Ints) -> Ints:
    # In lexical order a point's dominators all come before it, and so have their ranks.
    ranks = np.ones(len(losses), dtype=np.int64)
    for place, point in enumerate(order):
        for earlier in range(place):
            other, better, worse = order[earlier], False, False
            for objective in range(losses.shape[1]):
                better |= losses[other, objective] < losses[point, objective]
                worse |= losses[other, objective] > losses[point, objective]
            if better and not worse:
                ranks[point] = max(ranks[point], ranks[other] + 1)
    return ranks


def by_rank_and_crowding(losses: Floats) -> Ints:
    """Sort the points by Pareto rank and, within a front, by falling crowding distance.

    The crowding distance is the gap between a point's two neighbours on its front, over the front's
    extent, summed over the objectives. It is infinite at the front's ends.

    Returns:
        The points' indices, the best first.
    """
    ranks = pareto_ranks(losses)
    crowding_distance = np.zeros(len(losses))
    for values in np.nan_to_num(losses, posinf=1e300).T:
        order = np.lexsort((values, ranks))
        inner = (ranks[order][:-2] == ranks[order][2:]).nonzero()[0]
        highest = np.full(ranks.max() + 1, -np.inf)
        lowest = np.full(ranks.max() + 1, np.inf)
        np.maximum.at(highest, ranks, values)
        np.minimum.at(lowest, ranks, values)
        gaps = np.full(len(losses), np.inf)
        extent = np.maximum((highest - lowest)[ranks[order[inner]]], 1e-300)
        gaps[inner + 1] = (values[order[inner + 2]] - values[order[inner]]) / extent
        crowding_distance[order] += gaps
    return np.lexsort((-crowding_distance, ranks))
