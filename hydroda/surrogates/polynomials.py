"""Expansions in orthonormal Legendre polynomials on [-1, 1]."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from hydroda.arrays import Floats, Ints
from hydroda.compiled import LANES, inlined, kernel


def total_degree(variables: int, degree: int) -> Ints:
    """`[term, variable]`: the powers of every term up to `degree`, the lower degrees first."""
    terms = [
        np.bincount(np.array(chosen, dtype=int), minlength=variables)
        for order in range(degree + 1)
        for chosen in combinations_with_replacement(range(variables), order)
    ]
    return np.array(terms, dtype=np.int32).reshape(len(terms), variables)


class Basis:
    """Evaluates the terms `powers[term, variable]`."""

    def __init__(self, powers: Ints, degree: int = 1) -> None:
        self.degree = int(powers.max(initial=degree))
        # Each term as rows of a table of one-variable polynomials, whose row 0 is constant.
        self.factors = np.zeros(
            (len(powers), max(1, int((powers > 0).sum(axis=1).max()))), np.int64
        )
        for row, term in zip(self.factors, powers, strict=True):
            (used,) = term.nonzero()
            row[: len(used)] = used * self.degree + term[used]

    def __call__(self, x: Floats) -> Floats:
        """`[term, point]` from `[variable, point]`."""
        values = np.empty((len(self.factors), x.shape[1]))
        _evaluate(np.ascontiguousarray(x), self.degree, self.factors, values)
        return values


@kernel
def _evaluate(x: Floats, degree: int, factors: Ints, values: Floats) -> None:
    variables, points = x.shape
    table = np.ones((1 + variables * degree, points))
    for v in range(variables):
        for n in range(1, degree + 1):
            row = v * degree + n
            last, before = row - 1 if n > 1 else 0, row - 2 if n > 2 else 0
            rising = np.sqrt(4.0 * n * n - 1) / n
            falling = (n - 1) / n * np.sqrt((2 * n + 1) / abs(2 * n - 3))
            for p in range(points):
                table[row, p] = rising * x[v, p] * table[last, p] - falling * table[before, p]
    for term in range(len(factors)):
        first = factors[term, 0]
        second = factors[term, 1] if factors.shape[1] > 1 else 0
        for p in range(points):
            values[term, p] = table[first, p] * table[second, p]
        for column in range(2, factors.shape[1]):
            row = factors[term, column]
            for p in range(points if row else 0):
                values[term, p] *= table[row, p]


class Recurrence:
    """An expansion of (state, weather, parameters) that gives (flow, next state), to be iterated.

    Parameters do not change within a run, so their polynomials are folded into the coefficients
    once, and each step evaluates only the far fewer terms of state and weather.
    """

    def __init__(
        self, powers: Ints, coefficients: Floats, least: Floats, most: Floats, parameters: int
    ) -> None:
        split = powers.shape[1] - parameters
        (moving, first), (fixed, second) = (
            np.unique(part, axis=0, return_inverse=True)
            for part in (powers[:, :split], powers[:, split:])
        )
        degree = int(powers.max(initial=1))
        scale = 2 / np.where(most > least, most - least, 1)
        self._arguments: tuple[Any, ...] = (
            degree,
            *(Basis(part, degree).factors for part in (moving, fixed)),
            np.array([first.ravel(), second.ravel()]),
            np.ascontiguousarray(coefficients.T),
            np.array([(least + most) / 2, scale]),
        )

    def run(
        self, state: Floats, parameters: Floats, weather: Floats, lower: Floats, upper: Floats
    ) -> Floats:
        """Move `state` in place over `weather[time, input, member or 1]`, and return the flows."""
        discharge = np.empty((len(weather), state.shape[1]))
        _iterate(state, parameters, weather, lower, upper, discharge, *self._arguments)
        return discharge


@inlined
def _scaled(value: float, scaling: Floats, row: int) -> float:
    return min(max((value - scaling[0, row]) * scaling[1, row], -1.0), 1.0)


@kernel
def _iterate(
    state: Floats,
    parameters: Floats,
    weather: Floats,
    lower: Floats,
    upper: Floats,
    discharge: Floats,
    degree: int,
    moving: Ints,
    fixed: Ints,
    parts: Ints,
    coefficients: Floats,
    scaling: Floats,
) -> None:
    rows, members = state.shape
    width = min(4 * LANES, -(-members // LANES) * LANES)
    inputs = rows + weather.shape[1]
    x = np.zeros((inputs, width))
    theta = np.zeros((len(parameters), width))
    terms, constants = np.empty((len(moving), width)), np.empty((len(fixed), width))
    folded = np.empty((len(moving), rows + 1, width))
    outputs = np.empty((rows + 1, width))
    for start in range(0, members, width):
        count = min(width, members - start)
        for row in range(len(parameters)):
            for m in range(count):
                theta[row, m] = _scaled(parameters[row, start + m], scaling, inputs + row)
        _evaluate(theta, degree, fixed, constants)
        folded[:] = 0
        for term in range(len(coefficients)):
            into, constant = parts[0, term], parts[1, term]
            for output in range(rows + 1):
                coefficient = coefficients[term, output]
                for m in range(width if coefficient else 0):
                    folded[into, output, m] += coefficient * constants[constant, m]

        for t in range(len(weather)):
            for row in range(rows):
                for m in range(count):
                    x[row, m] = _scaled(state[row, start + m], scaling, row)
            for row in range(rows, inputs):
                for m in range(count):
                    x[row, m] = _scaled(
                        weather[t, row - rows, min(start + m, weather.shape[2] - 1)], scaling, row
                    )
            _evaluate(x, degree, moving, terms)
            outputs[:] = 0
            for term in range(len(terms)):
                for output in range(rows + 1):
                    for m in range(width):
                        outputs[output, m] += folded[term, output, m] * terms[term, m]
            for m in range(count):
                discharge[t, start + m] = max(outputs[0, m], 0.0)
            for row in range(rows):
                for m in range(start, start + count):
                    state[row, m] = min(
                        max(outputs[row + 1, m - start], lower[row, m]), upper[row, m]
                    )
