"""Is a difference in skill real? A block bootstrap over time, paired across methods."""

from warnings import catch_warnings

import numpy as np
from scipy.special import ndtri, stdtrit

from hydroda.arrays import Floats
from hydroda.scores.ensemble import skill

FEWEST_BLOCKS = 8
CONFIDENCE = 0.95
_REPLICATES = 2000
_MOST_BATCHES = 20  # all replicates at once would take 0.3 MB a catchment


def block_length(steps: int, step_days: float, horizon: int) -> int:
    """Three months, to hold an error that persists; in a short period less, but two horizons."""
    return max(2 * horizon, min(round(90 / step_days), steps // 12), 1)


def resampled_skill(crps: Floats, reference: int) -> Floats | None:
    """The median skill over catchments, `[replicate, method]`, or None if blocks are too few.

    `crps[catchment, method, block]` holds sums, and NaN where a block has no pair. Every method
    and catchment gets the same draw of blocks, since they met the same storms.
    """
    filled = ~np.isnan(crps[:, reference])
    if not len(crps) or filled.sum(axis=1).min() < FEWEST_BLOCKS:
        return None
    sums = np.nan_to_num(crps[..., filled.any(axis=0)])
    blocks = sums.shape[-1]
    draws = np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), _REPLICATES)
    batches = np.array_split(draws, min(len(sums), _MOST_BATCHES))
    totals = (sums @ batch.T for batch in batches)
    with catch_warnings(action="ignore"):  # a replicate may have no skill in any catchment
        medians = [np.nanmedian(skill(each, each[:, [reference]]), axis=0).T for each in totals]
        replicates = np.concatenate(medians)
        centre = np.nanmedian(replicates, axis=0)
    return centre + (replicates - centre) * _widening(sums[:, reference])


def _widening(errors: Floats) -> float:
    """A bootstrap of few blocks is too narrow, by what Student's t makes up (Hesterberg 2015).

    Where floods put most of the error in a few blocks, those are all that count.
    """
    errors = errors[errors.any(axis=1)]
    counts = errors.sum(axis=1) ** 2 / np.square(errors).sum(axis=1)
    count = max(float(np.median(counts)) if len(counts) else 0, 3)
    level = (1 + CONFIDENCE) / 2
    return float(np.sqrt(count / (count - 1)) * stdtrit(count - 1, level) / ndtri(level))


def interval(replicates: Floats) -> tuple[float, float]:
    known = replicates[~np.isnan(replicates)]
    if not known.size:
        return np.nan, np.nan
    low, high = np.quantile(known, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return float(low), float(high)
