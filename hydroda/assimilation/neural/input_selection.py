"""Conditional mutual information by nearest neighbours, and the choice of inputs by it."""

import numpy as np

from hydroda.arrays import Floats
from hydroda.compiled import inlined, kernel

NEIGHBOURS = 5  # the k of the k-nearest-neighbour estimator


def conditional_information(candidates: Floats, targets: Floats, given: Floats) -> Floats:
    """Estimate I(candidate; targets | given) by nearest neighbours (Frenzel and Pompe 2007).

    Args:
        candidates: `[variable, sample]`. All variables need like scales, and no ties.
        targets: `[variable, sample]`.
        given: `[variable, sample]`; it may have no rows.

    Returns:
        The information of each candidate, in nats.
    """
    x, y, z = (np.ascontiguousarray(each, np.float32) for each in (candidates, targets, given))
    # The digamma function at 1, 2, ..., less a constant that cancels.
    digamma = np.append(0, np.cumsum(1 / np.arange(1, candidates.shape[1] + 1)))
    return _information(x, y, z, digamma)


@inlined
def _raise_to_max_norm(distance: Floats, variables: Floats, centre: int) -> None:
    for v in range(len(variables)):
        origin = variables[v, centre]
        for j in range(len(distance)):
            distance[j] = max(distance[j], abs(variables[v, j] - origin))


@kernel
def _information(candidates: Floats, targets: Floats, given: Floats, digamma: Floats) -> Floats:
    """By brute force, which unlike a tree lets all candidates share the other distances."""
    count, samples = candidates.shape
    total = np.zeros(count)
    nearest = np.empty(NEIGHBOURS, dtype=np.float32)
    for i in range(samples):
        to_given = np.zeros(samples, dtype=np.float32)
        to_given[i] = np.inf  # a point is not its own neighbour
        _raise_to_max_norm(to_given, given, i)
        to_given_and_targets = to_given.copy()
        _raise_to_max_norm(to_given_and_targets, targets, i)
        order = np.argsort(to_given_and_targets)
        for c in range(count):
            # The distance to the kth neighbour in the joint space, by insertion sort.
            origin = candidates[c, i]
            nearest[:] = np.inf
            for j in order:
                if to_given_and_targets[j] >= nearest[-1]:
                    break  # the rest are further still, whatever the candidate adds
                distance = max(to_given_and_targets[j], abs(candidates[c, j] - origin))
                for k in range(NEIGHBOURS):
                    nearest[k], distance = min(nearest[k], distance), max(nearest[k], distance)
            radius = nearest[-1]
            # The points within it in each subspace: x the candidate, y the targets, z the given.
            n_z = n_xz = n_yz = 0
            for j in range(samples):
                near = to_given[j] < radius
                n_z += near
                n_xz += near & (abs(candidates[c, j] - origin) < radius)
                n_yz += to_given_and_targets[j] < radius
            total[c] += digamma[n_xz] + digamma[n_yz] - digamma[n_z]
    return digamma[NEIGHBOURS - 1] - total / samples


def select_inputs(
    candidates: Floats,
    targets: Floats,
    rng: np.random.Generator,
    first: int | None = None,
    most: int = 8,
    least_gain: float = 0.02,
) -> tuple[list[int], list[float]]:
    """Choose inputs by forward selection on conditional mutual information.

    It stops when the best adds less than `least_gain`, or no more than the best of the same
    candidates does by chance, with their samples shuffled.

    Args:
        candidates: `[variable, sample]`.
        targets: `[variable, sample]`.
        rng: Breaks ties, and shuffles.
        first: A row to choose first, whatever it adds.
        most: The most rows to choose.
        least_gain: In nats.

    Returns:
        The rows of `candidates` that were chosen, and the information that each added, in nats.
    """
    candidates, targets = (_ranks(each, rng) for each in (candidates, targets))
    chosen: list[int] = []
    gains: list[float] = []
    while len(chosen) < min(most, len(candidates)):
        rest = [row for row in range(len(candidates)) if row not in chosen]
        rest = rest if chosen or first is None else [first]
        shuffled = rng.permuted(candidates[rest], axis=1)
        both = conditional_information(
            np.vstack([candidates[rest], shuffled]), targets, candidates[chosen]
        )
        gain, chance = both[: len(rest)], both[len(rest) :]
        if chosen and gain.max() < max(least_gain, chance.max()):
            break
        chosen.append(rest[gain.argmax()])
        gains.append(float(gain.max()))
    return chosen, gains


def _ranks(values: Floats, rng: np.random.Generator) -> Floats:
    """Uniform margins, which leave information as it is. Jitter breaks ties, as of dry days."""
    samples = values.shape[1]
    ranks = np.array([np.searchsorted(np.sort(row), row) for row in values])
    return (ranks + rng.random(values.shape)) / samples
