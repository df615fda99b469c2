"""Multilayer perceptrons trained by Levenberg–Marquardt, as in Boucher et al. (2020)."""

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import Field
from scipy.linalg.lapack import dposv

from hydroda.arrays import Floats
from hydroda.assimilation.neural.state_estimation import Networks, NeuralAssimilator, Search
from hydroda.assimilation.protocol import Setup
from hydroda.options import OneOrMany

FIRST_DAMPING, DAMPING_FACTOR, MOST_DAMPING = 1e-3, 10.0, 1e10


class EpochSearch(Search):
    """The choice of an architecture, and of how long to train it, on the validation period."""

    epochs: OneOrMany[int] = Field(
        default=(1, 2, 3, 5, 8, 12, 20), description="The training lengths to try."
    )


class MLP(NeuralAssimilator):
    """Perceptrons that estimate the model's stores from observed flow (Boucher et al. 2020):
    tanh neurons, trained briefly by Levenberg–Marquardt so that they still differ.
    """

    name: str = "mlp"
    neurons: int = Field(default=10, ge=1, le=200, description="Hidden tanh neurons.")
    epochs: int = Field(default=8, ge=1, le=10_000, description="Fewer leave more spread.")
    search: EpochSearch | None = Field(
        default=None, description="`true`, or its settings, to choose `neurons` and `epochs`."
    )

    @staticmethod
    def activation(signal: Floats) -> Floats:
        return np.tanh(signal)

    def train(
        self, inputs: Floats, targets: Floats, neurons: int, setup: Setup
    ) -> Iterator[tuple[dict[str, int], Networks]]:
        rng = setup.streams.generator("weights", neurons)
        epochs = self.search.epochs if self.search else (self.epochs,)
        first = Networks(
            rng.uniform(-1, 1, (setup.members, neurons, len(inputs))),
            rng.uniform(-1, 1, (setup.members, len(targets), neurons + 1)),
        )
        for count, networks in zip(epochs, train_all(first, inputs, targets, epochs), strict=True):
            yield {"epochs": count}, networks


def train_all(
    first: Networks, inputs: Floats, targets: Floats, epochs: Sequence[int]
) -> list[Networks]:
    """The networks as they stand after each of the rising `epochs`."""
    # Single precision doubles the speed, and the damping hides its rounding.
    trainer = Trainer(inputs.astype(np.float32), targets.astype(np.float32), first.hidden.shape[1])
    results = [Networks(first.hidden.copy(), first.output.copy()) for _ in epochs]
    for member, (hidden, output) in enumerate(zip(first.hidden, first.output, strict=True)):
        damping, done = FIRST_DAMPING, 0
        for count, result in zip(epochs, results, strict=True):
            hidden, output, damping = trainer.run(hidden, output, damping, count - done)
            result.hidden[member], result.output[member], done = hidden, output, count
    return results


class Trainer:
    """Levenberg–Marquardt for one network at a time, in the precision of `inputs`.

    The Jacobian is never formed. The derivative of output k by the hidden weight (j, i) is
    β[k, j]·tanh′[j]·x[i], so all outputs share the products tanh′[j]·x[i]. One Gram matrix of
    those, the neurons and the residuals holds both JᵀJ and Jᵀr.
    """

    def __init__(self, inputs: Floats, targets: Floats, neurons: int) -> None:
        self._inputs, self._targets = inputs, targets
        self._split = split = neurons * len(inputs)
        self._rows = np.ones((split + neurons + 1 + len(targets), inputs.shape[1]), inputs.dtype)
        self._products = self._rows[:split].reshape(neurons, len(inputs), -1)
        self._neurons = self._rows[split : -len(targets)]
        self._residuals = self._rows[-len(targets) :]

    def squared_error(self, hidden: Floats, output: Floats) -> float:
        """Also leaves this network's neurons and residuals for `normal_equations`."""
        kind = self._inputs.dtype
        np.tanh(hidden.astype(kind) @ self._inputs, out=self._neurons[:-1])
        np.subtract(self._targets, output.astype(kind) @ self._neurons, out=self._residuals)
        return float(np.vdot(self._residuals, self._residuals))

    def normal_equations(self, output: Floats) -> tuple[Floats, Floats]:
        """JᵀJ and Jᵀr, for the hidden weights and then the output weights, row by row."""
        split, (outputs, width) = self._split, output.shape
        np.multiply((1 - np.square(self._neurons[:-1]))[:, None], self._inputs, out=self._products)
        gram = (self._rows @ self._rows.T).astype(float)
        hidden = slice(split)
        last = slice(split, split + width)
        residual = slice(split + width, None)
        beta = np.repeat(output[:, :-1], len(self._inputs), axis=1)

        curvature = np.zeros((split + output.size,) * 2)
        curvature[hidden, hidden] = gram[hidden, hidden] * (beta.T @ beta)
        for k in range(outputs):
            own = slice(split + k * width, split + (k + 1) * width)
            curvature[own, own] = gram[last, last]
            curvature[own, hidden] = gram[last, hidden] * beta[k]
            curvature[hidden, own] = curvature[own, hidden].T
        of_hidden = (gram[residual, hidden] * beta).sum(axis=0)
        return curvature, np.append(of_hidden, gram[residual, last])

    def run(
        self, hidden: Floats, output: Floats, damping: float, epochs: int
    ) -> tuple[Floats, Floats, float]:
        """An epoch is one step that lowers the error; the damping rises until it does."""
        error = self.squared_error(hidden, output)
        for _ in range(epochs):
            curvature, gradient = self.normal_equations(output)
            diagonal = curvature.diagonal().copy()
            while True:
                if damping > MOST_DAMPING:
                    return hidden, output, damping
                np.fill_diagonal(curvature, diagonal + damping)
                _, step, failed = dposv(curvature.T, gradient, lower=True)
                if not failed:
                    trial = (
                        hidden + step[: self._split].reshape(hidden.shape),
                        output + step[self._split :].reshape(output.shape),
                    )
                    if (trial_error := self.squared_error(*trial)) < error:
                        break
                damping *= DAMPING_FACTOR
            hidden, output = trial
            error = trial_error
            damping = max(damping / DAMPING_FACTOR, 1e-9)
        return hidden, output, damping
