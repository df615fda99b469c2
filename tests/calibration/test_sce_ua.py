from dataclasses import replace

import numpy as np
import pytest

from hydroda import scores
from hydroda.calibration.protocol import CalibrationProblem
from hydroda.calibration.sce_ua import SCEUA, _choose_parents
from hydroda.core.periods import Periods, split_record
from hydroda.errors import DataError
from hydroda.models.gr.gr4j import GR4J
from hydroda.randomness import RandomStreams
from tests.support import batch, built, camels_fr, catchment_of, reference, saumon_frame, simulate

TRUTH = (350, -0.8, 70, 2.3)


def twin(**options):
    rain, _, pet, _ = saumon_frame().to_numpy()[:900].T
    catchment = catchment_of(rain, pet)
    flow = simulate(built(GR4J(), catchment), catchment, batch(TRUTH))[0][:, 0]
    flow[::7] = np.nan
    return CalibrationProblem(
        built(GR4J(**options), catchment),
        replace(catchment, discharge=flow),
        range(100, 900),
    )


def calibrate(problem, **options):
    return SCEUA(**options).calibrate(problem, RandomStreams(0, "river", "sce_ua"))


@pytest.mark.parametrize("row", range(24))
def test_calibration_is_as_good_as_airgr(row):
    expected = reference("calibration").iloc[row]
    catchment, snow = camels_fr(expected.id), expected.model != "gr4j"
    periods = Periods(calibration=("2000-01-01", "2009-12-31"), test=("2014-01-01", "2018-12-31"))
    split = split_record(catchment, periods)
    model = GR4J(snow="cemaneige" if snow else "none").build(catchment, split.training)
    problem = CalibrationProblem(model, catchment, split.steps["calibration"])
    found = scores.nse(problem.simulate(calibrate(problem).sets)[:, 0], problem.observed)
    assert found >= expected.nse_calibration - (0.01 if snow else 0.002)


@pytest.mark.parametrize(
    ("objective", "transform"), [("nse", "none"), ("kge", "sqrt"), ("rmse", "log"), ("mae", "none")]
)
def test_true_parameters_are_recovered_whatever_the_direction(objective, transform):
    result = calibrate(twin(), objective=objective, transform=transform)
    assert result.best == pytest.approx(TRUTH, rel=5e-3)
    assert not result.warnings


def test_a_target_metric_is_brought_to_its_target():
    trace = (
        calibrate(twin(), objective="pbias", max_evaluations=2000).kept["trace_objective"].values
    )
    assert abs(trace[-1]) < 1e-2


def test_the_log_transform_fits_low_flows_better():
    problem = twin(parameters={"x4": 4.0, "x3": 200})
    raw, logged = (
        problem.simulate(calibrate(problem, transform=t).sets)[:, 0] for t in ("none", "log")
    )
    assert scores.nse(raw, problem.observed) > scores.nse(logged, problem.observed)
    truth = np.log(problem.observed)
    assert scores.nse(np.log(logged), truth) > scores.nse(np.log(raw), truth)


def test_the_global_minimum_of_goldstein_price_is_found_beside_a_nan_region():
    def loss(points):
        x, y = (4 * points - 2).T
        a = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
        b = 30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2)
        return np.where(x > 1.5, np.inf, a * b)

    for seed in range(10):
        search = SCEUA().minimise(loss, 2, np.random.default_rng(seed))
        assert search.losses[-1] == pytest.approx(3, abs=1e-4)


def test_parents_are_drawn_with_triangular_odds():
    drawn = _choose_parents(np.tile([3.0, 1, 2], (30_000, 1)), 1, np.random.default_rng(0))
    assert np.bincount(drawn[:, 0]) / 30_000 == pytest.approx([1 / 6, 3 / 6, 2 / 6], abs=0.01)


def test_fixed_parameters_stay_and_the_trace_ends_at_the_result():
    result = calibrate(twin(parameters={"x2": 0.5}))
    trace = result.kept["trace_parameters"].values
    assert (trace[:, 1] == 0.5).all()
    assert (trace[-1] == result.best).all()
    assert (np.diff(result.kept["trace_objective"].values) >= -1e-12).all()


def test_an_optimum_on_a_bound_and_an_unfinished_search_are_reported():
    assert (
        "x1 was calibrated to its search bound, 200"
        in calibrate(twin(bounds={"x1": (50, 200)})).warnings[0]
    )
    assert "still improving" in calibrate(twin(), max_evaluations=200).warnings[-1]


def test_a_constant_flow_is_refused_before_the_search():
    catchment = catchment_of(np.ones(50), np.ones(50), discharge=np.full(50, 0.3))
    with pytest.raises(DataError, match="nse is not defined"):
        SCEUA().check(CalibrationProblem(built(GR4J(), catchment), catchment, range(50)))
