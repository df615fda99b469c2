"""Analysis of variance of a factorial design in blocks, which need not be complete."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, reduce
from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc

from hydroda.arrays import Floats, Ints

Term = tuple[str, ...]  # the factors of a main effect or an interaction
# Interactions of higher order are left out once the design would pass these, to keep it quick.
_MOST_COLUMNS, _MOST_TERMS = 400, 130
# Smaller shares, of the largest eigenvalue and of the sum of squares within blocks, are rounding.
_RANK_TOLERANCE, _SQUARES_TOLERANCE = 1e-9, 1e-11


@dataclass(frozen=True)
class Effect:
    """A row of the table. What could not be tested is NaN.

    Attributes:
        term: Its factors; none for the blocks and the residual.
        degrees: Of freedom.
        sum_of_squares: Of the score's variation that it explains.
        eta_squared: η², its share of all variation.
        partial: Partial η², its share of itself plus the error that tests it.
        f: The F statistic.
        p: The p-value of that.
        adjusted_p: The p-value after Holm's correction for all the effects that were tested.
        error_degrees: The degrees of freedom of the error that tests it.
    """

    term: Term
    degrees: int
    sum_of_squares: float
    eta_squared: float
    partial: float = np.nan
    f: float = np.nan
    p: float = np.nan
    adjusted_p: float = np.nan
    error_degrees: int = 0


@dataclass(frozen=True)
class Anova:
    """The table of an analysis of variance.

    Attributes:
        effects: The main effects, then the interactions.
        block: The variation between blocks.
        residual: What is left.
        order: Interactions of more factors than this are pooled into the residual.
        by_block: Whether each effect is tested against its own interaction with the blocks, and not
            against the residual.
    """

    effects: list[Effect]
    block: Effect
    residual: Effect
    order: int
    by_block: bool


class _Fit(NamedTuple):
    """Sums of squares explained by one fit to all blocks, and by a fit to each."""

    pooled: float
    per_block: float
    rank: int


def anova(response: Floats, factors: Mapping[str, ArrayLike], blocks: ArrayLike) -> Anova:
    """Type II sums of squares: each term after the blocks, and all terms that do not contain it.

    Degrees of freedom come from ranks, so a term that missing cells have aliased gets fewer.
    Blocks that each hold every treatment once are taken as a random sample: an effect must then
    stand out from how it varies between them, which a pooled residual would understate.

    Args:
        response: A score for each run of the design, `[run]`, without NaN.
        factors: By name, each run's level.
        blocks: Each run's block, such as its catchment.

    Returns:
        The table.
    """
    codes = {name: _level_codes(levels) for name, levels in factors.items()}
    block = _level_codes(blocks)
    rows = np.array([*codes.values()], int).reshape(len(codes), len(response))
    treatments, treatment = np.unique(rows, axis=1, return_inverse=True)
    # By `[treatment, block]`: the runs, and their summed departures from the block's mean.
    counts, sums = np.zeros((2, treatments.shape[1], block.max() + 1))
    np.add.at(counts, (treatment.ravel(), block), 1)
    within = response - (np.bincount(block, response) / counts.sum(axis=0))[block]
    np.add.at(sums, (treatment.ravel(), block), within)
    block_count = counts.shape[1]
    by_block = bool(block_count > 1 and (counts == 1).all())

    # Dummy coding, with each factor's first level as the reference.
    indicators = {
        name: np.eye(row.max() + 1)[row][:, 1:] for name, row in zip(codes, treatments, strict=True)
    }
    terms, order = _terms({name: each.shape[1] for name, each in indicators.items()})
    parts = [reduce(_interaction_columns, (indicators[name] for name in term)) for term in terms]
    design = np.hstack([np.empty((len(sums), 0)), *parts])
    term_of_column = np.repeat(np.arange(len(terms)), [part.shape[1] for part in parts])

    # The normal equations with the blocks absorbed: their size is that of the design alone.
    totals = design.T @ counts
    gram = (design.T * counts.sum(axis=1)) @ design - (totals / counts.sum(axis=0)) @ totals.T
    moments = design.T @ sums

    @cache
    def fit(chosen: tuple[int, ...]) -> _Fit:
        columns = np.isin(term_of_column, chosen)
        eigenvalues, eigenvectors = np.linalg.eigh(gram[np.ix_(columns, columns)])
        nonzero = eigenvalues > _RANK_TOLERANCE * max(eigenvalues.max(initial=0), 1)
        whitened = moments[columns].T @ eigenvectors[:, nonzero] / np.sqrt(eigenvalues[nonzero])
        pooled = np.square(whitened.sum(axis=0)).sum()
        per_block = block_count * np.square(whitened).sum()
        return _Fit(float(pooled), float(per_block), int(nonzero.sum()))

    total, within_squares = float(np.var(response) * len(response)), float(within @ within)

    def effect(term: Term, degrees: int, squares: float) -> Effect:
        squares = squares if degrees and squares > _SQUARES_TOLERANCE * within_squares else 0.0
        return Effect(term, degrees, squares, squares / total if total else np.nan)

    full_model = fit(tuple(range(len(terms))))
    residual_degrees = len(response) - block_count - full_model.rank
    residual = effect((), residual_degrees, within_squares - full_model.pooled)
    effects = []
    for index, term in enumerate(terms):
        others = tuple(i for i, other in enumerate(terms) if not set(term) <= set(other))
        full, reduced = fit(tuple(sorted((*others, index)))), fit(others)
        own = effect(term, full.rank - reduced.rank, full.pooled - reduced.pooled)
        interaction_squares = full.per_block - reduced.per_block - own.sum_of_squares
        with_blocks = effect((), own.degrees * (block_count - 1), interaction_squares)
        effects.append(_f_tested(own, with_blocks if by_block else residual))
    of_blocks = effect((), block_count - 1, total - within_squares)
    return Anova(_holm_adjusted(effects), of_blocks, residual, order, by_block)


def _holm_adjusted(effects: list[Effect]) -> list[Effect]:
    """Holm's (1979) step-down correction."""
    p = np.array([each.p for each in effects])
    tested = np.argsort(p)[: np.isfinite(p).sum()]
    p[tested] = np.maximum.accumulate(p[tested] * np.arange(len(tested), 0, -1)).clip(max=1)
    return [replace(each, adjusted_p=value) for each, value in zip(effects, p, strict=True)]


def _f_tested(effect: Effect, error: Effect) -> Effect:
    if not (effect.degrees and error.sum_of_squares):
        return effect
    f = effect.sum_of_squares / effect.degrees / (error.sum_of_squares / error.degrees)
    partial = effect.sum_of_squares / (effect.sum_of_squares + error.sum_of_squares)
    p = fdtrc(effect.degrees, error.degrees, f)
    return replace(effect, partial=partial, f=f, p=p, error_degrees=error.degrees)


def _level_codes(levels: ArrayLike) -> Ints:
    return np.unique(np.asarray(levels), return_inverse=True)[1]


def _interaction_columns(left: Floats, right: Floats) -> Floats:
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
