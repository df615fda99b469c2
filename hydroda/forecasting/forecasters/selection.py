"""Fitting a method and, where it offers candidates, choosing one on the validation period."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hydroda.arrays import Labelled
from hydroda.assimilation.open_loop import run_assimilator
from hydroda.assimilation.protocol import Assimilator, Candidate, Criterion, Setup
from hydroda.core.catchment import Catchment
from hydroda.core.periods import Split
from hydroda.errors import DataError
from hydroda.forecasting.block import Schedule
from hydroda.forecasting.issuing import issue_forecasts
from hydroda.forecasting.verification.scorer import Scorer
from hydroda.scores.metrics import metric


def fit_assimilator(
    method: Assimilator, setup: Setup, catchment: Catchment, split: Split
) -> Mapping[str, Labelled]:
    """Fit an assimilator. Of several candidates, keep the best in the validation period.

    Returns:
        What it learnt and, after a choice, the settings chosen and every candidate's score.
    """
    # Observations are hidden, so that nothing rests on the test period, even where it comes first.
    criterion = method.criterion
    known = split.training | split.mask("validation") if criterion else split.training
    setup = setup.with_observations_at(known)
    if criterion is None:
        return next(method.fit(setup)).fitted

    # Skill is a falling function of the CRPS, and chooses alike.
    name = "crps" if criterion.metric == "crpss" else criterion.metric
    best, least_loss, tried = None, np.inf, []
    for candidate in method.fit(setup):
        score = _validation_score(
            method, replace(setup, fitted=candidate.fitted), catchment, split, name, criterion
        )
        tried.append((candidate.settings, score))
        if (loss := float(metric(name).loss(np.array(score)))) < least_loss:
            best, least_loss = candidate, loss
    if best is None:
        raise DataError(
            f"no candidate has a {name} at lead {criterion.lead} in the validation period."
        )
    return {
        **best.fitted,
        **_search_arrays(tried, best, f"validation {name} at lead {criterion.lead}"),
    }


def _validation_score(
    method: Assimilator,
    setup: Setup,
    catchment: Catchment,
    split: Split,
    name: str,
    criterion: Criterion,
) -> float:
    schedule = Schedule(np.array(split.steps["validation"]), criterion.lead)
    scorer = Scorer([name], catchment, split, schedule)
    ensembles = run_assimilator(method, setup, method.start(setup), schedule.steps.tolist())
    for block in issue_forecasts(setup, ensembles, schedule):
        scorer.add(block)
    validation = list(split.steps).index("validation")
    return float(scorer.result().scores[name][validation, criterion.lead])


def _search_arrays(
    tried: list[tuple[Mapping[str, int], float]], best: Candidate, meaning: str
) -> dict[str, Labelled]:
    axes = {name: sorted({settings[name] for settings, _ in tried}) for name in best.settings}
    scores = np.full([len(values) for values in axes.values()], np.nan)
    for settings, score in tried:
        scores[tuple(values.index(settings[name]) for name, values in axes.items())] = score
    arrays = {"search_score": Labelled(tuple(f"search_{name}" for name in axes), scores, meaning)}
    for name, values in axes.items():
        arrays[f"search_{name}"] = Labelled((f"search_{name}",), np.array(values, np.int32), name)
        arrays[f"chosen_{name}"] = Labelled((), np.array(best.settings[name], np.int32), name)
    return arrays
