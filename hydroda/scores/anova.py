"""Analysis of variance of a factorial design in blocks, which need not be complete."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, reduce
from itertools import combinations
from math import prod

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc

from hydroda.arrays import Floats, Ints

Term = tuple[str, ...]
_MOST_COLUMNS, _MOST_TERMS = 400, 130


@dataclass(frozen=True)
class Effect:
    """`share` is η², of all variation; `partial` is of the effect plus the residual."""

    term: Term
    degrees: int
    squares: float
    share: float
    partial: float = np.nan
    f: float = np.nan
    p: float = np.nan


@dataclass(frozen=True)
class Anova:
    """Interactions of more than `order` factors are pooled into the residual."""

    effects: list[Effect]
    block: Effect
    residual: Effect
    order: int


def anova(response: Floats, factors: Mapping[str, ArrayLike], blocks: ArrayLike) -> Anova:
    """Type II sums of squares: each term after the blocks, and all terms that do not contain it.

    Degrees of freedom come from ranks, so a term that missing cells have aliased gets fewer.
    """
    codes = {name: _codes(levels) for name, levels in factors.items()}
    block = _codes(blocks)
    rows = np.array([*codes.values()], int).reshape(len(codes), len(response))
    treatments, treatment = np.unique(rows, axis=1, return_inverse=True)
    counts = np.zeros((treatments.shape[1], block.max() + 1))
    np.add.at(counts, (treatment.ravel(), block), 1)
    within = response - (np.bincount(block, response) / counts.sum(axis=0))[block]
    totals = np.bincount(treatment.ravel(), within)

    indicators = {
        name: np.eye(row.max() + 1)[row][:, 1:] for name, row in zip(codes, treatments, strict=True)
    }
    terms, order = _terms({name: each.shape[1] for name, each in indicators.items()})
    parts = [reduce(_crossed, (indicators[name] for name in term)) for term in terms]
    design = np.hstack([np.empty((len(totals), 0)), *parts])
    owner = np.repeat(np.arange(len(terms)), [part.shape[1] for part in parts])
    # The normal equations with the blocks absorbed: their size is that of the design alone.
    by_block = design.T @ counts
    gram = (design.T * counts.sum(axis=1)) @ design - (by_block / counts.sum(axis=0)) @ by_block.T
    moment = design.T @ totals

    @cache
    def explained(chosen: tuple[int, ...]) -> tuple[float, int]:
        columns = np.isin(owner, chosen)
        values, vectors = np.linalg.eigh(gram[np.ix_(columns, columns)])
        real = values > 1e-9 * max(values.max(initial=0), 1)
        squares = (moment[columns] @ vectors[:, real]) ** 2 / values[real]
        return float(squares.sum()), int(real.sum())

    total = float(np.var(response) * len(response))
    inside = float(within @ within)
    fitted, rank = explained(tuple(range(len(terms))))
    spare = len(response) - counts.shape[1] - rank
    error = inside - fitted if spare and inside - fitted > 1e-11 * inside else 0.0

    def effect(term: Term, degrees: int, squares: float, tested: bool = False) -> Effect:
        squares = max(squares, 0.0) if degrees else 0.0
        share = squares / total if total else np.nan
        if not (tested and degrees and error):
            return Effect(term, degrees, squares, share)
        f = squares / degrees / (error / spare)
        return Effect(
            term, degrees, squares, share, squares / (squares + error), f, fdtrc(degrees, spare, f)
        )

    effects = []
    for index, term in enumerate(terms):
        others = tuple(i for i, other in enumerate(terms) if not set(term) <= set(other))
        more, rank_with = explained(tuple(sorted((*others, index))))
        less, rank_without = explained(others)
        effects.append(effect(term, rank_with - rank_without, more - less, tested=True))
    return Anova(
        effects, effect((), counts.shape[1] - 1, total - inside), effect((), spare, error), order
    )


def _codes(levels: ArrayLike) -> Ints:
    return np.unique(np.asarray(levels), return_inverse=True)[1]


def _crossed(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _terms(degrees: Mapping[str, int]) -> tuple[list[Term], int]:
    """Main effects, and interactions up to the order that stays quick to solve."""
    names = [name for name in degrees if degrees[name]]
    terms: list[Term] = [(name,) for name in names]
    for order in range(2, len(names) + 1):
        more = [*terms, *combinations(names, order)]
        if (
            len(more) > _MOST_TERMS
            or sum(prod(degrees[name] for name in term) for term in more) > _MOST_COLUMNS
        ):
            return terms, order - 1
        terms = more
    return terms, len(names)
