"""Multilayer perceptrons trained by Levenberg–Marquardt, as in Boucher et al. (2020)."""

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import Field
from scipy.linalg.lapack import dposv

from hydroda.arrays import Floats
from hydroda.assimilation.neural.state_estimation import Networks, NeuralAssimilator, Search
from hydroda.assimilation.protocol import Setup
from hydroda.options import OneOrMany

# Levenberg–Marquardt's damping μ: its start, the factor by which it moves, and its range.
FIRST_DAMPING, DAMPING_FACTOR = 1e-3, 10.0
LEAST_DAMPING, MOST_DAMPING = 1e-9, 1e10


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
    epochs: int = Field(
        default=8,
        ge=1,
        le=10_000,
        description="Training epochs. Fewer leave the ensemble more spread.",
    )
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
        initial = Networks(
            rng.uniform(-1, 1, (setup.members, neurons, len(inputs))),
            rng.uniform(-1, 1, (setup.members, len(targets), neurons + 1)),
        )
        for count, networks in zip(
            epochs, train_all(initial, inputs, targets, epochs), strict=True
        ):
            yield {"epochs": count}, networks


def train_all(
    initial: Networks, inputs: Floats, targets: Floats, epochs: Sequence[int]
) -> list[Networks]:
    """Train each member's network by Levenberg–Marquardt.

    Args:
        initial: The weights to start from.
        inputs: Standardised, `[input + 1, sample]`, with a last row of ones.
        targets: Standardised, `[target, sample]`.
        epochs: Rising numbers of epochs.

    Returns:
        The networks as they stand after each of `epochs`.
    """
    # Single precision doubles the speed, and the damping hides its rounding.
    trainer = Trainer(
        inputs.astype(np.float32), targets.astype(np.float32), initial.hidden.shape[1]
    )
    results = [Networks(initial.hidden.copy(), initial.output.copy()) for _ in epochs]
    for member, (hidden, output) in enumerate(zip(initial.hidden, initial.output, strict=True)):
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

    Args:
        inputs: `[input + 1, sample]`, with a last row of ones.
        targets: `[target, sample]`.
        neurons: The size of the hidden layer.
    """

    def __init__(self, inputs: Floats, targets: Floats, neurons: int) -> None:
        self._inputs, self._targets = inputs, targets
        self._hidden_size = hidden_size = neurons * len(inputs)
        self._gram_rows = np.ones(
            (hidden_size + neurons + 1 + len(targets), inputs.shape[1]), inputs.dtype
        )
        # Three views of it. The neurons' last row stays 1, for the bias.
        self._products = self._gram_rows[:hidden_size].reshape(neurons, len(inputs), -1)
        self._neurons = self._gram_rows[hidden_size : -len(targets)]
        self._residuals = self._gram_rows[-len(targets) :]

    def squared_error(self, hidden: Floats, output: Floats) -> float:
        """The sum of squared residuals. It keeps them and the neurons for `normal_equations`."""
        precision = self._inputs.dtype
        np.tanh(hidden.astype(precision) @ self._inputs, out=self._neurons[:-1])
        np.subtract(self._targets, output.astype(precision) @ self._neurons, out=self._residuals)
        return float(np.vdot(self._residuals, self._residuals))

    def normal_equations(self, output: Floats) -> tuple[Floats, Floats]:
        """JᵀJ and Jᵀr, for the hidden weights and then the output weights, row by row."""
        hidden_size, (outputs, width) = self._hidden_size, output.shape
        np.multiply((1 - np.square(self._neurons[:-1]))[:, None], self._inputs, out=self._products)
        gram = (self._gram_rows @ self._gram_rows.T).astype(float)
        hidden = slice(hidden_size)
        neurons = slice(hidden_size, hidden_size + width)
        residual = slice(hidden_size + width, None)
        beta = np.repeat(output[:, :-1], len(self._inputs), axis=1)

        hessian = np.zeros((hidden_size + output.size,) * 2)
        hessian[hidden, hidden] = gram[hidden, hidden] * (beta.T @ beta)
        for k in range(outputs):
            weights_of_k = slice(hidden_size + k * width, hidden_size + (k + 1) * width)
            hessian[weights_of_k, weights_of_k] = gram[neurons, neurons]
            hessian[weights_of_k, hidden] = gram[neurons, hidden] * beta[k]
            hessian[hidden, weights_of_k] = hessian[weights_of_k, hidden].T
        hidden_gradient = (gram[residual, hidden] * beta).sum(axis=0)
        return hessian, np.append(hidden_gradient, gram[residual, neurons])

    def run(
        self, hidden: Floats, output: Floats, damping: float, epochs: int
    ) -> tuple[Floats, Floats, float]:
        """Train one network. An epoch is a step that lowers the error; μ rises until one does.

        Args:
            hidden: The hidden layer's weights, `[neuron, input + 1]`.
            output: The output layer's, `[target, neuron + 1]`.
            damping: The μ to start with.
            epochs: The most steps to take.

        Returns:
            The new `hidden`, `output` and `damping`.
        """
        error = self.squared_error(hidden, output)
        for _ in range(epochs):
            hessian, gradient = self.normal_equations(output)
            diagonal = hessian.diagonal().copy()
            while True:
                if damping > MOST_DAMPING:
                    return hidden, output, damping
                np.fill_diagonal(hessian, diagonal + damping)
                _, step, failed = dposv(hessian.T, gradient, lower=True)
                if not failed:
                    trial = (
                        hidden + step[: self._hidden_size].reshape(hidden.shape),
                        output + step[self._hidden_size :].reshape(output.shape),
                    )
                    if (trial_error := self.squared_error(*trial)) < error:
                        break
                damping *= DAMPING_FACTOR
            hidden, output = trial
            error = trial_error
            damping = max(damping / DAMPING_FACTOR, LEAST_DAMPING)
        return hidden, output, damping
