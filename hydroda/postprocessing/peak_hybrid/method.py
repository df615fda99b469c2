"""Peak correction by a conditional extreme model and an ELM (Curceac et al. 2020)."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from hydroda.arrays import Floats, Labelled, Mask
from hydroda.compiled import kernel
from hydroda.errors import DataError
from hydroda.postprocessing.protocol import (
    Correction,
    Forecasts,
    Postprocessor,
    Record,
    TrainingHindcasts,
)

# A correction that harms in full has a least-squares factor under one half.
_WARN_BELOW_STRENGTH = 0.5


class PeakHybrid(Postprocessor):
    """Corrects flows above a threshold (Curceac et al. 2020): each event's maximum by the
    conditional extreme model, and its other steps by an extreme learning machine (ELM). It applies
    as much of this as holds out of sample. It does not assimilate.
    """

    name: str = "peak_hybrid"
    charts = "hydroda.postprocessing.peak_hybrid.charts:peak_hybrid_charts"
    assimilates: ClassVar[bool] = False
    threshold: float | None = Field(
        default=None,
        gt=0,
        description="In mm per step. Default: where the parameters of the generalised Pareto "
        "distribution level off.",
    )
    separation: int = Field(
        default=1, ge=1, description="Steps below the threshold that end an event."
    )
    peaks: Literal["median", "distribution"] = Field(
        default="median",
        description="A maximum becomes the conditional median; or members spread over its "
        "distribution.",
    )
    maxima: Literal["weighted", "trajectory"] = Field(
        default="weighted",
        description="Weigh the two corrections by the probability that such a flow is its event's "
        "maximum; or, as published, find the maxima in each forecast, whose leads then depend on "
        "later ones.",
    )
    safeguard: bool = Field(
        default=True,
        description="Apply only the share of the correction that cross-validation supports. If "
        "false, as published: apply all of it, and warn where it harms.",
    )
    tolerance: float | None = Field(
        default=None,
        gt=0,
        description="As published: use those of 50,000 draws within this many mm of the peak. "
        "Default: condition on it.",
    )
    neurons: int = Field(default=4, ge=1, le=1000, description="The ELM's hidden neurons.")
    search: bool = Field(
        default=False,
        description="As published: try 1 to `neurons`, and keep the least training error.",
    )
    jackknife: bool = Field(
        default=False,
        description="Also evaluate it outside the test period, leaving out one event at a time, "
        "over a range of thresholds.",
    )

    def fit(self, record: Record, hindcasts: TrainingHindcasts) -> Mapping[str, Labelled]:
        """Fit to the source's mean at lead 1. See `Postprocessor.fit`."""
        # Imported here, since SciPy is slow to load and listing the options needs none of it.
        from hydroda.postprocessing.peak_hybrid.fit import fit_hybrid
        from hydroda.postprocessing.peak_hybrid.hybrid import HybridSettings

        if self.maxima == "trajectory" and hindcasts.horizon < 2:
            raise DataError(
                "`maxima: trajectory` needs a `forecast.horizon` of 2 or more, since the ends of a "
                "forecast do not count as maxima."
            )
        simulated = np.full(len(record.time) + 1, np.nan)
        for forecasts in hindcasts.run(1, 1):  # to lead 1, from every step
            simulated[forecasts.steps + 1] = forecasts.means[0, :, 1]
        return fit_hybrid(
            HybridSettings(self.separation, self.neurons, self.search, self.tolerance),
            simulated[:-1],
            hindcasts.known(record),
            record,
            threshold=self.threshold,
            spread=self.peaks == "distribution",
            finds_maxima=self.maxima == "trajectory",
            safeguard=self.safeguard,
            jackknife=self.jackknife,
        )

    def correction(self, record: Record, fitted: Mapping[str, Labelled]) -> Correction:
        """Pass each member through the fitted curves. See `Postprocessor.correction`."""
        from hydroda.postprocessing.peak_hybrid.curves import Curves

        curves = Curves.from_fitted(fitted, spread=self.peaks == "distribution")
        strength = float(fitted["peak_strength"].values) if "peak_strength" in fitted else 1.0

        def correct(forecasts: Forecasts) -> tuple[Floats, Floats]:
            # With more curves than members, members are repeated and share their weight.
            size = forecasts.weights[0].shape[1]
            parents = np.arange(max(len(curves.quantiles), size)) % size
            flows = forecasts.discharge[0][..., parents].astype(float)
            weights = forecasts.weights[0][:, parents] / np.bincount(parents)[parents]
            is_maximum = None
            if self.maxima == "trajectory":
                is_maximum = event_maxima(flows, curves.threshold, self.separation)
            return curves.corrected(flows, strength, is_maximum), weights

        return correct

    def fit_warnings(self, fitted: Mapping[str, Labelled]) -> Sequence[str]:
        """Where cross-validation supports little of the correction, or none was made."""
        if "peak_strength" not in fitted:
            return [
                "peak_hybrid was fitted by a release that did not check it out of sample, and may "
                "make floods worse. Run the experiment again to have it checked."
            ]
        strength = float(fitted["peak_strength"].values)
        before, after = fitted["peak_nse"].values
        figures = (
            "in cross-validation outside the test period, its whole correction takes the NSE from "
            f"{before:.3f} to {after:.3f}"
        )
        if not self.safeguard and after < before:
            return [f"peak_hybrid harms: {figures}. It is applied, since `safeguard` is false."]
        if strength >= _WARN_BELOW_STRENGTH:
            return []
        action = f"applies only {strength:.0%} of its correction" if strength else "stands aside"
        doubt = "" if after < before else ", which is no sure gain"
        rest = "" if strength else " The forecasts are those of its source."
        if self.peaks == "distribution":
            rest = " Members still spread above the threshold."
        return [f"peak_hybrid {action}: {figures}{doubt}.{rest}"]

    def gives_quantiles(self, source_gives_quantiles: bool, source_has_spread: bool) -> bool:
        """A rising correction keeps its source's kind of members, if the source has any."""
        return source_gives_quantiles or (self.peaks == "distribution" and not source_has_spread)


@kernel
def event_maxima(flows: Floats, threshold: float, separation: int) -> Mask:
    """Find the highest lead of each event in a forecast.

    Neither the first lead nor the last that is not NaN counts: the flow may be higher beyond them.

    Args:
        flows: `[issue, lead, member]`, in mm per step.
        threshold: Above which a flow belongs to an event.
        separation: How many steps below it end an event.

    Returns:
        `[issue, lead, member]`.
    """
    is_maximum = np.zeros(flows.shape, np.bool_)
    for issue, member in np.ndindex(flows.shape[0], flows.shape[2]):
        peak, last_above, last_known = -1, -separation - 1, 0
        for lead in range(flows.shape[1]):
            flow = flows[issue, lead, member]
            if not np.isnan(flow):
                last_known = lead
            if flow > threshold:
                if lead - last_above > separation:  # a new event
                    peak = lead
                elif flow > flows[issue, peak, member]:
                    is_maximum[issue, peak, member] = False
                    peak = lead
                is_maximum[issue, peak, member] = True
                last_above = lead
        is_maximum[issue, 0, member] = is_maximum[issue, last_known, member] = False
    return is_maximum
