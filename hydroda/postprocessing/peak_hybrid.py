"""Peak correction by a conditional extreme model and an ELM (Curceac et al. 2020)."""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from hydroda.arrays import Floats, Labelled, Mask
from hydroda.compiled import kernel
from hydroda.postprocessing.protocol import Correction, Forecasts, Postprocessor, Record, Rehearsal


class PeakHybrid(Postprocessor):
    """Corrects flows above a threshold (Curceac et al. 2020): each event's maximum by the
    conditional extreme model, and its other steps by an ELM. It does not assimilate.
    """

    name: str = "peak_hybrid"
    assimilates: ClassVar[bool] = False
    threshold: float | None = Field(
        default=None,
        gt=0,
        description="In mm per step. Default: where the GPD's parameters level off.",
    )
    separation: int = Field(
        default=1, ge=1, description="Steps below the threshold that end an event."
    )
    peaks: Literal["median", "distribution"] = Field(
        default="median",
        description="A maximum becomes the conditional median; or members spread over its "
        "distribution.",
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

    def fit(self, record: Record, rehearsal: Rehearsal) -> Mapping[str, Labelled]:
        from hydroda.postprocessing.peak_fit import fit_hybrid

        simulated = np.full(len(record.time) + 1, np.nan)
        for forecasts in rehearsal.run(1, 1):
            simulated[forecasts.steps + 1] = forecasts.means[0, :, 1]
        return fit_hybrid(self, simulated[:-1], rehearsal.known(record), record)

    def correction(self, record: Record, fitted: Mapping[str, Labelled]) -> Correction:
        grid, others, spread = (
            fitted[f"peak_{name}"].values for name in ("flow", "elm", "members")
        )
        curves = spread if self.peaks == "distribution" else fitted["peak_quantile"].values[1:2]

        def correct(forecasts: Forecasts) -> tuple[Floats, Floats]:
            given = forecasts.weights[0].shape[1]
            count = max(len(curves), given)
            source = np.arange(count) % given
            flows = forecasts.discharge[0][..., source].astype(float)
            weights = forecasts.weights[0][:, source] / np.bincount(source)[source]
            corrected = np.where(flows > grid[0], along(flows, grid, others), flows)
            highest = event_maxima(flows, grid[0], self.separation)
            for index, curve in enumerate(curves):
                own = np.s_[..., index :: len(curves)]
                corrected[own][highest[own]] = along(flows[own][highest[own]], grid, curve)
            return corrected, weights

        return correct


def along(flows: Floats, grid: Floats, curve: Floats) -> Floats:
    """Beyond the largest peak that was fitted, the correction stays the factor that it is there."""
    return np.interp(flows, grid, curve) * np.maximum(flows / grid[-1], 1)


@kernel
def event_maxima(flows: Floats, threshold: float, separation: int) -> Mask:
    """In `flows[issue, lead, member]`, the highest lead of each spell above the threshold."""
    highest = np.zeros(flows.shape, np.bool_)
    for issue, member in np.ndindex(flows.shape[0], flows.shape[2]):
        peak, latest = -1, -separation - 1
        for lead in range(flows.shape[1]):
            if flows[issue, lead, member] > threshold:
                new = lead - latest > separation
                if new or flows[issue, lead, member] > flows[issue, peak, member]:
                    highest[issue, peak, member] &= new
                    peak, highest[issue, lead, member] = lead, True
                latest = lead
    return highest
