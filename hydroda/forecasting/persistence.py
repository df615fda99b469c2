"""The forecast that the flow will stay as it was last seen."""

from collections.abc import Iterator

import numpy as np

from hydroda.arrays import Floats
from hydroda.forecasting.block import Block, Schedule


def persistence_forecasts(
    observed: Floats, simulated: Floats, schedule: Schedule
) -> Iterator[Block]:
    """Repeat the latest observation or, until there has been one, the simulated flow."""
    latest = np.maximum.accumulate(np.where(np.isnan(observed), -1, np.arange(len(observed))))
    known = np.where(latest < 0, simulated, observed[latest])
    for steps in schedule.blocks(1):
        yield Block.single(steps, np.repeat(known[steps, None], schedule.horizon + 1, axis=1))
