"""Is a difference real? A block bootstrap over time, paired across methods and catchments."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from hydroda.arrays import Floats
from hydroda.scores.paired import known_median

FEWEST_BLOCKS = 8
CONFIDENCE = 0.95
_SEASON_DAYS = 90
_REPLICATES = 2000
_VALUES_IN_A_BATCH = 1 << 18


def block_length(steps: int, step_days: float, horizon: int) -> int:
    """Three months, to hold an error that persists; in a short period less, but two horizons."""
    return max(2 * horizon, min(round(_SEASON_DAYS / step_days), steps // 12), 1)


def block_edges(first_day: float, steps: int, step_days: float, horizon: int) -> Floats:
    """Where a period is cut into blocks, in days since 1970, as is `first_day`.

    Blocks of three months are cut on fixed dates, which all catchments share whatever their
    periods. The first and the last may reach outside the period. Other blocks divide it evenly.
    """
    length, end = block_length(steps, step_days, horizon), first_day + steps * step_days
    if length == round(_SEASON_DAYS / step_days) and steps >= FEWEST_BLOCKS * length:
        return _SEASON_DAYS * np.arange(first_day // _SEASON_DAYS, np.ceil(end / _SEASON_DAYS) + 1)
    return np.linspace(first_day, end, max(1, steps // length) + 1)


def on_shared_dates(sums: Floats, middles: Floats) -> Floats:
    """Arrange blocks so that one index means the same dates in every catchment.

    Args:
        sums: `[catchment, series, block]`; NaN where a block has no pair.
        middles: The time of each block's middle, `[catchment, block]`; NaN past the last.

    Returns:
        `[catchment, series, block]`, with zero for no pair. The blocks are those of a catchment
        whose own are of the median length, carried on in both directions.
    """
    lengths = middles[:, 1] - middles[:, 0]
    typical = np.argsort(lengths)[len(lengths) // 2]
    catchment, block = np.nonzero(~np.isnan(sums).all(axis=1))
    places = np.floor((middles[catchment, block] - middles[typical, 0]) / lengths[typical] + 0.5)
    used, place = np.unique(places, return_inverse=True)
    shared = np.zeros((len(sums), len(used), sums.shape[1]))
    np.add.at(shared, (catchment, place), np.nan_to_num(sums[catchment, :, block]))
    return shared.swapaxes(1, 2)


class Bootstrap:
    """Draws blocks with replacement: the same for all, since they met the same storms.

    Args:
        sums: `[catchment, series, block]`, as from `on_shared_dates`. A series is a method's CRPS,
            or anything else that adds up over pairs.
        reference: The series that others are divided by.
    """

    def __init__(self, sums: Floats, reference: int) -> None:
        self._sums, self._reference = sums, reference
        blocks = sums.shape[-1]
        chances = np.full(blocks, 1 / blocks)
        self._draws = np.random.default_rng(0).multinomial(blocks, chances, _REPLICATES)

    def ratio_intervals(self) -> Floats:
        """`[series, end]`: the interval of the median, over catchments, of series / reference."""
        ratios = np.concatenate(
            [known_median(each / each[:, [self._reference]]) for each in self._totals()]
        )
        tail = (1 - CONFIDENCE) / 2
        low, centre, high = np.nanquantile(ratios, [tail, 0.5, 1 - tail], axis=0)
        normal = float(ndtri(1 - tail))
        return (centre + (np.array([low, high]) - centre) * self._widened(normal) / normal).T

    def log_ratio_margins(self) -> Floats:
        """`[series, series]`: half the width of the interval of the median log of their ratio.

        The intervals hold for all pairs at once, and so also for a pair that was picked after
        seeing the result. Their critical value is that of the largest standardised difference,
        the range statistic of Hansen et al. (2011).
        """
        count = self._sums.shape[1]
        first, second = np.triu_indices(count, 1)
        replicates = np.concatenate(
            [
                np.hstack([known_median(logs[:, i + 1 :] - logs[:, [i]]) for i in range(count - 1)])
                for logs in map(logarithm, self._totals())
            ]
        )
        errors = np.nan_to_num(np.abs(replicates - np.nanmean(replicates, axis=0)))
        deviations = np.sqrt(np.square(errors).mean(axis=0))
        largest = (errors / np.maximum(deviations, 1e-12)).max(axis=1)
        margins = np.zeros((count, count))
        critical = self._widened(float(np.quantile(largest, CONFIDENCE)))
        margins[first, second] = margins[second, first] = critical * deviations
        return margins

    def _totals(self) -> Iterator[Floats]:
        """Batches of `[replicate, series, catchment]`; NaN where the reference sums to nothing."""
        size = max(1, _VALUES_IN_A_BATCH // self._sums[..., 0].size)
        for start in range(0, _REPLICATES, size):
            totals = np.tensordot(self._draws[start : start + size], self._sums.T, 1)
            yield np.where(totals[:, [self._reference]] > 0, totals, np.nan)

    def _widened(self, critical: float) -> float:
        """A bootstrap of few blocks is too narrow, by what Student's t makes up (Hesterberg 2015).

        Where floods put most of the error in a few blocks, those are all that count. Errors that
        last into the next block widen it further.
        """
        sums = self._sums[:, self._reference]
        count = max(float(np.median(sums.sum(axis=1) ** 2 / np.square(sums).sum(axis=1))), 3)
        variance = count / (count - 1) * (1 + 2 * self._serial_correlation())
        return float(np.sqrt(variance) * stdtrit(count - 1, ndtr(critical)))

    def _serial_correlation(self) -> float:
        """Between neighbouring blocks, of how the series differ. Separate draws would lose it."""
        shares = self._sums / np.maximum(self._sums.sum(axis=-1, keepdims=True), 1e-30)
        departures = shares - shares.mean(axis=1, keepdims=True)
        squares = np.square(departures).sum(axis=-1)
        if not (varying := squares > 1e-12).any():
            return 0.0
        products = (departures[..., 1:] * departures[..., :-1]).sum(axis=-1)
        # Departures sum to zero, which alone gives a correlation of −1/blocks.
        bias = 1 / np.count_nonzero(departures, axis=-1)[varying]
        return max(float(np.mean(products[varying] / squares[varying] + bias)), 0)


def logarithm(errors: Floats) -> Floats:
    """Finite even for a method that makes no error."""
    return np.log(np.maximum(errors, 1e-30))
