"""The threshold of the peak hybrid: where the GPD's parameters level off."""

import numpy as np

from hydroda.arrays import Floats, Labelled
from hydroda.errors import DataError
from hydroda.postprocessing.peak_hybrid.extremes import decluster, fit_gpd, maxima, plateau

FEWEST_EVENTS = 15
_CANDIDATES, _PLATEAU = 30, 6


def stable_threshold(
    simulated: Floats, observed: Floats, separation: int
) -> tuple[float, float, dict[str, Labelled]]:
    """The threshold, the highest candidate, and the plots that they were read from.

    Events are those of `simulated`, so gaps in `observed` do not split them.
    """

    def peaks(flows: Floats, threshold: float) -> Floats:
        found = maxima(flows, decluster(simulated > threshold, separation))
        return found[~np.isnan(found)]

    low, high = np.nanquantile(simulated, [0.7, 0.95])
    candidates = np.unique(np.linspace(low, high, _CANDIDATES))
    candidates = candidates[candidates > 0] if high > 0 else candidates
    counts = np.array(
        [min(len(peaks(observed, each)), (observed > each).sum()) for each in candidates]
    )
    if len(candidates := candidates[counts >= FEWEST_EVENTS]) < 2 * _PLATEAU:
        raise DataError(
            f"too few floods lie outside the test period: peak_hybrid needs {FEWEST_EVENTS} events "
            f"over a range of thresholds, and finds {counts.min()} to {counts.max()}. Give longer "
            "periods, or a `threshold`."
        )
    # The shape is left free here, since a bound that it met would pass for a plateau.
    scale, shape = np.transpose([fit_gpd(peaks(simulated, each) - each) for each in candidates])
    estimates = np.array([shape, scale - shape * candidates])
    starts, splines = zip(*(plateau(candidates, each, _PLATEAU) for each in estimates), strict=True)
    by = ("peak_parameter", "peak_candidate")
    return (
        candidates[min(starts)],
        candidates[-1],
        {
            "candidate": Labelled(by[1:], candidates, "threshold tried", "mm"),
            "estimate": Labelled(by, estimates, "GPD's shape and modified scale"),
            "spline": Labelled(by, np.array(splines), "their smoothing splines"),
            "plateau": Labelled(
                (by[0], "peak_end"),
                candidates[np.add.outer(starts, [0, _PLATEAU])],
                "where each changes least",
                "mm",
            ),
        },
    )
