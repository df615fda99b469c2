import numpy as np
import properscoring
import pytest

from hydroda import scores
from hydroda.core.periods import Periods, Split
from hydroda.forecasting.block import ForecastBlock, Schedule, at_valid_times
from hydroda.forecasting.calibrated_model import CalibratedModel
from hydroda.forecasting.catchment_study import CatchmentStudy
from hydroda.forecasting.forecasters.persistence import PersistenceForecaster
from hydroda.forecasting.verification.scorer import Scorer
from tests.support import catchment_of

SPLIT = Split(
    Periods(), {"calibration": range(11), "validation": range(11, 60), "test": range(60, 100)}, 100
)


@pytest.mark.parametrize("block_size", [1, 7, 1000])
def test_scores_use_weights_and_only_pairs_inside_their_period(block_size):
    rng = np.random.default_rng(0)
    observed = np.where(rng.random(100) < 0.2, np.nan, rng.gamma(2, 1, 100))
    schedule = Schedule.regular(SPLIT, horizon=4, every=2)
    steps = schedule.steps
    forecast = rng.gamma(2, 1, (len(steps), 5, 9))
    weights = rng.dirichlet(np.ones(9), len(steps))
    scorer = Scorer(
        ["nse", "coverage_50", "brier_70", "crps_potential"],
        catchment_of(observed, observed, discharge=observed),
        SPLIT,
        schedule,
        True,
    )
    for start in range(0, len(steps), block_size):
        part = slice(start, start + block_size)
        scorer.add(ForecastBlock(steps[part], forecast[part], weights[part], None, None))
    result = scorer.result()
    found, counts = result.scores, result.pairs

    for index, period in list(enumerate(SPLIT.steps.values()))[1:]:
        for lead in range(5):
            pairs = [
                issue
                for issue, step in enumerate(steps)
                if step in period and step + lead in period and not np.isnan(observed[step + lead])
            ]
            members = forecast[pairs, lead]
            truth = observed[steps[pairs] + lead]
            mass = weights[pairs]
            expected = {
                "crps": properscoring.crps_ensemble(truth, members, mass).mean(),
                "nse": scores.nse((members * mass).sum(1), truth),
                "coverage_50": scores.coverage(members, truth, mass, level=0.5),
                "brier_70": scores.brier(
                    members, truth, mass, threshold=np.nanquantile(observed[:11], 0.7)
                ),
                "crps_potential": scores.crps_potential(members, truth, mass),
            }
            diagnostics = {name: values[index, lead] for name, values in result.diagnostics.items()}
            assert np.nansum(diagnostics["block_crps"]) == pytest.approx(
                expected["crps"] * len(pairs)
            )
            assert diagnostics["rank_histogram"] == pytest.approx(
                scores.rank_histogram(members, truth, mass, bins=10)
            )
            assert counts[index, lead] == len(pairs)
            assert {name: found[name][index, lead] for name in expected} == pytest.approx(expected)


def test_issues_are_in_phase_with_the_start_of_the_test_period():
    assert Schedule.regular(SPLIT, 1, every=20).steps.tolist() == [20, 40, 60, 80]


def test_persistence_repeats_the_latest_observation_and_never_a_later_one():
    observed = np.array([np.nan, 2, np.nan, np.nan, 5])
    study = CatchmentStudy(catchment_of(observed, observed, discharge=observed), SPLIT)
    model = CalibratedModel(
        None, None, model=None, calibration=None, study=study, known_open_loop=np.full(5, 9.0)
    )
    (block,) = PersistenceForecaster(label="", recipe=model).issue(
        study, Schedule(np.arange(5), 2), {}
    )
    assert block.discharge[..., 0].tolist() == [[flow] * 3 for flow in (9, 2, 2, 2, 5)]


OF_PEAKS = ["peak_timing", "missed_peaks", "peak_error", "error_at_peak", "member_peak_timing"]


def score_late_floods(steps):
    """Every flood is forecast two days late."""
    flow = 1 + 9 * np.exp(-(((np.arange(900) % 150 - 70) / 6) ** 2))
    split = Split(Periods(), {"validation": range(300), "test": range(450, 900)}, 900)
    metrics = [*OF_PEAKS, "mae", "trajectory_peak_error"]
    scorer = Scorer(metrics, catchment_of(flow, flow, discharge=flow), split, Schedule(steps, 1))
    scorer.add(ForecastBlock.single(steps, at_valid_times(np.roll(flow, 2), steps, 1)))
    result = scorer.result()
    found = result.scores | {"member_peak": result.details["member_peak"].values[..., 0]}
    return {name: values[:, 1] for name, values in found.items()}


@pytest.mark.parametrize(
    "test_issues",
    [np.arange(450, 900, 2), np.r_[450:600, 601:900], np.array([519])],
    ids=["every", "gap", "one"],
)
def test_peaks_are_scored_only_in_a_period_with_consecutive_issues(test_issues):
    found = score_late_floods(np.r_[:300, test_issues])
    undefined = {name for name, (_, test) in found.items() if np.isnan(test)}
    assert undefined == {*OF_PEAKS, "member_peak"}
    assert not np.isnan([validation for validation, _ in found.values()]).any()
    assert found["peak_timing"][0] == found["member_peak_timing"][0] == 2


def test_a_break_between_the_periods_thins_neither():
    assert score_late_floods(np.r_[:300, 450:900])["peak_timing"].tolist() == [2, 2]
