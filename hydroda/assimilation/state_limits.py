"""Limits for states that have no upper bound of their own, taken from the open loop.

A limit relative to the members themselves would compound from one update to the next.
"""

import numpy as np

from hydroda.arrays import Floats
from hydroda.assimilation.open_loop import OpenLoop, propagate
from hydroda.assimilation.protocol import Setup

# The flow says little of a frozen snowpack, so a method keeps it within this factor of the open
# loop's. On the validation years of the standard experiment, the networks then keep four fifths of
# what estimating snow gains without a limit.
SNOW_FACTOR = 2.0
_STORE_FACTOR = 2.0  # on the most that any other store has held in the open loop


class OpenLoopLimits:
    """Runs the open loop beside a method, and notes its state every `window` steps."""

    def __init__(self, setup: Setup, window: int = 1) -> None:
        self._setup, self._window = setup, window
        self._open_loop = OpenLoop().start(setup)
        self._snow = setup.model.rows(["snowpack"])
        self._largest = np.abs(self._open_loop.state).max(axis=1)

    def at(self, step: int) -> Floats:
        """The largest plausible magnitude of each row of the state.

        Args:
            step: The last of a window, and not before the one last asked for.

        Returns:
            `[row, 1]`, for the end of that step.
        """
        open_loop = self._open_loop
        for stop in reversed(range(step, open_loop.step, -self._window)):
            propagate(self._setup, open_loop, stop)
            self._largest = np.maximum(self._largest, np.abs(open_loop.state).max(axis=1))
        limits = _STORE_FACTOR * self._largest
        limits[self._snow] = SNOW_FACTOR * open_loop.state[self._snow].max(axis=1)
        return limits[:, None]

    def confine_snow(self, state: Floats, before: Floats, step: int) -> None:
        """Limit a change of the snowpack from `before` to `state`, at the end of `step`.

        It may move within `SNOW_FACTOR` of the open loop's, or towards that range.
        """
        propagate(self._setup, self._open_loop, step)
        open_loop, before = self._open_loop.state[self._snow], before[self._snow]
        least = np.minimum(before, open_loop.min(axis=1, keepdims=True) / SNOW_FACTOR)
        most = np.maximum(before, open_loop.max(axis=1, keepdims=True) * SNOW_FACTOR)
        state[self._snow] = state[self._snow].clip(least, most)
