import numpy as np
import pytest
from scipy import stats

import hydroda
from hydroda.postprocessing.peak_hybrid.extremes import (
    Dependence,
    Margin,
    decluster,
    fit_gpd,
    maxima,
    plateau,
)
from hydroda.postprocessing.peak_hybrid.method import event_maxima
from tests.support import SAMPLES, read, reference


def test_margins_and_dependence_agree_with_texmex():
    pair = reference("pair").dropna()
    series = pair.simulated.values, pair.observed.values
    margins = [Margin(each, np.quantile(each, 0.9)) for each in series]
    found = [(each.threshold, each.scale, each.shape) for each in margins]
    np.testing.assert_allclose(
        found, [(2.33238, 1.48414, 0.36738), (2.695, 1.95359, 0.28644)], atol=1e-3
    )
    x, y = (margin.to_laplace(each) for margin, each in zip(margins, series, strict=True))
    fit = Dependence.fit(x[high := x > np.quantile(x, 0.9)], y[high])
    assert (fit.alpha, fit.beta) == pytest.approx((0.92719, 0.38256), abs=0.02)


@pytest.mark.parametrize("shape", [-0.3, 0, 0.4])
def test_the_gpd_recovers_known_parameters(shape):
    assert fit_gpd(
        stats.genpareto.rvs(shape, scale=2, size=50_000, random_state=0)
    ) == pytest.approx((2, shape), abs=0.03)


@pytest.mark.parametrize(("shape", "held"), [(1.17, 0.5), (-0.9, -0.5)])
def test_a_margins_shape_cannot_run_away(shape, held):
    excesses = stats.genpareto.rvs(shape, scale=2, size=300, random_state=0)
    margin = Margin(1 + excesses, 1)
    scale = stats.genpareto.fit(excesses, fc=held, floc=0, scale=3)[2]
    assert (margin.scale, margin.shape) == pytest.approx((scale, held), rel=1e-3)


def test_the_dependence_recovers_known_parameters():
    rng = np.random.default_rng(0)
    x = 1 + rng.exponential(size=100_000)
    fit = Dependence.fit(x, 0.6 * x + x**0.3 * rng.normal(0.5, 0.8, len(x)))
    assert (fit.alpha, fit.beta, fit.residuals.std()) == pytest.approx((0.6, 0.3, 0.8), abs=0.02)


def test_a_margin_is_laplace_and_comes_back():
    sample = stats.genpareto.rvs(0.2, size=5000, random_state=0)
    margin = Margin(sample, 2)
    assert stats.kstest(margin.to_laplace(sample), "laplace").statistic < 0.01
    np.testing.assert_allclose(margin.from_laplace(margin.to_laplace(sample)), sample, atol=5e-3)


def test_the_plateau_is_where_the_estimates_level_off():
    thresholds = np.linspace(1, 10, 46)
    start, _ = plateau(
        thresholds, np.maximum(4 - thresholds, 0) ** 2 + np.maximum(thresholds - 7, 0) ** 2, 6
    )
    assert 4 <= thresholds[start] < thresholds[start + 6] <= 7


@pytest.mark.parametrize(("run", "peaks"), [(1, [5, 7, 4]), (2, [7, 4])])
def test_events_end_after_a_run_of_low_steps(run, peaks):
    flows = np.array([3, 5, 0, 7, 6, 0, 0, 4, 3.0])
    assert maxima(flows, decluster(flows > 2, run)).tolist() == peaks
    assert flows[event_maxima(flows[None, :, None], 2.0, run).ravel()].tolist() == peaks


@pytest.mark.parametrize(
    ("flows", "leads"),
    [([9, 5, 0, 4, 3], [3]), ([0, 4, 0, 5, 9], [1]), ([0, 5, 9, np.nan], []), ([5, 9], [])],
)
def test_the_ends_of_a_trajectory_are_no_maxima(flows, leads):
    found = event_maxima(np.array(flows, float)[None, :, None], 2.0, 1)
    assert np.flatnonzero(found).tolist() == leads


def damped(tmp_path, **changes):
    """A simulation made elsewhere, which flattens every peak."""
    river = read(SAMPLES / "leaf_river.csv").catchment
    noise = np.random.default_rng(0).lognormal(0, 0.1, len(river.time))
    simulated = np.minimum(river.discharge, river.discharge**0.7) * noise
    rows = (
        f"{time},{q},{s}" for time, q, s in zip(river.time, river.discharge, simulated, strict=True)
    )
    (tmp_path / "river.csv").write_text("\n".join(["date,discharge [mm],simulated", *rows]))
    return {
        "catchment": {"path": tmp_path / "river.csv"},
        "periods": {"calibration": ["1958", "1967"], "test": ["1968", "1972"]},
        "model": "simulated",
        "forecast": {"horizon": 6},
        "metrics": ["mae", "coverage_90"],
    } | changes


def test_the_hybrid_restores_the_peaks_of_a_simulation_made_elsewhere(tmp_path, cli):
    processors = [
        {"name": "peak_hybrid", "jackknife": True},
        {"name": "peak_hybrid", "label": "drawn", "tolerance": 0.1, "peaks": "distribution"},
    ]
    run = hydroda.run(damped(tmp_path, postprocessor=processors), jobs=1)
    assert not run.failures
    errors = run.scores.mae.sel(period="test", lead=3).squeeze().to_series()
    assert (
        max(errors["open_loop+peak_hybrid"], errors["open_loop+drawn"]) < 0.5 * errors["open_loop"]
    )
    file = run.forecasts("open_loop+peak_hybrid")
    source = run.forecasts("open_loop").forecast
    low = source < file.peak_flow[0].item()
    np.testing.assert_allclose(file.forecast.where(low), source.where(low), rtol=1e-6)
    before, after = file.peak_score.sel(peak_metric="mae").values.T
    assert (after < 0.5 * before).all()
    _, observed, _, _, lower, upper = file.peak_jackknife.dropna("peak_step").values
    assert 0.85 < ((lower <= observed) & (observed <= upper)).mean() < 1
    page = cli("report", run.path, "--format", "html").stdout
    assert all(
        title in page
        for title in ("Threshold: ", "Conditional extremes: ", "Jackknife by threshold: ")
    )


def test_a_report_on_single_series_speaks_of_no_intervals(tmp_path, cli):
    run = hydroda.run(damped(tmp_path, postprocessor="peak_hybrid"), jobs=1)
    page = cli("report", run.path, "--format", "html").stdout
    assert "open_loop+peak_hybrid forecasts best" in page
    assert not [words for words in ("90% interval", "Reliability", "States") if words in page]


def test_too_few_events_get_a_clear_message(tmp_path):
    periods = {"calibration": ["1958-01", "1958-06"], "test": "1968"}
    (failure,) = hydroda.run(
        damped(tmp_path, postprocessor="peak_hybrid", periods=periods), jobs=1
    ).failures
    assert "peak_hybrid needs 15 events" in failure


def test_day_one_does_not_depend_on_the_horizon(tmp_path):
    found = []
    for horizon in (1, 2, 10):
        config = damped(tmp_path, postprocessor="peak_hybrid", forecast={"horizon": horizon})
        run = hydroda.run(config, f"run{horizon}", jobs=1)
        flows = run.forecasts("open_loop+peak_hybrid").forecast.sel(lead=[0, 1])
        found.append((flows.values, run.scores.mae.sel(lead=[0, 1]).values))
    assert (flows > run.forecasts("open_loop").forecast).any()
    np.testing.assert_equal(found[1:], [found[0]] * 2)


def test_a_simulation_made_elsewhere_cannot_be_assimilated_into(tmp_path):
    with pytest.raises(hydroda.HydrodaError, match="no state for enkf"):
        hydroda.run(damped(tmp_path, assimilator="enkf"))
