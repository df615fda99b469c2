"""The cycle of methods that assimilate a window of steps at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from hydroda.assimilation.protocol import Ensemble, Setup

# From the ensemble before a window, a new one at the given step. It leaves the first as it is.
Analysis = Callable[[Ensemble, int], Ensemble]


def window_cycle(
    setup: Setup, ensemble: Ensemble, stops: Sequence[int], window: int, analyse: Analysis
) -> Iterator[Ensemble]:
    """Assimilate consecutive windows, counted from the start of assimilation or the test period.

    A stop inside a window gets an analysis of the window so far, which is then set aside. So
    every forecast has seen the flows up to its issue, and none later.

    Args:
        setup: The model and the record.
        ensemble: Where to go on from.
        stops: Rising steps.
        window: Its length, in steps.
        analyse: Assimilates one window.

    Yields:
        The ensemble at each stop. Its `memory` holds the one at the end of the last whole window.
    """
    background, memory = ensemble, ensemble.memory
    if memory:
        arrays = (memory["state"], memory["parameters"], memory["weights"])
        background = Ensemble(int(memory["step"][0]), *arrays, ensemble.discharge)
    origin = setup.first_step or setup.anchor

    def next_window_end(step: int) -> int:
        return step + window - (step + 1 - origin) % window

    for stop in stops:
        while (end := next_window_end(background.step)) <= stop:
            background = analyse(background, end)
        analysis = background if background.step == stop else analyse(background, stop)
        memory = {name: getattr(background, name) for name in ("state", "parameters", "weights")}
        memory["step"] = np.array([float(background.step)])
        yield replace(analysis, step=stop, memory=memory)
