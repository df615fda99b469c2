"""The threshold of the peak hybrid: where the GPD's parameters level off."""

import numpy as np

from hydroda.arrays import Floats, Labelled
from hydroda.errors import DataError
from hydroda.postprocessing.peak_hybrid.extremes import decluster, fit_gpd, maxima, plateau

FEWEST_EVENTS = 15  # to fit a generalised Pareto distribution (GPD) to
# The thresholds that are tried lie evenly between these quantiles of the simulated flow.
_LOWEST_QUANTILE, HIGHEST_QUANTILE = 0.7, 0.95
_CANDIDATES = 30
_PLATEAU_LENGTH = 6  # in candidates


def stable_threshold(
    simulated: Floats, observed: Floats, separation: int
) -> tuple[float, float, dict[str, Labelled]]:
    """Choose the threshold from parameter stability plots (Coles 2001, section 4.3).

    Args:
        simulated: `[step]`, in mm. It defines the events, so gaps in `observed` do not split them.
        observed: `[step]`, NaN where unknown.
        separation: How many steps below a threshold end an event.

    Returns:
        The threshold and the highest candidate, in mm per step, and the arrays of the plots.

    Raises:
        DataError: If too few candidates have enough events.
    """

    def peaks(flows: Floats, threshold: float) -> Floats:
        found = maxima(flows, decluster(simulated > threshold, separation))
        return found[~np.isnan(found)]

    low, high = np.nanquantile(simulated, [_LOWEST_QUANTILE, HIGHEST_QUANTILE])
    candidates = np.unique(np.linspace(low, high, _CANDIDATES))
    candidates = candidates[candidates > 0] if high > 0 else candidates
    counts = np.array(
        [min(len(peaks(observed, each)), (observed > each).sum()) for each in candidates]
    )
    candidates = candidates[counts >= FEWEST_EVENTS]
    if len(candidates) < 2 * _PLATEAU_LENGTH:
        raise DataError(
            f"too few floods lie outside the test period: peak_hybrid needs {FEWEST_EVENTS} events "
            f"over a range of thresholds, and finds {counts.min()} to {counts.max()}. Give longer "
            "periods, or a `threshold`."
        )
    # The shape is left free here, since a bound that it met would pass for a plateau.
    scale, shape = np.transpose([fit_gpd(peaks(simulated, each) - each) for each in candidates])
    modified_scale = scale - shape * candidates
    estimates = np.array([shape, modified_scale])
    plateaus = [plateau(candidates, each, _PLATEAU_LENGTH) for each in estimates]
    starts, splines = zip(*plateaus, strict=True)
    dimensions = ("peak_parameter", "peak_candidate")
    return (
        candidates[min(starts)],
        candidates[-1],
        {
            "candidate": Labelled(("peak_candidate",), candidates, "threshold tried", "mm"),
            "estimate": Labelled(dimensions, estimates, "GPD's shape and modified scale"),
            "spline": Labelled(dimensions, np.array(splines), "their smoothing splines"),
            "plateau": Labelled(
                ("peak_parameter", "peak_end"),
                candidates[np.add.outer(starts, [0, _PLATEAU_LENGTH])],
                "where each changes least",
                "mm",
            ),
        },
    )
