"""Whether a method's intervals hold as many flows as those of a reliable ensemble would."""

from dataclasses import dataclass

import numpy as np
import xarray
from scipy.special import ndtri

from hydroda.core.catchment import DAY_SECONDS
from hydroda.report.comparison.methods import forecast_method
from hydroda.report.comparison.ranking import Comparison, median
from hydroda.scores.bootstrap import CONFIDENCE, FEWEST_BLOCKS
from hydroda.scores.reliability import JUDGED_LEVEL, untied_coverage

# A coverage this near to a reliable ensemble's is about right, if it is known to within twice this.
_TOLERANCE = 0.05
# Misses are autocorrelated, so a period holds at most one independent case in about this many
# days: a flood with its recession.
_DAYS_PER_INDEPENDENT_CASE = 10


def gives_quantiles(comparison: Comparison, method: str) -> bool:
    """Whether its members are evenly spaced quantiles, which cover more than random draws."""
    configured = forecast_method(comparison.run.manifest["config"], method)
    if not configured or not (postprocessor := configured.postprocessor):
        return False
    source = configured.source
    return postprocessor.gives_quantiles(
        source is not None and gives_quantiles(comparison, source),
        source not in comparison.methods or comparison.has_spread(str(source), 1),
    )


def reliable_coverage(comparison: Comparison, method: str) -> xarray.DataArray:
    """By catchment, lead and level: what its intervals would hold if it were reliable."""
    found = comparison.diagnostics.sel({"method": method})
    members = comparison.run.manifest["config"]["ensemble_size"]
    drawn, spaced = (
        found["level"].copy(data=untied_coverage(found["level"].values, members, quantiles))
        for quantiles in (False, True)
    )
    # Release 0.1.0 stored nothing of weights or ties.
    expected = found.get("reliable_coverage", 0 * found["reliability"] + drawn)
    if gives_quantiles(comparison, method):
        # Tied flows remove the same share of the misses as for random members, and never add any.
        return 1 - (1 - spaced) * ((1 - expected) / (1 - drawn)).clip(max=1)
    return expected


@dataclass(frozen=True)
class Coverage:
    """The coverage of the 90 % interval, as medians over the catchments.

    Attributes:
        held: The share of the observed flows inside the interval.
        expected: The share that a reliable ensemble like this one would hold.
        excess: The median of each catchment's `held` less its `expected`.
        margin: Half the confidence interval of `excess`.
    """

    held: float
    expected: float
    excess: float
    margin: float

    @property
    def verdict(self) -> str:
        """In the report's words: too confident, too wide, about right, or not known."""
        if abs(self.excess) > max(_TOLERANCE, self.margin):
            return "too confident" if self.excess < 0 else "too wide"
        if abs(self.excess) <= _TOLERANCE and self.margin <= 2 * _TOLERANCE:
            return "about right"
        return "too few flows to tell"


def judge_coverage(comparison: Comparison, method: str, lead: int) -> Coverage:
    """Compare a method's 90 % interval at one lead with that of a reliable ensemble."""
    found = comparison.diagnostics.sel({"method": method, "lead": lead}).sel(level=JUDGED_LEVEL)
    held = found["reliability"]
    expected = reliable_coverage(comparison, method).sel(lead=lead, level=JUDGED_LEVEL)
    filled = comparison.filled_blocks(lead)

    # The bootstrap cannot see floods that the period happens to lack, so the margin is at least
    # the binomial one of the period's independent cases.
    scores = comparison.scores_of(method, lead)
    lengths = comparison.block_times.diff("block").mean("block")
    days = (filled * lengths).fillna(scores["pairs"] * scores["step_seconds"] / DAY_SECONDS)
    cases = (days / _DAYS_PER_INDEPENDENT_CASE).clip(1, scores["pairs"]).where(scores["pairs"] > 0)
    variance = median(expected * (1 - expected) / cases)
    margin = float(ndtri((1 + CONFIDENCE) / 2) * np.sqrt(max(variance, 0)))

    if "block_covered" in found:
        sums = found[["block_covered", "block_pairs"]].to_dataarray("series")
        enough = filled.values >= FEWEST_BLOCKS
        if enough.any():
            sums = sums.isel(catchment=enough).transpose("catchment", "series", "block")
            margin = max(margin, comparison.bootstrap(sums, reference=1).share_margins()[0])
    return Coverage(median(held), median(expected), median(held - expected), margin)
