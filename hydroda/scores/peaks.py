"""Whether flood peaks come, and on time, as Nearing et al. (2022) score it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hydroda.arrays import Floats, Ints, Mask
from hydroda.scores.pairs import complete_pairs

# As in NeuralHydrology. Peaks lie at least `APART` days apart, and are matched within `WINDOW`.
_TIMING_APART_DAYS, _TIMING_WINDOW_DAYS = 100, 3
_MISSED_APART_DAYS, _MISSED_WINDOW_DAYS = 30, 1
_MISSED_PERCENTILE = 80  # of a series, above which its peaks count
# A peak beside a gap counts as met, as in NeuralHydrology. This bounds how far that can flatter.
_LEAST_SHARE_JUDGED = 0.9


def _find_peaks(flow: Floats, apart_days: float, step_days: float, **conditions: Any) -> Ints:
    from scipy.signal import find_peaks

    if not len(flow):
        return np.empty(0, dtype=int)
    return find_peaks(flow, distance=max(1, round(apart_days / step_days)), **conditions)[0]


def _away_from_gaps(peaks: Ints, seen: Mask, window: int) -> Ints:
    """The peaks with no gap, and no end of the record, within `window` steps."""
    steps = np.flatnonzero(seen)
    peaks = peaks[(peaks >= window) & (peaks + window < len(steps))]
    return peaks[steps[peaks + window] - steps[peaks - window] == 2 * window]


def _each_member(
    score: Callable[[Floats], float], members: Floats, peaks: Ints, single: bool
) -> float | Floats:
    usable = len(peaks) > 0
    values = [score(flow) if usable and np.isfinite(flow).all() else np.nan for flow in members.T]
    return float(values[0]) if single else np.array(values)


def peak_timing(
    simulated: ArrayLike, observed: ArrayLike, *, step_days: float = 1.0
) -> float | Floats:
    """Peak timing error: the mean distance from an observed peak to the simulated one near it.

    From 0 to 3, in days; lower is better. Observed peaks stand out by a standard deviation and
    lie 100 days apart; the simulated peak is sought within 3 days. Nearing et al. (2022).

    Args:
        simulated: `[time]`, or `[time, member]` to score each member.
        observed: `[time]`, in the same unit; NaN where missing.
        step_days: The length of a time step, in days.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    Examples:
        >>> from hydroda import scores
        >>> observed = [1, 1, 1, 1, 9, 1, 1, 1, 1]
        >>> two_days_late = [1, 1, 1, 1, 1, 1, 9, 1, 1]
        >>> scores.peak_timing(two_days_late, observed)
        2.0
    """
    members, truth, seen = complete_pairs(simulated, observed)
    window = max(1, round(_TIMING_WINDOW_DAYS / step_days))
    prominence = truth.std() if len(truth) else 0
    found = _find_peaks(truth, _TIMING_APART_DAYS, step_days, prominence=prominence)
    peaks = _away_from_gaps(found, seen, window)

    def error(flow: Floats) -> float:
        offset = flow[peaks[:, None] + np.arange(-window, window + 1)].argmax(axis=1) - window
        on_time = (flow[peaks] > flow[peaks - 1]) & (flow[peaks] > flow[peaks + 1])
        return float(np.abs(np.where(on_time, 0, offset)).mean() * step_days)

    return _each_member(error, members, peaks, np.ndim(simulated) == 1)


def missed_peaks(
    simulated: ArrayLike, observed: ArrayLike, *, step_days: float = 1.0
) -> float | Floats:
    """Missed peaks: the share of the observed peaks with no simulated peak within a day.

    From 0 to 1; lower is better. Peaks lie 30 days apart, above their series' 80th percentile;
    one beside a gap is never counted as missed, and if over a tenth are such it is undefined.
    Nearing et al. (2022).

    Args:
        simulated: `[time]`, or `[time, member]` to score each member.
        observed: `[time]`, in the same unit; NaN where missing.
        step_days: The length of a time step, in days.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    Examples:
        >>> from hydroda import scores
        >>> observed = [1, 1, 1, 1, 9, 1, 1, 1, 1]
        >>> two_days_late = [1, 1, 1, 1, 1, 1, 9, 1, 1]
        >>> scores.missed_peaks(two_days_late, observed)
        1.0
    """
    members, truth, seen = complete_pairs(simulated, observed)
    window = max(1, round(_MISSED_WINDOW_DAYS / step_days))

    def high_peaks(flow: Floats) -> Ints:
        height = np.percentile(flow, _MISSED_PERCENTILE) if len(flow) else 0
        return _find_peaks(flow, _MISSED_APART_DAYS, step_days, height=height)

    peaks = high_peaks(truth)
    judged = _away_from_gaps(peaks, seen, window)
    if len(judged) < _LEAST_SHARE_JUDGED * len(peaks):
        judged = np.empty(0, dtype=int)  # which makes the score NaN

    def missed(flow: Floats) -> float:
        met = (np.abs(judged[:, None] - high_peaks(flow)) <= window).any(axis=1)
        return float((~met).sum() / len(peaks))

    return _each_member(missed, members, judged, np.ndim(simulated) == 1)
