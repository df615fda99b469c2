"""Least squares and sparse regression, with their leave-one-out errors."""

from dataclasses import dataclass

import numpy as np

from hydroda.arrays import Floats

_NEGLIGIBLE = 1e-12  # an eigenvalue of the normal equations, as a share of the largest
_COLLINEAR = 1e-8  # a term is passed over if the chosen ones leave less of its squared norm
_MOST_SPARSE_TERMS = 200


@dataclass(frozen=True)
class Regression:
    """`coefficients[output, term]`, and each output's leave-one-out mean squared error."""

    coefficients: Floats
    leave_one_out: Floats


def _leave_one_out_error(residuals: Floats, leverage: Floats) -> Floats:
    """Equation A5 of Tran et al. (2020). A point that a term fits alone cannot be left out."""
    return np.mean(np.square(residuals / np.maximum(1 - leverage, 1e-9)), axis=-1)


def least_squares(terms: Floats, outputs: Floats) -> Regression:
    """Ordinary least squares. Collinear terms get the solution of least norm.

    Args:
        terms: The basis at the design's points, `[term, point]`.
        outputs: `[output, point]`.
    """
    values, vectors = np.linalg.eigh(terms @ terms.T)
    significant = values > _NEGLIGIBLE * values[-1]
    whitening = (vectors[:, significant] / np.sqrt(values[significant])).T
    orthonormal = whitening @ terms
    coefficients = outputs @ orthonormal.T @ whitening
    leverage = np.einsum("tp,tp->p", orthonormal, orthonormal)
    return Regression(coefficients, _leave_one_out_error(outputs - coefficients @ terms, leverage))


def sparse(terms: Floats, outputs: Floats) -> Regression:
    """Forward selection for each output, keeping the terms of least leave-one-out error.

    Args:
        terms: The basis at the design's points, `[term, point]`, the constant first.
        outputs: `[output, point]`.
    """
    gram = terms @ terms.T
    max_terms = min(_MOST_SPARSE_TERMS, len(terms), terms.shape[1] // 2)
    coefficients = np.zeros((len(outputs), len(terms)))
    errors = np.empty(len(outputs))
    for index, output in enumerate(outputs):
        chosen, cholesky = _forward_selection(gram, terms @ output, max_terms)
        whitening = np.linalg.inv(cholesky[:, chosen].T)
        orthonormal = whitening @ terms[chosen]
        weights = orthonormal @ output
        residuals = output - np.cumsum(weights[:, None] * orthonormal, axis=0)
        error_by_size = _leave_one_out_error(residuals, np.cumsum(orthonormal**2, axis=0))
        # The fewest terms whose error is the least, to rounding.
        size = int(np.argmax(error_by_size <= error_by_size.min() + 1e-20 * np.mean(output**2))) + 1
        coefficients[index, chosen[:size]] = weights[:size] @ whitening[:size, :size]
        errors[index] = error_by_size[size - 1]
    return Regression(coefficients, errors)


def _forward_selection(
    gram: Floats, inner_products: Floats, max_terms: int
) -> tuple[list[int], Floats]:
    """Orthogonal least squares: after the constant, always add the term that explains most.

    Returns the terms in that order, and their rows of the Cholesky factor of `gram`.
    """
    cholesky = np.zeros((max_terms, len(gram)))
    unexplained = gram.diagonal().copy()
    inner_products = inner_products.copy()
    chosen: list[int] = []
    while len(chosen) < max_terms and (usable := unexplained > _COLLINEAR * gram.diagonal()).any():
        gains = np.where(usable, inner_products**2 / np.where(usable, unexplained, 1), -1)
        term = int(gains.argmax()) if chosen else 0
        row = (gram[term] - cholesky[:, term] @ cholesky) / np.sqrt(unexplained[term])
        cholesky[len(chosen)] = row
        inner_products -= row * (inner_products[term] / row[term])
        unexplained -= row**2
        chosen.append(term)
    return chosen, cholesky[: len(chosen)]
