"""Least squares and sparse regression, with their leave-one-out errors."""

from dataclasses import dataclass

import numpy as np

from hydroda.arrays import Floats

_NEGLIGIBLE = 1e-12  # an eigenvalue of the normal equations, as a share of the largest
_MOST_SPARSE_TERMS = 200


@dataclass(frozen=True)
class Regression:
    """`coefficients[output, term]`, and each output's leave-one-out mean squared error."""

    coefficients: Floats
    leave_one_out: Floats


def _left_out(residuals: Floats, leverage: Floats) -> Floats:
    """Equation A5 of Tran et al. (2020). A point that a term fits alone cannot be left out."""
    return np.mean(np.square(residuals / np.maximum(1 - leverage, 1e-9)), axis=-1)


def least_squares(terms: Floats, outputs: Floats) -> Regression:
    """From `[term, point]` and `[output, point]`. Collinear terms get the smallest solution."""
    values, vectors = np.linalg.eigh(terms @ terms.T)
    real = values > _NEGLIGIBLE * values[-1]
    whitening = (vectors[:, real] / np.sqrt(values[real])).T
    orthonormal = whitening @ terms
    coefficients = outputs @ orthonormal.T @ whitening
    leverage = np.einsum("tp,tp->p", orthonormal, orthonormal)
    return Regression(coefficients, _left_out(outputs - coefficients @ terms, leverage))


def sparse(terms: Floats, outputs: Floats) -> Regression:
    """For each output, add the term that explains most; stop where leave-one-out error is least."""
    gram = terms @ terms.T
    most = min(_MOST_SPARSE_TERMS, len(terms), terms.shape[1] // 2)
    coefficients = np.zeros((len(outputs), len(terms)))
    errors = np.empty(len(outputs))
    for index, output in enumerate(outputs):
        chosen, factor = _forward(gram, terms @ output, most)
        whitening = np.linalg.inv(factor[:, chosen].T)
        orthonormal = whitening @ terms[chosen]
        weights = orthonormal @ output
        residuals = output - np.cumsum(weights[:, None] * orthonormal, axis=0)
        path = _left_out(residuals, np.cumsum(orthonormal**2, axis=0))
        size = int(np.argmax(path <= path.min() + 1e-20 * np.mean(output**2))) + 1
        coefficients[index, chosen[:size]] = weights[:size] @ whitening[:size, :size]
        errors[index] = path[size - 1]
    return Regression(coefficients, errors)


def _forward(gram: Floats, moments: Floats, most: int) -> tuple[list[int], Floats]:
    """Orthogonal least squares, the constant first: the terms, and their rows of Cholesky's
    factor.
    """
    factor = np.zeros((most, len(gram)))
    left = gram.diagonal().copy()
    moments = moments.copy()
    chosen: list[int] = []
    while len(chosen) < most and (usable := left > 1e-8 * gram.diagonal()).any():
        gains = np.where(usable, moments**2 / np.where(usable, left, 1), -1)
        term = int(gains.argmax()) if chosen else 0
        row = factor[len(chosen)] = (gram[term] - factor[:, term] @ factor) / np.sqrt(left[term])
        moments -= row * (moments[term] / row[term])
        left -= row**2
        chosen.append(term)
    return chosen, factor[: len(chosen)]
