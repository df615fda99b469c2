"""Perfect forecasts: observed weather, with no assimilation and no added noise."""

from collections.abc import Iterator

import numpy as np

from hydroda.assimilation.protocol import Ensemble, Setup
from hydroda.errors import HydrodaError
from hydroda.forecasting.block import Block, Schedule


def perfect_forecasts(
    setup: Setup, ensembles: Iterator[Ensemble], schedule: Schedule
) -> Iterator[Block]:
    """Forecast from each of `ensembles`, which stop at the schedule's steps."""
    model, members, leads = setup.model, setup.members, schedule.horizon + 1
    # Ensembles are scored as they are stored, in single precision.
    precision = np.float64 if members == 1 else np.float32
    for steps in schedule.blocks(members):
        discharge = np.full((len(steps), leads, members), np.nan, dtype=precision)
        weights = np.empty((len(steps), members))
        states = np.empty((len(steps), len(model.states), members))
        parameters = np.empty((len(steps), *setup.parameters.shape))
        for issue, step in enumerate(steps.tolist()):
            ensemble = next(ensembles)
            if ensemble.step != step:
                raise RuntimeError(f"asked for step {step}, the method gave step {ensemble.step}")
            weather = setup.forcing.span(step + 1, step + leads)
            ahead = model.advance(ensemble.state.copy(), ensemble.parameters, weather)
            discharge[issue, 0], discharge[issue, 1 : len(ahead) + 1] = ensemble.discharge, ahead
            weights[issue], states[issue] = ensemble.weights, model.totals(ensemble.state)
            parameters[issue] = ensemble.parameters
        block = Block(steps, discharge, weights, states, parameters)
        _refuse_divergence(setup, block)
        yield block


def _refuse_divergence(setup: Setup, block: Block) -> None:
    in_record = block.steps[:, None] + np.arange(block.discharge.shape[1]) < len(setup.forcing)
    broken = (in_record & ~np.isfinite(block.discharge).all(axis=2)).any(axis=1)
    if broken.any():
        time = setup.forcing.time[block.steps[broken.argmax()]]
        raise HydrodaError(
            f"the ensemble diverged: the forecast issued at {time} is not finite. Lower the "
            "method's noise or inflation."
        )
