"""Training perceptrons beside plain NumPy, and the CRPS beside its packages."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import properscoring
import scoringrules

from benchmarks.timing import Comparison, best_times
from hydroda import scores
from hydroda.assimilation.neural.mlp import DAMPING_FACTOR, FIRST_DAMPING, MOST_DAMPING, train_all
from hydroda.assimilation.neural.state_estimation import Networks, with_bias
from hydroda.assimilation.variational.backpropagation import BATCH, Settings, Windows, minimise


def _residuals(hidden: np.ndarray, output: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (y - output @ with_bias(np.tanh(hidden @ x))).ravel()


def _plain_training(
    hidden: np.ndarray, output: np.ndarray, x: np.ndarray, y: np.ndarray, epochs: int
) -> float:
    """The textbook's Levenberg–Marquardt, vectorised over samples. Returns the final error."""
    damping, residuals = FIRST_DAMPING, _residuals(hidden, output, x, y)
    jacobian = np.zeros((hidden.size + output.size, *y.shape))
    for _ in range(epochs):
        neurons = with_bias(np.tanh(hidden @ x))
        for k, beta in enumerate(output):
            slope = beta[:-1, None] * (1 - neurons[:-1] ** 2)
            jacobian[: hidden.size, k] = (slope[:, None] * x).reshape(hidden.size, -1)
            jacobian[hidden.size + k * len(beta) :][: len(beta), k] = neurons
        flat = jacobian.reshape(len(jacobian), -1)
        curvature, gradient = flat @ flat.T, flat @ residuals
        while damping <= MOST_DAMPING:
            step = np.linalg.solve(curvature + damping * np.eye(len(flat)), gradient)
            trial = (
                hidden + step[: hidden.size].reshape(hidden.shape),
                output + step[hidden.size :].reshape(output.shape),
            )
            if (new := _residuals(*trial, x, y)) @ new < residuals @ residuals:
                (hidden, output), residuals, damping = trial, new, damping / DAMPING_FACTOR
                break
            damping *= DAMPING_FACTOR
    return float(residuals.std())


def perceptrons() -> Iterator[Comparison]:
    rng = np.random.default_rng(0)
    x = with_bias(rng.normal(size=(8, 3653)))
    y = np.array([np.sin(x[0]) + x[1] * x[2] / 2, np.abs(x[3]) + x[4:8].mean(axis=0)])
    first = Networks(rng.uniform(-1, 1, (100, 10, 9)), rng.uniform(-1, 1, (100, 2, 11)))
    errors = {}

    def ours() -> None:
        (last,) = train_all(first, x, y, [8])
        errors["ours"] = last

    def plain() -> None:
        errors["plain"] = [
            _plain_training(*each, x, y, 8) for each in zip(first.hidden, first.output, strict=True)
        ]

    mine, theirs = best_times(ours, plain, rounds=2)
    reached = [
        _residuals(*each, x, y).std()
        for each in zip(errors["ours"].hidden, errors["ours"].output, strict=True)
    ]
    yield Comparison(
        "100 MLPs: 8 inputs, 10 neurons, 8 epochs, 10 years",
        f"{mine:.2f} s, RMSE {np.mean(reached):.3f}",
        f"NumPy loop {theirs:.2f} s, RMSE {np.mean(errors['plain']):.3f}",
        theirs / mine,
    )


def crps() -> Iterator[Comparison]:
    rng = np.random.default_rng(0)
    forecast = rng.gamma(2, 1, (18_260, 100))
    observed = rng.gamma(2, 1, 18_260)
    contenders = {"hydroda": lambda: scores.crps(forecast, observed)}
    contenders["properscoring"] = lambda: properscoring.crps_ensemble(observed, forecast).mean()
    for backend in ("numba", "numpy"):
        contenders[f"scoringrules ({backend})"] = lambda backend=backend: (
            scoringrules.crps_ensemble(observed, forecast, backend=backend).mean()
        )
    values = [contender() for contender in contenders.values()]
    np.testing.assert_allclose(values, values[0])
    mine, *others = best_times(*contenders.values(), rounds=15)
    peers = ", ".join(
        f"{name} {time * 1e3:.1f} ms"
        for name, time in zip(list(contenders)[1:], others, strict=True)
    )
    yield Comparison(
        "CRPS, 18,260 forecasts of 100", f"{mine * 1e3:.1f} ms", peers, min(others) / mine
    )


def backpropagation() -> Iterator[Comparison]:
    """The time does not depend on the weights, so they are random."""
    rng, cells = np.random.default_rng(0), 64
    network: Any = SimpleNamespace(
        weights=rng.normal(0, 0.1, (4 * cells, cells)),
        head=rng.normal(0, 0.3, cells),
        head_bias=0.0,
    )
    shapes = (5, BATCH, 4 * cells), (BATCH, cells), (BATCH, cells), (5, BATCH)
    windows = Windows(*(rng.normal(size=shape) for shape in shapes))
    options = Settings(30, learning_rate=0.1, decay=0.9, least_rate=1e-6, regularisation=0.01)
    singles = [
        Windows(
            windows.gate_inputs[:, [i]],
            windows.cell[[i]],
            windows.hidden[[i]],
            windows.targets[:, [i]],
        )
        for i in range(16)
    ]
    together, apart = best_times(
        lambda: minimise(network, windows, options),
        lambda: [minimise(network, each, options) for each in singles],
        rounds=3,
    )
    together, apart = 1e3 * together / BATCH, 1e3 * apart / len(singles)
    yield Comparison(
        "LSTM variational, a window",
        f"{together:.2f} ms in a batch",
        f"{apart:.1f} ms alone",
        apart / together,
    )
