"""Extreme learning machines (Huang et al. 2012), as Boucher et al. (2020) assimilate with them."""

from collections.abc import Callable, Iterator

import numpy as np
from pydantic import Field

from hydroda.arrays import Floats, Labelled
from hydroda.assimilation.neural.features import OpenLoopRecord
from hydroda.assimilation.neural.scaling import Scaling
from hydroda.assimilation.neural.state_estimation import Networks, NeuralAssimilator, with_bias
from hydroda.assimilation.protocol import Candidate, Ensemble, Setup

_SINGULAR_CUTOFF = 1e-7  # singular values below this share of the largest are left out


class ELM(NeuralAssimilator):
    """Extreme learning machines that estimate the model's stores from observed flow (Boucher et
    al. 2020): a random hidden layer, and output weights by the pseudo-inverse.
    """

    name: str = "elm"
    neurons: int = Field(default=25, ge=1, le=1000, description="Hidden sigmoid neurons.")
    forgetting: float | None = Field(
        default=None,
        ge=0.98,
        le=1,
        description="Go on learning from the open loop after training, and keep this share of "
        "the past's weight each day. Default: no online learning.",
    )

    @staticmethod
    def activation(signal: Floats) -> Floats:
        return 0.5 + 0.5 * np.tanh(0.5 * signal)  # the logistic function, without overflow

    def train(
        self, inputs: Floats, targets: Floats, neurons: int, setup: Setup
    ) -> Iterator[tuple[dict[str, int], Networks]]:
        hidden = setup.streams.generator("weights", neurons).uniform(
            -1, 1, (setup.members, neurons, len(inputs))
        )
        output = np.zeros((setup.members, len(targets), neurons + 1))  # an ELM has no output bias
        for member, weights in enumerate(hidden):
            design = self.activation(weights @ inputs).T
            output[member, :, :-1] = np.linalg.lstsq(design, targets.T, rcond=_SINGULAR_CUTOFF)[0].T
        yield {}, Networks(hidden, output)

    def fit(self, setup: Setup) -> Iterator[Candidate]:
        if self.forgetting is None:
            yield from super().fit(setup)
            return
        record = OpenLoopRecord.run(setup)
        steps = np.flatnonzero(setup.training)
        for candidate in super().fit(setup):
            fitted = candidate.fitted
            inputs = record.lagged(fitted["input"].values.tolist(), steps)
            x = with_bias(Scaling.stored(fitted).inputs(inputs))
            hidden = fitted["hidden_weights"].values
            basis = np.array([_whitening(self.activation(weights @ x).T) for weights in hidden])
            meaning = "basis in which the neurons were orthonormal in training"
            whitening = Labelled(("member", "neuron", "direction"), basis, meaning)
            yield Candidate({**fitted, "whitening": whitening}, candidate.settings)

    def start(self, setup: Setup) -> Ensemble:
        ensemble = super().start(setup)
        if self.forgetting is not None:
            output = setup.fitted["output_weights"].values.copy()
            covariance = np.tile(np.eye(output.shape[2] - 1), (setup.members, 1, 1))
            ensemble.memory |= {"output_weights": output, "covariance": covariance}
        return ensemble

    def online_learner(
        self, setup: Setup, record: OpenLoopRecord, scaling: Scaling
    ) -> Callable[[Ensemble], Floats] | None:
        """Online-sequential ELM (Liang et al. 2006): recursive least squares with forgetting.

        It works in the whitened basis, where near-collinear neurons cannot spoil the recursion.
        """
        if self.forgetting is None:
            return None
        forgetting = self.forgetting**setup.step_days
        hidden, basis = setup.fitted["hidden_weights"].values, setup.fitted["whitening"].values
        null_directions = ~basis.any(axis=1)
        steps = np.arange(len(setup.forcing))
        names = setup.fitted["input"].values.tolist()
        inputs = with_bias(scaling.inputs(record.lagged(names, steps))).T
        targets = scaling.targets(record.states[self.targets(setup.model)]).T
        # It learns from the steps outside training, but not from the warm-up before both periods.
        is_new = ~setup.training & (steps >= min(setup.anchor, int(setup.training.argmax())))

        def learn(ensemble: Ensemble) -> Floats:
            output, covariance = ensemble.memory["output_weights"], ensemble.memory["covariance"]
            if is_new[ensemble.step]:
                neurons = self.activation(hidden @ inputs[ensemble.step])[:, None]
                whitened = neurons @ basis
                unscaled_gain = whitened @ covariance
                denominator = forgetting + (unscaled_gain * whitened).sum(axis=2, keepdims=True)
                estimate = (output[..., :-1] * neurons).sum(axis=2, keepdims=True)
                error = targets[ensemble.step, :, None] - estimate
                # The recursive least squares update of the weights, then of their covariance.
                output[..., :-1] += error / denominator * (unscaled_gain @ basis.mT)
                covariance -= unscaled_gain.mT * unscaled_gain / denominator
                covariance /= forgetting
                covariance[null_directions] = 0
            return output

        return learn


def _whitening(design: Floats) -> Floats:
    """B such that design·B has orthonormal columns, or zero ones where it has no rank."""
    _, singular, directions = np.linalg.svd(design, full_matrices=False)
    inverse = np.where(
        singular > _SINGULAR_CUTOFF * singular[0], 1 / np.maximum(singular, 1e-300), 0
    )
    basis = np.zeros((design.shape[1],) * 2)
    basis[:, : len(singular)] = directions.T * inverse
    return basis
