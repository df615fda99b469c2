"""The peak hybrid out of sample: blocked cross-validation, and the published jackknife."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hydroda.arrays import Floats, Ints, Labelled, Mask
from hydroda.errors import DataError
from hydroda.postprocessing.peak_hybrid.hybrid import INTERVAL_LEVELS, Hybrid, HybridSettings
from hydroda.scores.metrics import metric

_BLOCKS = 6
# Tuned on held-out years before the test periods of French and British rivers, and on held-out
# calibration years of American ones: two gain as much mean NSE as one, and lose less at worst.
_STANDARD_ERRORS = 2
_JACKKNIFE_METRICS = ("mae", "nrmse", "pbias", "nse", "agreement", "kge")  # as published


def cross_validate(
    correct: Callable[[Floats, Mask], Floats], simulated: Floats, observed: Floats, events: Ints
) -> tuple[float, Floats]:
    """Correct each block of consecutive events by a fit to the rest of the record.

    Args:
        correct: Fits to the observed flows that it is given, and corrects the steps of a mask.
        simulated: `[step]`, in mm.
        observed: `[step]`, NaN where unknown.
        events: Each step's event, and −1 outside events and where `observed` is unknown.

    Returns:
        The share of the correction that the blocks support, from 0 to 1: the least-squares
            factor, less a margin for its jackknife standard error. Then the NSE over all steps,
            uncorrected and with the whole correction. A block without which too few floods
            remain for a fit is left uncorrected.
    """
    corrected = simulated.copy()
    products, squares = np.zeros((2, _BLOCKS))
    for index, block in enumerate(np.array_split(np.unique(events[events >= 0]), _BLOCKS)):
        held_out = np.isin(events, block)
        first, last = np.flatnonzero(held_out)[[0, -1]]
        training = observed.copy()
        training[first : last + 1] = np.nan
        with suppress(DataError):
            corrected[held_out] = correct(training, held_out)
        change = (corrected - simulated)[held_out]
        products[index] = change @ (observed - simulated)[held_out]
        squares[index] = change @ change

    def least_squares_factor(product: Floats, square: Floats) -> Floats:
        return product / np.maximum(square, 1e-300)

    without_each = least_squares_factor(products.sum() - products, squares.sum() - squares)
    standard_error = np.sqrt((_BLOCKS - 1) * without_each.var())
    supported = least_squares_factor(products.sum(), squares.sum())
    supported -= _STANDARD_ERRORS * standard_error
    nse = [metric("nse").of_series(each, observed, 1) for each in (simulated, corrected)]
    return float(np.clip(supported, 0, 1)), np.array(nse)


def leave_one_event_out(
    settings: HybridSettings,
    simulated: Floats,
    observed: Floats,
    thresholds: Floats,
    rng: np.random.Generator,
) -> dict[str, Labelled]:
    """The jackknife of Curceac et al. (2020): correct each event by a fit to all others.

    It trains on later events too, so it is an evaluation and never a forecast. As published, it
    knows each event's maximum, and applies the whole correction.

    Args:
        settings: Of the hybrid.
        simulated: `[step]`, in mm.
        observed: `[step]`, NaN where unknown.
        thresholds: In mm per step, starting with the chosen one.
        rng: For the fits.

    Returns:
        The scores at each threshold, NaN where it has too few events; and a table of the steps
            above the chosen one.
    """
    scores = np.full((len(thresholds), 2, len(_JACKKNIFE_METRICS)), np.nan)
    tables = []
    for index, threshold in enumerate(thresholds):
        try:
            hybrid = Hybrid(settings, simulated, observed, threshold, rng)
        except DataError:
            continue
        corrected, low, high = _correct_each_event(hybrid, simulated, observed)
        scored = hybrid.in_event & ~np.isnan(corrected)
        scores[index] = [
            [metric(name).function(each[scored], observed[scored]) for name in _JACKKNIFE_METRICS]
            for each in (simulated, corrected)
        ]
        table = np.array([hybrid.events, observed, simulated, corrected, low, high])
        tables.append(table[:, scored])
    columns = np.array(["event", "observed", "simulated", "hybrid", "low", "high"])
    return {
        "threshold": Labelled(("peak_threshold",), thresholds, "threshold of the jackknife", "mm"),
        "metric": Labelled(("peak_metric",), np.array(_JACKKNIFE_METRICS), "metric"),
        "score": Labelled(
            ("peak_threshold", "peak_series", "peak_metric"),
            scores,
            "jackknife score above the threshold: the source, then the hybrid",
        ),
        "column": Labelled(("peak_column",), columns, "column of the jackknife's table"),
        "jackknife": Labelled(
            ("peak_column", "peak_step"),
            tables[0],
            "steps above the chosen threshold, with 95 % intervals on the maxima",
        ),
    }


def _correct_each_event(
    hybrid: Hybrid, simulated: Floats, observed: Floats
) -> tuple[Floats, Floats, Floats]:
    """The corrected flows, and at events' maxima the two ends of the 95 % interval."""
    corrected, low, high = np.full((3, len(simulated)), np.nan)
    for event in np.unique(hybrid.events[hybrid.in_event]):
        held_out = hybrid.events == event
        try:
            curves = hybrid.refit(np.where(held_out, np.nan, observed)).curves(INTERVAL_LEVELS)
        except DataError:  # too few flows pass the threshold without this event
            continue
        median = replace(curves, quantiles=curves.median[None])
        flows, is_maximum = simulated[held_out, None], hybrid.is_maximum[held_out, None]
        corrected[held_out] = median.corrected(flows, 1, is_maximum)[:, 0]
        lower, _, upper = curves.monotone(curves.quantiles)
        peak = held_out & hybrid.is_maximum
        low[peak] = curves.interpolate(simulated[peak], lower)
        high[peak] = curves.interpolate(simulated[peak], upper)
    return corrected, low, high
