"""Weighted kernel densities of states, as in Hernández and Liang (2018), section 2.2."""

import numpy as np

from hydroda.arrays import Floats
from hydroda.compiled import reduction

_NEGLIGIBLE = 1e-6  # a direction's spread, as a share of the largest
_MOST_FOR_A_DENSITY = 20  # dimensions


class Kernels:
    """Gaussian kernels on `roots[variable, root]`, with Silverman's bandwidth.

    Constant variables stay out. Full kernels live in the space that the roots span, so linear
    dependences hold in what is sampled. Neither kind forms a variables × variables matrix.
    """

    def __init__(self, roots: Floats, weights: Floats, full: bool) -> None:
        self._full = full
        self._weights = weights
        self._size = len(roots)
        anomalies = roots - (roots @ weights)[:, None]
        deviation = np.sqrt(np.square(anomalies) @ weights)
        self._varying = varying = deviation > 1e-9 * np.abs(roots).max(axis=1) + 1e-100
        self._roots, self._width = roots[varying], deviation[varying, None]
        self.dimensions = len(self._roots)
        if full and self.dimensions:
            weighted = anomalies[varying] / self._width * np.sqrt(weights)
            axes, spread, _ = np.linalg.svd(weighted, full_matrices=False)
            real = spread > _NEGLIGIBLE * spread[0]
            self._axes = axes[:, real]
            self._spread = spread[real, None]
            self.dimensions = int(real.sum())
        self._width *= (4 / ((self.dimensions + 2) * roots.shape[1])) ** (1 / (self.dimensions + 4))

    def noise(self, count: int, rng: np.random.Generator) -> Floats:
        """`[variable, count]`, to be added to roots."""
        noise = np.zeros((self._size, count))
        normal = rng.standard_normal((self.dimensions, count))
        if self.dimensions:
            turned = self._axes @ (self._spread * normal) if self._full else normal
            noise[self._varying] = self._width * turned
        return noise

    def likelihood(self, points: Floats) -> Floats:
        """For each of `points[variable, point]`, a number that rises with its plausibility."""
        if not self.dimensions:
            return np.ones(points.shape[1])
        centre = self._roots[:, :1]
        scaled, roots = (
            (each - centre) / self._width for each in (points[self._varying], self._roots)
        )
        if not self._full:
            return _marginal_likelihood(np.ascontiguousarray(scaled), roots, self._weights)
        scaled, roots = (self._axes.T @ each / self._spread for each in (scaled, roots))
        squares = (
            np.square(scaled).sum(axis=0)[:, None]
            + np.square(roots).sum(axis=0)
            - 2 * scaled.T @ roots
        )
        if self.dimensions > _MOST_FOR_A_DENSITY:
            # The density would underflow. The floor is for a root, at no distance from itself.
            return (1 / np.maximum(squares, 1)) @ self._weights
        return np.exp(-0.5 * squares) @ self._weights


@reduction
def _marginal_likelihood(points: Floats, roots: Floats, weights: Floats) -> Floats:
    """The mean over variables of Σ w·exp(−z²/2), in time linear in their number."""
    total = np.zeros(points.shape[1])
    for variable in range(len(points)):
        for point in range(len(total)):
            value, density = points[variable, point], 0.0
            for root in range(len(weights)):
                # exp(−x) as the 64th power of its series at x/64, which vectorises.
                x = min(0.5 * (value - roots[variable, root]) ** 2, 32.0) * (-1 / 64)
                kernel = 1 + x * (
                    1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720))))
                )
                for _ in range(6):
                    kernel *= kernel
                density += weights[root] * kernel
            total[point] += density
    return total / len(points)
