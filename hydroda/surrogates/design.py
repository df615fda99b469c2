"""The experimental design: the single steps of a model that a surrogate is fitted to."""

import numpy as np

from hydroda.arrays import Floats, Mask
from hydroda.core.forcing import Forcing
from hydroda.models.protocol import Model

_RUNS_AT_EXTREMES = 20  # runs that give a row at each extreme of the weather
_STEPS_AT_ONCE = 1024  # bounds the memory of the flows that are simulated between rows


def sample_steps(
    model: Model,
    parameters: Floats,
    forcing: Forcing,
    steps: Mask,
    max_rows: int,
    jitter: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Run a model with many parameter sets, and draw single steps from those runs.

    Args:
        model: The original model.
        parameters: `[parameter, run]`.
        forcing: The weather of the whole record.
        steps: The steps that may be drawn, `[time]`.
        max_rows: How many to draw. Those at the weather's extremes are added.
        jitter: Each state is multiplied by a uniform factor within this of 1.
        rng: The random numbers.

    Returns:
        The inputs, `[input, row]`: the state, the weather and the parameters. Then the outputs,
            `[output, row]`: the flow and the next state.
    """
    runs, usable = parameters.shape[1], np.flatnonzero(steps)
    # A row is numbered step × runs + run.
    drawn = rng.choice(len(usable) * runs, min(max_rows, len(usable) * runs), replace=False)
    # The wettest and driest, hottest and coldest steps set the range, so they are always in.
    extremes = [
        pick(series[usable, 0])
        for series in forcing.values.values()
        for pick in (np.argmin, np.argmax)
    ]
    extreme_rows = np.add.outer(np.array(extremes) * runs, np.arange(min(runs, _RUNS_AT_EXTREMES)))
    drawn = np.union1d(drawn, extreme_rows)
    drawn_steps, drawn_runs = usable[drawn // runs], drawn % runs
    state = model.initial_state(parameters)
    done = 0
    inputs, outputs = [], []
    for step in np.unique(drawn_steps).tolist():
        for start in range(done, step, _STEPS_AT_ONCE):
            model.advance(state, parameters, forcing.span(start, min(start + _STEPS_AT_ONCE, step)))
        chosen = drawn_runs[drawn_steps == step]
        weather = forcing.span(step, step + 1)
        done = step
        sets = np.ascontiguousarray(parameters[:, chosen])
        # Off the runs' own paths too: a filter, or the surrogate's own error, will take it there.
        jittered = state[:, chosen] * rng.uniform(1 - jitter, 1 + jitter, (len(state), len(chosen)))
        row_state = np.ascontiguousarray(jittered.clip(*model.state_bounds(sets)))
        drivers = [np.broadcast_to(weather[name], (1, len(chosen))) for name in model.inputs]
        inputs.append(np.vstack([row_state, *drivers, sets]))
        flow = model.advance(row_state, sets, weather)  # which makes `row_state` the next state
        outputs.append(np.vstack([flow, row_state]))
    return np.hstack(inputs), np.hstack(outputs)
