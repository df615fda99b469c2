"""Variational assimilation for the LSTM (Nearing et al. 2022), many windows at a time."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from torch import Tensor

from hydroda.arrays import Floats, Ints
from hydroda.assimilation.protocol import Ensemble, Setup
from hydroda.core.forcing import Forcing
from hydroda.models.lstm import LSTMModel, Network

if TYPE_CHECKING:
    from hydroda.assimilation.variational.method import Variational

# A step always has the same place in a batch of this size, so that its rounding is the same
# whichever other steps were asked for.
BATCH = 512


class Windows(NamedTuple):
    """Windows of one network, from any times and catchments: `drive[step, window, gate]` holds
    all that is the catchment's own. `targets[step, window]` is standardised, and NaN if unseen.
    """

    drive: Floats
    cell: Floats
    hidden: Floats
    targets: Floats

    @classmethod
    def of(cls, network: Network, state: Floats, weather: Floats, observed: Floats) -> "Windows":
        """`state[row, window]`, `weather[step, window, input]`, `observed[step, window]`."""
        drive = weather @ network.weights[:, : weather.shape[2]].T + network.bias.T
        cell, hidden = np.split(state.T, 2, axis=1)
        return cls(drive, cell, hidden, (observed - network.mean) / network.deviation)


class Cost:
    """Each window's (1 − α)·|error|² + α·|change of the cells|²: the paper's equation D1."""

    def __init__(
        self, network: Network, windows: Windows, alpha: float, dtype: torch.dtype = torch.float32
    ) -> None:
        recurrent = network.weights[:, -len(network.head) :].T.copy()
        parts = (
            *windows[:3],
            np.nan_to_num(windows.targets - network.head_bias),
            ~np.isnan(windows.targets),
            recurrent,
            network.head,
        )
        self._parts = [torch.tensor(each, dtype=dtype) for each in parts]
        self._alpha = alpha

    def __call__(self, change: Tensor) -> Tensor:
        drive, cell, hidden, targets, seen, recurrent, head = self._parts
        cell, outputs = cell + change, []
        for now in drive:
            entering, kept, new, shown = torch.addmm(now, hidden, recurrent).chunk(4, 1)
            cell = torch.addcmul(kept.sigmoid() * cell, entering.sigmoid(), new.contiguous().tanh())
            hidden = shown.sigmoid() * cell.tanh()
            outputs.append(hidden)
        errors = (torch.stack(outputs) @ head - targets) * seen
        return (1 - self._alpha) * errors.square().sum(0) + self._alpha * change.square().sum(1)


def minimise(network: Network, windows: Windows, options: "Variational") -> Floats:
    """The best change of the cells that Adam found, `[window, cell]`. Each has its own rate."""
    cost = Cost(network, windows, options.regularisation)
    change, best, momentum, scale = torch.zeros((4, *windows.cell.shape)).unbind()
    rate = torch.full((len(change), 1), options.learning_rate)
    least = previous = torch.full((len(change), 1), torch.inf)
    for count in range(1, (options.iterations or 30) + 2):
        trial = change.clone().requires_grad_()
        (gradient,) = torch.autograd.grad((losses := cost(trial)).sum(), trial)
        loss = losses.detach()[:, None]
        best = torch.where(loss < least, change, best)
        least = torch.minimum(loss, least)
        rate = torch.where(loss < previous, rate, rate * options.decay)
        rate, previous = rate * (rate >= options.least_rate), loss
        if not rate.any():
            break
        momentum = momentum.lerp(gradient, 0.1)
        scale = scale.lerp(gradient.square(), 0.001)
        size = (scale / (1 - 0.999**count)).sqrt() + 1e-8
        change = change - rate / (1 - 0.9**count) * momentum / size
    return best.numpy().astype(float)


def assimilate(
    options: "Variational", model: LSTMModel, setup: Setup, stops: Sequence[int]
) -> Iterator[Ensemble]:
    """Every issue starts from the open loop, so none waits for another."""
    torch.set_num_threads(1)
    window = options.window or 5
    reach, parameters, members = window * options.history, setup.parameters, setup.members
    state, done = model.initial_state(parameters), -1
    past = {-1: (state.copy(), np.zeros(members))}
    for _, batch in groupby(stops, lambda stop: (stop + setup.streams.origin) // BATCH):
        steps = np.array(list(batch))
        past = {step: each for step, each in past.items() if step >= steps[0] - reach}
        for step in range(done + 1, steps[-1] + 1):
            flows = model.advance(state, parameters, setup.forcing.span(step, step + 1))
            if step >= steps[0] - reach:
                past[step] = state.copy(), flows[0]
        done = steps[-1]
        states, flows = (np.array([past[step][part] for step in steps]) for part in (0, 1))
        times = steps + np.arange(1 - reach, 1)[:, None]
        useful = (steps - reach >= -1) & ~np.isnan(setup.observed[times.clip(min=0)]).all(axis=0)
        for member in range(members if useful.any() else 0):
            first = np.transpose([past[step - reach][0][:, member] for step in steps[useful]])
            windows = times[:, useful].reshape(options.history, window, -1)
            found = _update(options, model, setup, member, first, windows)
            states[useful, :, member], flows[useful, member] = found
        for step, own, flow in zip(steps.tolist(), states, flows, strict=True):
            yield Ensemble(step, own, parameters, np.full(members, 1 / members), flow)


def _update(
    options: "Variational", model: LSTMModel, setup: Setup, member: int, first: Floats, times: Ints
) -> tuple[Floats, Floats]:
    """The last states `[issue, row]` and flows, after the windows `times[window, step, issue]`."""
    places = (times[-1, -1] + setup.streams.origin) % BATCH
    parameters = setup.parameters[:, [member] * BATCH]
    network = model.networks[int(parameters[0, 0])]
    state = np.zeros((len(first), BATCH))
    state[:, places] = first
    for steps in times:
        weather = np.zeros((len(steps), BATCH, len(model.inputs)))
        observed = np.full((len(steps), BATCH), np.nan)
        weather[:, places] = np.concatenate(
            [setup.forcing[name][steps] for name in model.inputs], axis=2
        )
        observed[:, places] = setup.observed[steps]
        windows = Windows.of(network, state, weather, observed)
        state[: model.cells] += minimise(network, windows, options).T
        series: dict[str, Floats] = {
            name: weather[..., row] for row, name in enumerate(model.inputs)
        }
        flows = model.advance(state, parameters, Forcing(setup.forcing.time[steps[:, 0]], series))
    return state[:, places].T, flows[-1, places]
