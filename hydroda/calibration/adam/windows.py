"""Many catchments' records, from which training windows are cut as they are needed."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, cast

import numpy as np

from hydroda.arrays import Floats, Ints
from hydroda.calibration.protocol import CalibrationProblem
from hydroda.errors import DataError
from hydroda.models.lstm import LSTMModel


class Batch(NamedTuple):
    """By `[step, window]`, standardised. `lagged` is NaN where no flow was observed."""

    inputs: Floats
    targets: Floats
    lagged: Floats
    catchments: Ints
    ends: Ints


class Records:
    """All records end to end, each from a year before its calibration period, or average weather.

    Flows outside the calibration period are never held.
    """

    def __init__(self, problems: Iterable[CalibrationProblem], length: int) -> None:
        weather = []
        flows = []
        static = []
        scales = []
        spans = []
        steps = set()
        for problem in problems:
            model = cast(LSTMModel, problem.model)
            series = np.hstack([problem.forcing[name] for name in model.inputs])
            first = len(series) - len(problem.observed)
            lead_in = max(length, round(365 / problem.step_days))
            padding = lead_in + model.lag - min(first, lead_in)
            before = series[max(0, first - lead_in) :].astype(np.float32)
            weather.append(
                np.vstack([np.full((padding, len(model.inputs)), np.nan, np.float32), before])
            )
            flows.append(
                np.append(np.full(lead_in + model.lag, np.nan), problem.observed).astype(np.float32)
            )
            static.append(model.static)
            scales.append(model.flow_scale)
            steps.add(problem.step_days)
            spans.append(len(problem.observed))
        if len(steps) > 1:
            raise DataError("one network cannot learn catchments with different steps.")
        self.length, self.cells, self.feedback = length, model.cells, model.options.fed
        self._lag = model.lag
        self._spans = np.array(spans)
        sizes = [len(each) for each in flows]
        self._stops = np.cumsum(sizes)
        self._weather = np.vstack(weather)
        self._static = np.array(static)
        self.flows = np.concatenate(flows)

        inside = np.concatenate(
            [np.arange(size) >= size - span for size, span in zip(sizes, spans, strict=True)]
        )
        parts = (self._weather[inside], self._static)
        self.input_mean = np.concatenate([each.mean(axis=0, dtype=float) for each in parts])
        deviation = np.concatenate([each.std(axis=0, dtype=float) for each in parts])
        # What never varied in training must not move the network anywhere else.
        self.input_deviation = np.where(
            deviation > 1e-6 * np.abs(self.input_mean), deviation, np.inf
        )
        count = self._weather.shape[1]
        self._weather -= self.input_mean[:count]
        self._weather /= self.input_deviation[:count]
        np.nan_to_num(self._weather, copy=False)
        self._static = (
            (self._static - self.input_mean[count:]) / self.input_deviation[count:]
        ).astype(np.float32)

        self.pooled_scale = (float(np.nanmean(self.flows)), float(np.nanstd(self.flows)) or 1.0)
        self.scales = np.array([each or self.pooled_scale for each in scales], np.float32)
        self.deviations = np.array([np.nanstd(each) for each in flows]) + 0.1 * steps.pop()

    def batches(self, size: int, scored: int, rng: np.random.Generator) -> Iterator[Batch]:
        """An epoch: windows whose last `scored` steps tile each record, shuffled."""
        ends = np.concatenate(
            [
                stop - np.arange(rng.integers(1 - min(scored, span), 1), span, scored).clip(min=0)
                for stop, span in zip(self._stops, self._spans, strict=True)
            ]
        )
        rng.shuffle(ends)
        for first in range(0, len(ends), size):
            yield self.cut(ends[first : first + size], self.length)

    def in_order(self, stride: int) -> Iterator[Batch]:
        """The records side by side from their starts, in pieces that end on multiples of `stride`.

        One that has ended repeats its last piece.
        """
        first = -(-(np.append(0, self._stops[:-1]) + self._lag) // stride) + 1
        last = self._stops // stride
        for piece in range((last - first).max() + 1):
            yield self.cut(np.minimum(first + piece, last) * stride, stride)

    def cut(self, ends: Ints, length: int) -> Batch:
        steps = ends + np.arange(-length, 0)[:, None]
        catchments = self._stops.searchsorted(ends)
        static = np.broadcast_to(self._static[catchments], (*steps.shape, self._static.shape[1]))
        mean, deviation = self.scales[catchments].T
        targets, lagged = ((self.flows[steps - lag] - mean) / deviation for lag in (0, self._lag))
        return Batch(
            np.concatenate([self._weather[steps], static], axis=2),
            targets,
            lagged,
            catchments,
            ends,
        )
