"""The dates that a fit across catchments may learn from: those on which none of them is tested.

Neighbouring rivers meet the same storms, so one gauge's flows would give away another's test.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hydroda.arrays import Labelled, Mask
from hydroda.calibration.protocol import CalibrationProblem
from hydroda.core.catchment import Catchment
from hydroda.core.filling import climatology
from hydroda.core.periods import Split, within
from hydroda.errors import DataError
from hydroda.models.protocol import ModelOptions

TestPeriods = Sequence[tuple[str, str]]
_KEPT_AS = "pool_test_periods"


def _within_any(catchment: Catchment, spans: TestPeriods) -> Mask:
    inside = np.zeros(len(catchment.time), bool)
    for span in spans:
        inside |= within(catchment.time, span)
    return inside


def usable_steps(catchment: Catchment, split: Split, tests: TestPeriods) -> Mask | None:
    """The calibration steps outside all `tests`.

    None if they hold too few flows to give the catchment's scale: under a year's, and under half
    of those in its calibration period.
    """
    usable = split.training & ~_within_any(catchment, tests)
    seen = ~np.isnan(catchment.discharge)
    fewest = min(365 / catchment.step_days, (seen & split.training).sum() / 2)
    return usable if (seen & usable).sum() >= fewest else None


def pooled_problems(
    options: ModelOptions, records: Iterable[tuple[Catchment, Split]], tests: TestPeriods
) -> Iterable[CalibrationProblem]:
    """A calibration problem for each catchment that has dates left.

    On the dates of the other catchments' tests its flows are hidden, and the season's mean weather
    carries the model's state across.
    """
    found = False
    for catchment, split in records:
        if (usable := usable_steps(catchment, split, tests)) is None:
            continue
        hidden = _within_any(catchment, tests) & ~split.mask("test")
        model, weather = options.build(catchment, usable), dict(catchment.weather)
        for name in model.inputs if hidden.any() else ():
            known = weather[name][usable]
            seasonal = climatology(known, catchment.time[usable], catchment.time)
            seasonal = np.nan_to_num(seasonal, nan=known.mean())
            weather[name] = np.where(hidden, seasonal, weather[name])
        flows = np.where(usable, catchment.discharge, np.nan)
        visible = replace(catchment, weather=weather, discharge=flows)
        found = True
        yield CalibrationProblem(model, visible, split.steps["calibration"])
    if not found:
        raise DataError(
            "every calibration period lies in another catchment's test period. Give `periods`."
        )


def kept(tests: TestPeriods) -> dict[str, Labelled]:
    """What `training_steps` needs, to be stored with the fit."""
    meaning = "first and last date of each test period that training left out"
    return {
        _KEPT_AS: Labelled(
            ("pool_test", "pool_test_end"), np.array(tests, str).reshape(-1, 2), meaning
        )
    }


def _tests(fitted: Mapping[str, Labelled]) -> TestPeriods:
    if _KEPT_AS not in fitted:
        return []
    return [(first, last) for first, last in fitted[_KEPT_AS].values.reshape(-1, 2).tolist()]


def training_steps(catchment: Catchment, split: Split, fitted: Mapping[str, Labelled]) -> Mask:
    """The steps to build a model on, so that it is scaled as it was when `fitted` was learnt."""
    usable = usable_steps(catchment, split, _tests(fitted))
    return split.training if usable is None else usable


def pooling_warnings(
    catchment: Catchment, split: Split, fitted: Mapping[str, Labelled]
) -> list[str]:
    reason = "in another catchment's test period. `periods` gives all of them the same split."
    usable = usable_steps(catchment, split, _tests(fitted))
    if usable is None:
        return [f"the network is not trained on it, since most of its calibration lies {reason}"]
    if lost := (split.training & ~usable).sum():
        return [f"training leaves out {lost} of its {split.training.sum()} steps, {reason}"]
    return []
