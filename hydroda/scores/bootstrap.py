"""Is a difference real? A block bootstrap over time, paired across methods and catchments."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtr, ndtr, ndtri, stdtrit

from hydroda.arrays import Floats, Mask
from hydroda.scores.paired import nanmedian

FEWEST_BLOCKS = 8  # with fewer, no interval is given
CONFIDENCE = 0.95
_NORMAL_CRITICAL = float(ndtri((1 + CONFIDENCE) / 2))
_SEASON_DAYS = 90
_BLOCKS_IN_A_SHORT_PERIOD = 12
_FEWEST_EFFECTIVE_BLOCKS = 3  # Student's t with fewer would give almost endless intervals
_REPLICATES = 2000
_VALUES_IN_A_BATCH = 2**18  # bounds the memory
# The share of the replicates, at one end, from which that end of an interval is read.
_TAIL_SHARE = 0.25
# As a tail may be short by chance, the standard deviation of all replicates may stretch it so far.
# Tuned on simulations of equal methods, to call one of them worse in about one run of twenty.
_LARGEST_STRETCH = 1.15


def block_length(steps: int, step_days: float, horizon: int) -> int:
    """The length of the bootstrap's blocks.

    It is three months, to hold an error that persists. In a short period it is less, but at least
    two horizons.

    Args:
        steps: The length of the period.
        step_days: The length of a step, in days.
        horizon: The last lead, in steps.

    Returns:
        In steps.
    """
    season = round(_SEASON_DAYS / step_days)
    return max(2 * horizon, min(season, steps // _BLOCKS_IN_A_SHORT_PERIOD), 1)


def block_edges(first_day: float, steps: int, step_days: float, horizon: int) -> Floats:
    """Cut a period into blocks.

    Blocks of three months are cut on fixed dates, which all catchments share whatever their
    periods. The first and the last may reach outside the period. Other blocks divide it evenly.

    Args:
        first_day: The start of the period, in days since 1970.
        steps: The length of the period.
        step_days: The length of a step, in days.
        horizon: The last lead, in steps.

    Returns:
        The blocks' edges, in days since 1970.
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
        """95 % intervals of the median, over catchments, of series / reference.

        Returns:
            `[series, lower or upper end]`.
        """
        logs, critical = finite_log(self._ratios()), self._student_critical(_NORMAL_CRITICAL)
        loses = self._loses_sign_test()
        low = _lower_end(logs, critical, loses[self._reference])
        high = -_lower_end(-logs, critical, loses[:, self._reference])
        return np.exp([low, high]).T

    def share_margins(self) -> Floats:
        """Margins of error of series / reference, for a share such as coverage that may be zero.

        Returns:
            Half the width of the 95 % interval, `[series]`.
        """
        levels = ndtr([-_NORMAL_CRITICAL, _NORMAL_CRITICAL])
        low, high = np.nanquantile(self._ratios(), levels, axis=0)
        return (high - low) / 2 * self._student_critical(_NORMAL_CRITICAL) / _NORMAL_CRITICAL

    def log_ratio_margins(self) -> Floats:
        """Simultaneous 95 % intervals of the median of log(j / i), for all pairs of series.

        They hold for all pairs at once, and so also for a pair that was picked after seeing the
        result. Their critical value is that of the largest standardised difference, the range
        statistic of Hansen et al. (2011).

        Returns:
            `[i, j]`: how far the interval reaches below its estimate. It reaches `[j, i]` above it.
        """
        count = self._sums.shape[1]
        first, second = np.triu_indices(count, 1)
        replicates = np.concatenate([_paired_log_ratios(each) for each in self._totals()])
        errors = np.nan_to_num(np.abs(replicates - np.nanmean(replicates, axis=0)))
        deviations = np.sqrt(np.square(errors).mean(axis=0))
        largest = (errors / np.maximum(deviations, 1e-12)).max(axis=1)
        critical = self._student_critical(float(np.quantile(largest, CONFIDENCE)))
        estimate = _paired_log_ratios(self._sums.sum(axis=-1).T[None])[0]
        margins, loses = np.zeros((count, count)), self._loses_sign_test()
        for sign, pairs in ((1, (first, second)), (-1, (second, first))):
            margins[pairs] = sign * estimate - _lower_end(sign * replicates, critical, loses[pairs])
        return margins.clip(min=0)

    def _ratios(self) -> Floats:
        """`[replicate, series]`: the median, over catchments, of series / reference."""
        return np.concatenate(
            [nanmedian(each / each[:, [self._reference]]) for each in self._totals()]
        )

    def _loses_sign_test(self) -> Mask:
        """`[i, j]`: whether j is above i in more blocks than chance allows in any of the pairs.

        This is a sign test, with Bonferroni's correction. A block goes by most of its catchments.
        """
        count = self._sums.shape[1]
        votes = np.array(
            [np.sign(self._sums - self._sums[:, [i]]).sum(axis=0) for i in range(count)]
        )
        p_value = bdtr((votes < 0).sum(axis=-1), (votes != 0).sum(axis=-1), 0.5)
        return p_value * count * (count - 1) < (1 - CONFIDENCE) / 2

    def _totals(self) -> Iterator[Floats]:
        """Batches of `[replicate, series, catchment]`; NaN where the reference sums to nothing."""
        size = max(1, _VALUES_IN_A_BATCH // self._sums[..., 0].size)
        for start in range(0, _REPLICATES, size):
            totals = np.tensordot(self._draws[start : start + size], self._sums.T, 1)
            yield np.where(totals[:, [self._reference]] > 0, totals, np.nan)

    def _student_critical(self, critical: float) -> float:
        """A bootstrap of few blocks is too narrow, by what Student's t makes up (Hesterberg 2015).

        Where floods put most of the error in a few blocks, those are all that count. Errors that
        last into the next block widen it further.
        """
        sums = self._sums[:, self._reference]
        effective_blocks = sums.sum(axis=1) ** 2 / np.square(sums).sum(axis=1)
        count = max(float(np.median(effective_blocks)), _FEWEST_EFFECTIVE_BLOCKS)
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


def _paired_log_ratios(totals: Floats) -> Floats:
    """From `[replicate, series, catchment]`, the median of log(j / i) for each i < j."""
    logs = finite_log(totals)
    return np.hstack([nanmedian(logs[:, i + 1 :] - logs[:, [i]]) for i in range(logs.shape[1] - 1)])


def _lower_end(replicates: Floats, critical: float, significant: Mask) -> Floats:
    """The quantile of `replicates[replicate, pair]` that lies `critical` normal deviates down.

    This is the expanded percentile interval (Hesterberg 2015). So far out there are too few
    replicates, so it is read from a line through the lower tail of their normal probability plot.
    The upper tail, which one block of huge errors can stretch, has little say. Where a sign test
    finds the loss `significant`, it is not extrapolated past the lowest replicate.
    """
    levels = (np.arange(round(_TAIL_SHARE * len(replicates))) + 0.5) / len(replicates)
    known = np.count_nonzero(~np.isnan(replicates), axis=0)
    tail = np.take_along_axis(np.sort(replicates, axis=0), np.outer(levels, known).astype(int), 0)
    slope, intercept = np.polyfit(ndtri(levels), tail - tail[0], 1)
    deviation = np.clip(np.nanstd(replicates, axis=0), slope, _LARGEST_STRETCH * slope)
    extrapolated = intercept - critical * deviation
    return tail[0] + np.where(significant, extrapolated.clip(min=0), extrapolated)


def finite_log(errors: Floats) -> Floats:
    """The natural logarithm, kept finite for a method that makes no error."""
    return np.log(np.maximum(errors, 1e-30))
