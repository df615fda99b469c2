"""Whether flood peaks come, and on time, as Nearing et al. (2022) score it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hydroda.arrays import Floats, Ints, Mask
from hydroda.scores.deterministic import complete_pairs

# A peak beside a gap counts as met, as in NeuralHydrology. This bounds how far that can flatter.
_LEAST_SHARE_JUDGED = 0.9


def _peaks(flow: Floats, apart_days: float, step_days: float, **conditions: Any) -> Ints:
    from scipy.signal import find_peaks

    if not len(flow):
        return np.empty(0, dtype=int)
    return find_peaks(flow, distance=max(1, round(apart_days / step_days)), **conditions)[0]


def _judged(peaks: Ints, seen: Mask, window: int) -> Ints:
    """The peaks with no gap, and no end of the record, within `window` steps."""
    steps = np.flatnonzero(seen)
    peaks = peaks[(peaks >= window) & (peaks + window < len(steps))]
    return peaks[steps[peaks + window] - steps[peaks - window] == 2 * window]


def _each_member(score: Callable[[Floats], float], batch: Floats, peaks: Ints, single: bool) -> Any:
    usable = len(peaks) > 0
    values = [score(flow) if usable and np.isfinite(flow).all() else np.nan for flow in batch.T]
    return float(values[0]) if single else np.array(values)


def peak_timing(simulated: ArrayLike, observed: ArrayLike, *, step_days: float = 1.0) -> Any:
    """Peak timing error: the mean distance from an observed peak to the simulated one near it.

    From 0 to 3, in days; lower is better. Observed peaks stand out by a standard deviation and
    lie 100 days apart; the simulated peak is sought within 3 days. Nearing et al. (2022).
    """
    batch, truth, seen = complete_pairs(simulated, observed)
    window = max(1, round(3 / step_days))
    found = _peaks(truth, 100, step_days, prominence=truth.std() if len(truth) else 0)
    peaks = _judged(found, seen, window)

    def error(flow: Floats) -> float:
        offset = flow[peaks[:, None] + np.arange(-window, window + 1)].argmax(axis=1) - window
        on_time = (flow[peaks] > flow[peaks - 1]) & (flow[peaks] > flow[peaks + 1])
        return float(np.abs(offset * ~on_time).mean() * step_days)

    return _each_member(error, batch, peaks, np.ndim(simulated) == 1)


def missed_peaks(simulated: ArrayLike, observed: ArrayLike, *, step_days: float = 1.0) -> Any:
    """Missed peaks: the share of the observed peaks with no simulated peak within a day.

    From 0 to 1; lower is better. Peaks lie 30 days apart, above their series' 80th percentile;
    one beside a gap is never counted as missed, and if over a tenth are such it is undefined.
    Nearing et al. (2022).
    """
    batch, truth, seen = complete_pairs(simulated, observed)
    window = max(1, round(1 / step_days))

    def high(flow: Floats) -> Ints:
        return _peaks(flow, 30, step_days, height=np.percentile(flow, 80) if len(flow) else 0)

    peaks = high(truth)
    judged = _judged(peaks, seen, window)
    if len(judged) < _LEAST_SHARE_JUDGED * len(peaks):
        judged = judged[:0]

    def missed(flow: Floats) -> float:
        met = (np.abs(judged[:, None] - high(flow)) <= window).any(axis=1)
        return float((~met).sum() / len(peaks))

    return _each_member(missed, batch, judged, np.ndim(simulated) == 1)
