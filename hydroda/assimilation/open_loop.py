"""The model left alone."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

from hydroda.assimilation.protocol import Assimilator, Ensemble, Setup


class OpenLoop(Assimilator):
    """Observed weather, no noise and no update. Every run has it, with one member."""

    name: str = "open_loop"
    assimilates: ClassVar[bool] = False
    best_parameters_only: ClassVar[bool] = True

    def assimilate(
        self, setup: Setup, ensemble: Ensemble, stops: Sequence[int]
    ) -> Iterator[Ensemble]:
        for stop in stops:
            forcing = setup.forcing.span(ensemble.step + 1, stop + 1)
            discharge = setup.model.advance(ensemble.state, ensemble.parameters, forcing)
            ensemble.step, ensemble.discharge = stop, discharge[-1]
            yield ensemble
