"""Weighted kernel densities of states, as in Hernández and Liang (2018), section 2.2."""

import numpy as np

from hydroda.arrays import Floats
from hydroda.compiled import kernel_reordering_sums

_NEGLIGIBLE_SPREAD = 1e-6  # of a principal axis, as a share of the largest
_CONSTANT_SPREAD = 1e-9  # a variable is constant below this share of its size: rounding error
_MOST_DENSITY_DIMENSIONS = 20  # in more, the Gaussian density would underflow


class KernelDensity:
    """A mixture of Gaussian kernels centred on particles, with Silverman's bandwidth.

    Constant variables are left out. No variables × variables matrix is ever formed.

    Args:
        particles: `[variable, particle]`.
        weights: `[particle]`, summing to 1.
        full: Whether the kernels have the particles' covariance (the paper's F-class), or its
            diagonal (D-class). Full kernels lie in the space that the particles span, so linear
            relations between variables hold in what is sampled.

    Attributes:
        dimensions: The number of directions in which the particles vary.
    """

    def __init__(self, particles: Floats, weights: Floats, full: bool) -> None:
        self._full = full
        self._weights = weights
        self._variables = len(particles)
        anomalies = particles - (particles @ weights)[:, None]
        deviation = np.sqrt(np.square(anomalies) @ weights)
        varying = deviation > _CONSTANT_SPREAD * np.abs(particles).max(axis=1) + 1e-100
        self._varying = varying
        self._particles, self._bandwidth = particles[varying], deviation[varying, None]
        self.dimensions = len(self._particles)
        if full and self.dimensions:  # the principal axes of the standardised particles
            weighted = anomalies[varying] / self._bandwidth * np.sqrt(weights)
            axes, spread, _ = np.linalg.svd(weighted, full_matrices=False)
            kept = spread > _NEGLIGIBLE_SPREAD * spread[0]
            self._axes = axes[:, kept]
            self._spread = spread[kept, None]
            self.dimensions = int(kept.sum())
        # Silverman's rule, for n particles in d dimensions.
        n, d = particles.shape[1], self.dimensions
        self._bandwidth *= (4 / ((d + 2) * n)) ** (1 / (d + 4))

    def noise(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws from a kernel, `[variable, count]`. Added to particles, they sample the density."""
        noise = np.zeros((self._variables, count))
        normal = rng.standard_normal((self.dimensions, count))
        if self.dimensions:
            correlated = self._axes @ (self._spread * normal) if self._full else normal
            noise[self._varying] = self._bandwidth * correlated
        return noise

    def likelihood(self, points: Floats) -> Floats:
        """For each of `points[variable, point]`, a number that rises with its plausibility."""
        if not self.dimensions:
            return np.ones(points.shape[1])
        origin = self._particles[:, :1]
        scaled, particles = (
            (each - origin) / self._bandwidth for each in (points[self._varying], self._particles)
        )
        if not self._full:
            return _marginal_likelihood(np.ascontiguousarray(scaled), particles, self._weights)
        scaled, particles = (self._axes.T @ each / self._spread for each in (scaled, particles))
        squared_distances = (
            np.square(scaled).sum(axis=0)[:, None]
            + np.square(particles).sum(axis=0)
            - 2 * scaled.T @ particles
        )
        if self.dimensions > _MOST_DENSITY_DIMENSIONS:
            # Inverse squared Mahalanobis distances, with a floor for a particle's own of zero.
            return (1 / np.maximum(squared_distances, 1)) @ self._weights
        return np.exp(-0.5 * squared_distances) @ self._weights


@kernel_reordering_sums
def _marginal_likelihood(points: Floats, particles: Floats, weights: Floats) -> Floats:
    """The mean over variables of Σ w·exp(−z²/2), in time linear in their number."""
    total = np.zeros(points.shape[1])
    for variable in range(len(points)):
        for point in range(len(total)):
            value, density = points[variable, point], 0.0
            for particle in range(len(weights)):
                # exp(−z²/2) as the 64th power of the Taylor series of exp(−z²/128), which
                # vectorises. The cap, at z = 8, keeps the series accurate.
                x = min(0.5 * (value - particles[variable, particle]) ** 2, 32.0) * (-1 / 64)
                kernel = 1 + x * (
                    1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720))))
                )
                for _ in range(6):
                    kernel *= kernel
                density += weights[particle] * kernel
            total[point] += density
    return total / len(points)
