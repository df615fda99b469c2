"""The training loop, in PyTorch."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from hydroda.arrays import Floats, Labelled
from hydroda.calibration.adam.windows import Batch, Records
from hydroda.calibration.protocol import CalibrationProblem, Checkpoint
from hydroda.core.gaps import gap_mask
from hydroda.errors import HydrodaError, OptionError
from hydroda.randomness import RandomStreams

if TYPE_CHECKING:
    from hydroda.calibration.adam.method import Adam

_STRIDE = 16  # steps between the states that are kept for windows to start from
_MOMENTS = ("step", "exp_avg", "exp_avg_sq")


def check_device(name: str) -> None:
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise OptionError(
            f"PyTorch cannot use '{name}': {str(error).splitlines()[0]}", ("device",)
        ) from None


class Net(torch.nn.Module):
    """With a `lag`, its last two inputs are an earlier flow and whether that was observed."""

    def __init__(self, inputs: int, cells: int, lag: int) -> None:
        super().__init__()
        self.lag = lag
        self.lstm = torch.nn.LSTM(inputs + 2 * bool(lag), cells)
        self.head = torch.nn.Linear(cells, 1)

    def forward(self, inputs: Tensor, lagged: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """Hidden states `[step, window, cell]`, and the last `[hidden or cell, window, cell]`."""
        if not self.lag:
            outputs, last = self.lstm(inputs, (state[:1], state[1:]))
            return outputs, torch.cat(last)
        seen, known = ~lagged.isnan(), lagged.nan_to_num()
        weights: Any = self.lstm.all_weights[0]
        given = torch.cat([inputs, known[..., None], seen[..., None].to(inputs.dtype)], 2)
        # The network's own flow is linear in its hidden state, so it stands in through the last
        # input.
        slot = torch.zeros(given.shape[2], dtype=inputs.dtype, device=inputs.device)
        slot[-2] = 1
        hidden, cell, outputs = state[0], state[1], [state[0]] * self.lag
        for now, absent in zip(given, (~seen)[..., None] * slot, strict=True):
            hidden, cell = torch.lstm_cell(
                torch.addcmul(now, absent, self.head(outputs[-self.lag])), (hidden, cell), *weights
            )
            outputs.append(hidden)
        return torch.stack(outputs[self.lag :]), torch.stack([hidden, cell])


class Training:
    def __init__(
        self, options: "Adam", problems: Iterable[CalibrationProblem], streams: RandomStreams
    ) -> None:
        self._options, self._streams = options, streams
        self._records = records = Records(problems, options.sequence_length)
        cells, rng = records.cells, streams.generator("weights")
        self.net = Net(
            len(records.input_mean), cells, records.feedback.lag if records.feedback else 0
        )
        first = {
            name: rng.uniform(-1, 1, each.shape) / cells**0.5
            for name, each in self.net.named_parameters()
        }
        first["lstm.bias_hh_l0"][cells : 2 * cells] = options.forget_bias
        self.net.load_state_dict({name: torch.tensor(each) for name, each in first.items()})
        self.net.to(options.device)
        self._optimiser = torch.optim.AdamW(
            self.net.parameters(), weight_decay=options.weight_decay
        )
        slots = len(records.flows) // _STRIDE + 2 if options.start == "carried" else 0
        self._reached: Floats = np.zeros((2, slots, cells), np.float32)
        self._losses: list[float] = []

    def run(self, checkpoint: Checkpoint) -> dict[str, Labelled]:
        """Random numbers are keyed by the epoch, so going on from a checkpoint changes nothing."""
        torch.set_num_threads(self._options.threads)
        torch.set_flush_denormal(True)  # fading gradients would halve the speed
        try:
            return self._train(checkpoint)
        finally:
            torch.set_flush_denormal(False)

    def _train(self, checkpoint: Checkpoint) -> dict[str, Labelled]:
        options = self._options
        if saved := checkpoint.load():
            self._restore(saved)
        for epoch in range(len(self._losses), options.epochs):
            rng = self._streams.generator("epoch", epoch)
            if self._reached.size:
                self._run_through(rng)
            self._optimiser.param_groups[0]["lr"] = options.rate(epoch)
            losses = [
                self._step(each, rng)
                for each in self._records.batches(options.batch, options.loss_steps, rng)
            ]
            self._losses.append(float(np.mean(losses)))
            if not np.isfinite(self._losses[-1]):
                raise HydrodaError(
                    f"training diverged in epoch {epoch + 1}. Lower `learning_rate`."
                )
            checkpoint.offer(self._snapshot)
        return self._arrays()

    def _tensor(self, values: Any) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=self._options.device)

    def _forward(
        self, batch: Batch, state: Floats, rng: np.random.Generator
    ) -> tuple[Tensor, Tensor]:
        lagged = batch.lagged
        if fed := self._records.feedback:
            withheld = gap_mask(rng.random(lagged.T.shape), fed.withheld, fed.mean_gap).T
            lagged = np.where(withheld, np.nan, lagged)
        return self.net(
            self._tensor(batch.inputs), self._tensor(lagged), self._tensor(state).contiguous()
        )

    def _run_through(self, rng: np.random.Generator) -> None:
        """Keep the states of the network as it is now, run as it will be used: without a stop."""
        state = np.zeros((2, len(self._records.scales), self._records.cells), np.float32)
        with torch.no_grad():
            for batch in self._records.in_order(_STRIDE):
                state = self._forward(batch, state, rng)[1].cpu().numpy()
                self._reached[:, batch.ends // _STRIDE] = state

    def _step(self, batch: Batch, rng: np.random.Generator) -> float:
        options = self._options
        records = self._records
        scored = slice(-self._options.loss_steps, None)
        state: Floats = np.zeros((2, len(batch.ends), records.cells))
        if self._reached.size:
            state = self._reached[:, (batch.ends - records.length + _STRIDE // 2) // _STRIDE]
        hidden, _ = self._forward(batch, state, rng)
        kept = rng.random(hidden[scored].shape, np.float32) >= options.dropout
        factors = kept / np.float32(1 - options.dropout)
        predicted = self.net.head(hidden[scored] * self._tensor(factors))[..., 0]
        (mean, deviation), targets = records.scales[batch.catchments].T, batch.targets[scored]
        noise = options.target_noise * (targets + mean / deviation)  # relative to the flow
        targets = targets + noise * rng.standard_normal(targets.shape)
        divisor = (
            records.deviations[batch.catchments]
            if options.loss == "nse"
            else records.pooled_scale[1]
        )
        seen = ~np.isnan(targets)
        weights = seen * (deviation / divisor) ** 2 / max(seen.sum(), 1)
        errors = predicted - self._tensor(np.nan_to_num(targets))
        loss = (self._tensor(weights) * errors**2).sum()
        self._optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.net.parameters(), options.clip)
        self._optimiser.step()
        return float(loss.detach())

    def _snapshot(self) -> dict[str, Floats]:
        arrays = {"losses": np.array(self._losses)}
        for name, each in self.net.named_parameters():
            moments = self._optimiser.state[each]
            parts = {"": each} | {moment: moments[moment] for moment in _MOMENTS}
            arrays |= {name + moment: part.detach().cpu().numpy() for moment, part in parts.items()}
        return arrays

    def _restore(self, saved: Mapping[str, Floats]) -> None:
        self._losses = saved["losses"].tolist()
        names = list(self.net.state_dict())
        self.net.load_state_dict({name: torch.tensor(saved[name]) for name in names})
        moments = [
            {moment: torch.tensor(saved[name + moment]) for moment in _MOMENTS} for name in names
        ]
        self._optimiser.load_state_dict(
            self._optimiser.state_dict() | {"state": dict(enumerate(moments))}
        )

    def _arrays(self) -> dict[str, Labelled]:
        found = {name: each.cpu().numpy() for name, each in self.net.state_dict().items()}
        records = self._records
        parts = {
            "input_weights": (
                ("gate", "input"),
                found["lstm.weight_ih_l0"],
                "weights of the weather, the attributes and any fed flow",
            ),
            "recurrent_weights": (
                ("gate", "cell"),
                found["lstm.weight_hh_l0"],
                "weights of the hidden state",
            ),
            "bias": (("gate",), found["lstm.bias_ih_l0"] + found["lstm.bias_hh_l0"], "biases"),
            "head": (
                ("cell_and_bias",),
                np.append(found["head.weight"], found["head.bias"]),
                "output layer",
            ),
            "input_mean": (("variable",), records.input_mean, "mean of the input"),
            "input_deviation": (("variable",), records.input_deviation, "deviation of the input"),
            "flow_scale": (
                ("moment",),
                np.array(records.pooled_scale),
                "mean and deviation of all flows",
            ),
            "loss": (("epoch",), np.array(self._losses), "training loss"),
        }
        return {
            f"lstm_{name}": Labelled(tuple(f"lstm_{axis}" for axis in axes), values, text)
            for name, (axes, values, text) in parts.items()
        }
