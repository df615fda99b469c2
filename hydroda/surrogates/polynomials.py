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
    """Products of orthonormal Legendre polynomials in several variables.

    Args:
        powers: The degree of each variable in each term, `[term, variable]`.
        degree: The least degree to tabulate, so that two bases can share a table's layout.
    """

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
        """Evaluate the terms at `x[variable, point]`, giving `[term, point]`."""
        values = np.empty((len(self.factors), x.shape[1]))
        _evaluate(np.ascontiguousarray(x), self.degree, self.factors, values)
        return values


@kernel
def _evaluate(x: Floats, degree: int, factors: Ints, values: Floats) -> None:
    variables, points = x.shape
    # 1. Each variable's orthonormal Legendre polynomials: Pₙ = a·x·Pₙ₋₁ − b·Pₙ₋₂, with P₀ = 1.
    table = np.ones((1 + variables * degree, points))
    for v in range(variables):
        for n in range(1, degree + 1):
            row = v * degree + n
            previous, second_previous = row - 1 if n > 1 else 0, row - 2 if n > 2 else 0
            a = np.sqrt(4.0 * n * n - 1) / n
            b = (n - 1) / n * np.sqrt((2 * n + 1) / abs(2 * n - 3))
            for p in range(points):
                table[row, p] = a * x[v, p] * table[previous, p] - b * table[second_previous, p]
    # 2. Each term is the product of its rows of that table.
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
    """An expansion from (state, weather, parameters) to (flow, next state), iterated in time.

    Parameters do not change within a run, so their polynomials are folded into the coefficients
    once, and each step evaluates only the far fewer terms of state and weather.

    Args:
        powers: `[term, input]`.
        coefficients: `[output, term]`.
        least: The value of each input that maps to −1.
        most: The value of each input that maps to 1.
        parameters: How many of the inputs, the last ones, are parameters.
    """

    def __init__(
        self, powers: Ints, coefficients: Floats, least: Floats, most: Floats, parameters: int
    ) -> None:
        dynamic_inputs = powers.shape[1] - parameters
        # Each term is a polynomial of state and weather, times one of the parameters.
        dynamic, dynamic_term = np.unique(powers[:, :dynamic_inputs], axis=0, return_inverse=True)
        static, parameter_term = np.unique(powers[:, dynamic_inputs:], axis=0, return_inverse=True)
        degree = int(powers.max(initial=1))
        scale = 2 / np.where(most > least, most - least, 1)
        self._arguments: tuple[Any, ...] = (
            degree,
            *(Basis(part, degree).factors for part in (dynamic, static)),
            np.array([dynamic_term.ravel(), parameter_term.ravel()]),
            np.ascontiguousarray(coefficients.T),
            np.array([(least + most) / 2, scale]),
        )

    def run(
        self, state: Floats, parameters: Floats, weather: Floats, lower: Floats, upper: Floats
    ) -> Floats:
        """Iterate the expansion over a span of weather.

        Args:
            state: `[row, member]`, advanced in place.
            parameters: `[parameter, member]`.
            weather: `[time, input, member or 1]`.
            lower: The lowest state, `[row, member]`.
            upper: The highest.

        Returns:
            The flow, `[time, member]`, in mm per step.
        """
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
    dynamic_factors: Ints,
    parameter_factors: Ints,
    term_parts: Ints,
    coefficients: Floats,
    scaling: Floats,
) -> None:
    """The kernel of `Recurrence.run`. Members go in blocks, padded so that loops vectorise."""
    rows, members = state.shape
    width = min(4 * LANES, -(-members // LANES) * LANES)
    inputs = rows + weather.shape[1]
    x = np.zeros((inputs, width))
    theta = np.zeros((len(parameters), width))  # the parameters, scaled to [−1, 1]
    terms = np.empty((len(dynamic_factors), width))
    parameter_terms = np.empty((len(parameter_factors), width))
    folded = np.empty((len(dynamic_factors), rows + 1, width))
    outputs = np.empty((rows + 1, width))
    for start in range(0, members, width):
        count = min(width, members - start)

        # 1. Once for the run, fold each member's parameter terms into its coefficients.
        for row in range(len(parameters)):
            for m in range(count):
                theta[row, m] = _scaled(parameters[row, start + m], scaling, inputs + row)
        _evaluate(theta, degree, parameter_factors, parameter_terms)
        folded[:] = 0
        for term in range(len(coefficients)):
            dynamic_term, factor = term_parts[0, term], parameter_terms[term_parts[1, term]]
            for output in range(rows + 1):
                coefficient = coefficients[term, output]
                for m in range(width if coefficient else 0):
                    folded[dynamic_term, output, m] += coefficient * factor[m]

        for t in range(len(weather)):
            # 2. Scale the state and the weather to [−1, 1].
            for row in range(rows):
                for m in range(count):
                    x[row, m] = _scaled(state[row, start + m], scaling, row)
            for row in range(rows, inputs):
                for m in range(count):
                    x[row, m] = _scaled(
                        weather[t, row - rows, min(start + m, weather.shape[2] - 1)], scaling, row
                    )
            # 3. Sum the expansion. Output 0 is the flow, and the rest are the next state.
            _evaluate(x, degree, dynamic_factors, terms)
            outputs[:] = 0
            for term in range(len(terms)):
                for output in range(rows + 1):
                    for m in range(width):
                        outputs[output, m] += folded[term, output, m] * terms[term, m]
            # 4. Clip the outputs to their bounds.
            for m in range(count):
                discharge[t, start + m] = max(outputs[0, m], 0.0)
            for row in range(rows):
                for m in range(start, start + count):
                    state[row, m] = min(
                        max(outputs[row + 1, m - start], lower[row, m]), upper[row, m]
                    )
