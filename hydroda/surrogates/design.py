"""The single steps of a model that a surrogate learns from."""

import numpy as np

from hydroda.arrays import Floats, Mask
from hydroda.core.forcing import Forcing
from hydroda.models.protocol import Model


def sample_steps(
    model: Model,
    parameters: Floats,
    forcing: Forcing,
    steps: Mask,
    most: int,
    jitter: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Single steps drawn from the runs: `[state, weather, parameter; row]` and `[flow, state;
    row]`.
    """
    runs, (usable,) = parameters.shape[1], steps.nonzero()
    drawn = rng.choice(len(usable) * runs, min(most, len(usable) * runs), replace=False)
    # The wettest and driest, hottest and coldest steps set the range, so they are always in.
    extremes = [
        pick(series[usable, 0])
        for series in forcing.values.values()
        for pick in (np.argmin, np.argmax)
    ]
    drawn = np.union1d(drawn, np.add.outer(np.array(extremes) * runs, np.arange(min(runs, 20))))
    at, member = usable[drawn // runs], drawn % runs
    state = model.initial_state(parameters)
    done = 0
    inputs = []
    outputs = []
    for step in np.unique(at).tolist():
        for start in range(done, step, 1024):
            model.advance(state, parameters, forcing.span(start, min(start + 1024, step)))
        chosen = member[at == step]
        weather = forcing.span(step, step + 1)
        done = step
        sets = np.ascontiguousarray(parameters[:, chosen])
        # Off the runs' own paths too: a filter, or the surrogate's own error, will take it there.
        nudged = state[:, chosen] * rng.uniform(1 - jitter, 1 + jitter, (len(state), len(chosen)))
        begin = np.ascontiguousarray(nudged.clip(*model.state_bounds(sets)))
        drivers = [np.broadcast_to(weather[name], (1, len(chosen))) for name in model.inputs]
        inputs.append(np.vstack([begin, *drivers, sets]))
        outputs.append(np.vstack([model.advance(begin, sets, weather), begin]))
    return np.hstack(inputs), np.hstack(outputs)
