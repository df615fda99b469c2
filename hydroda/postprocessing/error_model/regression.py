"""Weighted ridge regression on standardised terms, for pairs in the order of time."""

import numpy as np

from hydroda.arrays import Floats

# Each shrinks the slopes as so many pairs with no error would.
_RIDGES = (30.0, 100.0, 300.0, 1000.0, 3000.0, 10_000.0)
_FOLDS = 6


class Regression:
    def __init__(self, design: Floats) -> None:
        self._range = (design.min(axis=0), design.max(axis=0))
        self._mean = design.mean(axis=0)
        self._deviation = np.where(design.std(axis=0) > 1e-9, design.std(axis=0), np.inf)
        self._design = np.column_stack(
            [np.ones(len(design)), (design - self._mean) / self._deviation]
        )
        self._penalty = np.diag(np.arange(self._design.shape[1]) > 0)
        self.ridge = _RIDGES[0]

    def _sums(self, target: Floats, weights: Floats, pairs: slice) -> tuple[Floats, Floats]:
        root = np.sqrt(weights[pairs] / weights.mean())
        weighted = self._design[pairs] * root[:, None]
        return weighted.T @ weighted, weighted.T @ (root * target[pairs])

    def fit(self, target: Floats, weights: Floats) -> Floats:
        square, product = self._sums(target, weights, slice(None))
        self._slopes = np.linalg.solve(square + self.ridge * self._penalty, product)
        return self._design @ self._slopes

    def validate(self, target: Floats, weights: Floats, worth: Floats) -> Floats:
        """Fit with the ridge that best predicts each span of time from the others, by the absolute
        error times its `worth`. Returns those predictions, whose errors are like those to come.
        """
        ends = np.linspace(0, len(target), _FOLDS + 1).astype(int)
        folds = list(map(slice, ends[:-1], ends[1:]))
        sums = [self._sums(target, weights, fold) for fold in folds]
        squares, products = map(np.array, zip(*sums, strict=True))
        others = squares.sum(axis=0) - squares, products.sum(axis=0) - products
        predictions = np.empty((len(_RIDGES), len(target)))
        for ridge, predicted in zip(_RIDGES, predictions, strict=True):
            for fold, square, product in zip(folds, *others, strict=True):
                slopes = np.linalg.solve(square + ridge * self._penalty, product)
                predicted[fold] = self._design[fold] @ slopes
        best = int((np.abs(predictions - target) @ worth).argmin())
        self.ridge = _RIDGES[best]
        self.fit(target, weights)
        return predictions[best]

    def arrays(self, name: str) -> dict[str, Floats]:
        """The intercept and slopes for the terms as they were given, and the terms' range."""
        slopes = self._slopes[1:] / self._deviation
        return {
            name: np.append(self._slopes[0] - slopes @ self._mean, slopes),
            f"{name}_least": self._range[0],
            f"{name}_most": self._range[1],
        }
