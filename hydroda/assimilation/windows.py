"""The cycle of methods that assimilate a window of steps at a time."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from hydroda.assimilation.protocol import Ensemble, Setup

# From the ensemble before a window, a new one at the given step. It leaves the first as it is.
Analysis = Callable[[Ensemble, int], Ensemble]


def window_cycle(
    setup: Setup, ensemble: Ensemble, stops: Sequence[int], window: int, analyse: Analysis
) -> Iterator[Ensemble]:
    """Windows follow one another from the start of assimilation, or of the test period.

    A stop inside a window gets an analysis of the window so far, which is then set aside. So
    every forecast has seen the flows up to its issue, and none later.
    """
    source, memory = ensemble, ensemble.memory
    if memory:
        state, parameters, weights = (memory[name] for name in ("state", "parameters", "weights"))
        source = Ensemble(int(memory["step"][0]), state, parameters, weights, ensemble.discharge)
    origin = setup.first_step or setup.anchor
    for stop in stops:
        while (end := source.step + window - (source.step + 1 - origin) % window) <= stop:
            source = analyse(source, end)
        result = source if source.step == stop else analyse(source, stop)
        kept = {"state": source.state, "parameters": source.parameters, "weights": source.weights}
        kept["step"] = np.array([float(source.step)])
        yield Ensemble(
            stop, result.state, result.parameters, result.weights, result.discharge, kept
        )
