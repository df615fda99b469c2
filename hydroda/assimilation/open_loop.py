"""The open loop: the model run on the observed weather, without assimilation."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

from hydroda.assimilation.protocol import Assimilator, Ensemble, Setup

_STEPS_AT_ONCE = 8192  # bounds the memory that the discarded flows take


class OpenLoop(Assimilator):
    """Observed weather, no noise and no update. Every run has it, with one member."""

    name: str = "open_loop"
    assimilates: ClassVar[bool] = False
    best_parameters_only: ClassVar[bool] = True

    def assimilate(
        self, setup: Setup, ensemble: Ensemble, stops: Sequence[int]
    ) -> Iterator[Ensemble]:
        for stop in stops:
            propagate(setup, ensemble, stop)
            yield ensemble


def propagate(setup: Setup, ensemble: Ensemble, stop: int) -> None:
    """Advance `ensemble` in place to the end of step `stop`, with no noise and no update."""
    state, parameters = ensemble.state, ensemble.parameters
    if setup.members > 1 and all((each == each[:, :1]).all() for each in (state, parameters)):
        # Identical members are run once.
        state, parameters = state[:, :1].copy(), parameters[:, :1].copy()
    while ensemble.step < stop:
        end = min(stop, ensemble.step + _STEPS_AT_ONCE)
        discharge = setup.model.advance(
            state, parameters, setup.forcing.span(ensemble.step + 1, end + 1)
        )
        ensemble.step, ensemble.discharge[:] = end, discharge[-1]
    ensemble.state[:] = state


def run_assimilator(
    method: Assimilator, setup: Setup, ensemble: Ensemble, stops: Sequence[int]
) -> Iterator[Ensemble]:
    """`method.assimilate`, with the members run as an open loop up to `setup.first_step`."""
    method.check_observations(setup)
    early = [stop for stop in stops if stop < setup.first_step]
    yield from OpenLoop().assimilate(setup, ensemble, early)
    if later := stops[len(early) :]:
        propagate(setup, ensemble, setup.first_step - 1)
        yield from method.assimilate(setup, ensemble, later)
