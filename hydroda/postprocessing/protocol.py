"""What a post-processor is given, and what it gives back."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from hydroda.arrays import Floats, Ints, Labelled, Mask, Times
from hydroda.options import Label, Method
from hydroda.randomness import RandomStreams


@dataclass(frozen=True)
class Record:
    """The river as a post-processor may know it. `simulated[model, step]` are the open loops of its
    sources' models. A flow is known `lag` steps after its own. `members` is the size wanted.
    """

    time: Times
    observed: Floats
    rain: Floats
    simulated: Floats
    models: tuple[int, ...]  # for each source, its row of `simulated`
    lag: int
    step_days: float
    members: int
    streams: RandomStreams


@dataclass(frozen=True)
class Forecasts:
    """The sources' forecasts of some issues, under one weather. Leads that it lacks are NaN."""

    steps: Ints
    discharge: list[Floats]  # for each source, [issue, lead, member]
    weights: list[Floats]  # for each source, [issue, member]
    open_loops: Floats  # [model, issue, lead]
    rain: Floats  # [issue, lead]

    @property
    def means(self) -> Floats:
        """`[source, issue, lead]`"""
        pairs = zip(self.discharge, self.weights, strict=True)
        return np.array([(flows * weights[:, None]).sum(axis=2) for flows, weights in pairs])


@dataclass(frozen=True)
class TrainingHindcasts:
    """`run(horizon, every)` has the sources forecast over the `steps` that may be fitted on.

    `horizon` is the run's. Flows of the test period are hidden from the sources and the record.
    """

    steps: Mask
    horizon: int
    run: Callable[[int, int], Iterator[Forecasts]]

    def known(self, record: Record) -> Floats:
        """The flows that may be fitted on, with NaN at other steps."""
        return np.where(self.steps, record.observed, np.nan)

    def spacing(self, most_issues: int) -> int:
        return -(-int(self.steps.sum()) // most_issues)


# The new `discharge[issue, lead, member]` and `weights[issue, member]`.
Correction = Callable[[Forecasts], tuple[Floats, Floats]]


class Postprocessor(Method):
    """A post-processor's options, with its algorithm."""

    assimilates: ClassVar[bool] = True
    # Whether it is fitted on the validation period alone, to sources that have not seen it.
    out_of_sample: ClassVar[bool] = False
    label: Label | None = Field(default=None, description="Its name in results. Default: `name`.")

    @property
    def combines(self) -> tuple[str, ...]:
        """The methods that it makes into one. With none, it is applied to each method in turn."""
        return ()

    @abstractmethod
    def fit(self, record: Record, hindcasts: TrainingHindcasts) -> Mapping[str, Labelled]: ...

    @abstractmethod
    def correction(self, record: Record, fitted: Mapping[str, Labelled]) -> Correction:
        """For an issue it may use the flows known by then, and no other issue."""

    def fit_warnings(self, fitted: Mapping[str, Labelled]) -> Sequence[str]:
        """What the user should know of a fit. By default, nothing.

        Args:
            fitted: What `fit` returned, perhaps in an earlier release.

        Returns:
            Sentences that a run shows and records, and that `hydroda forecast` shows again.
        """
        return ()

    def source_weights(self, fitted: Mapping[str, Labelled], leads: Sequence[int]) -> Floats | None:
        """How much each source counts in the forecast, for the report. By default, None.

        Args:
            fitted: What `fit` returned, perhaps in an earlier release.
            leads: In steps.

        Returns:
            `[source, lead]`, summing to one over the sources, or None if it does not weigh them.
        """
        return None

    def gives_quantiles(self, source_gives_quantiles: bool, source_has_spread: bool) -> bool:
        """Whether its members are evenly spaced quantiles. By default they are random draws.

        Intervals of quantiles hold more flows, which the report allows for in judging them.

        Args:
            source_gives_quantiles: Whether the members of its source are such quantiles.
            source_has_spread: Whether its source has members that differ.

        Returns:
            True if its n members are the quantiles at (i + ½)/n.
        """
        return False


def equal_weights(discharge: Floats) -> tuple[Floats, Floats]:
    issues, _, members = discharge.shape
    return discharge, np.full((issues, members), 1 / members)
