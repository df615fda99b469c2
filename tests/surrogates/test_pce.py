import chaospy
import numpy as np
import pandas as pd
import pytest

import hydroda
from hydroda import scores
from hydroda.calibration.prior import Prior
from hydroda.calibration.protocol import CalibrationProblem
from hydroda.core.periods import Periods, split_record
from hydroda.errors import OptionError
from hydroda.randomness import RandomStreams
from hydroda.surrogates.pce import PCE
from hydroda.surrogates.polynomials import Basis, Recurrence, total_degree
from hydroda.surrogates.regression import least_squares, sparse
from tests.support import SAMPLES, read, simulate


def test_the_basis_is_chaospys_orthonormal_legendre_expansion():
    x = np.random.default_rng(0).uniform(-1, 1, (3, 20))
    powers = total_degree(3, 5)
    single = chaospy.generate_expansion(5, chaospy.Uniform(-1, 1), normed=True)(x)
    expected = np.prod([single[powers[:, variable], variable] for variable in range(3)], axis=0)
    np.testing.assert_allclose(Basis(powers)(x), expected, atol=1e-10)
    assert len(total_degree(15, 3)) == 816


@pytest.mark.parametrize(("regress", "points"), [(least_squares, 400), (sparse, 400), (sparse, 70)])
def test_a_polynomial_is_recovered_exactly(regress, points):
    def truth(x):
        return np.array([2 + x[0] - 3 * x[1] * x[2] + x[3] ** 3, x[4] * x[5] ** 2])

    x, fresh = np.random.default_rng(0).uniform(-1, 1, (2, 6, points))
    basis = Basis(total_degree(6, 3))
    fit = regress(basis(x), truth(x))
    np.testing.assert_allclose(fit.coefficients @ basis(fresh), truth(fresh), atol=1e-9)
    assert fit.leave_one_out.max() < 1e-18


@pytest.mark.parametrize("regress", [least_squares, sparse])
@pytest.mark.parametrize("collinear", [False, True])
def test_the_leave_one_out_error_equals_brute_force(regress, collinear):
    x = np.random.default_rng(1).uniform(-1, 1, (3, 60))
    x[2] = x[0] if collinear else x[2]
    terms = Basis(total_degree(3, 3))(x)
    y = np.exp(x[0]) * np.sin(3 * x[1]) + x[2]
    fit = regress(terms, y[None])
    design = terms[fit.coefficients[0] != 0].T
    errors = [
        design[row] @ np.linalg.lstsq(np.delete(design, row, 0), np.delete(y, row), rcond=1e-9)[0]
        - y[row]
        for row in range(60)
    ]
    assert fit.leave_one_out[0] == pytest.approx(np.mean(np.square(errors)), rel=1e-7)


def test_the_recurrence_equals_evaluating_the_whole_expansion():
    rng, powers = np.random.default_rng(0), total_degree(5, 3)
    coefficients = rng.normal(0, 0.1, (3, len(powers)))
    state = rng.normal(size=(2, 70))
    weather = rng.normal(size=(4, 1, 70))
    parameters = rng.normal(size=(2, 70))
    expected, flows = state.copy(), []
    for drive in weather:
        outputs = coefficients @ Basis(powers)(
            (np.vstack([expected, drive, parameters]) / 2).clip(-1, 1)
        )
        expected = outputs[1:].clip(-1, 1)
        flows = [*flows, outputs[0].clip(min=0)]
    recurrence = Recurrence(powers, coefficients, np.full(5, -2.0), np.full(5, 2.0), 2)
    edge = np.ones((2, 70))
    np.testing.assert_allclose(
        recurrence.run(state, parameters, weather, -edge, edge), flows, atol=1e-12
    )
    np.testing.assert_allclose(state, expected, atol=1e-12)


@pytest.mark.parametrize("regression", ["sparse", "least_squares"])
def test_a_surrogate_of_nam_follows_it_through_an_unseen_year_and_stays_in_bounds(regression):
    leaf = read(SAMPLES / "leaf_river.csv", record=("1971-01-01", "1974-12-31")).catchment
    split = split_record(
        leaf, Periods(calibration=("1971-06-01", "1973-12-31"), test=("1974-01-01", "1974-12-31"))
    )
    options = PCE(regression=regression, runs=300)
    fitted = options.fit(leaf, split, RandomStreams(0, "leaf", "pce")).arrays
    errors = fitted["pce_leave_one_out"].values.mean(axis=1)
    assert fitted["pce_chosen_degree"].values == 1 + errors.argmin() == 3

    surrogate = options.build(leaf, split.training).restored(fitted)
    nam = options.of.build(leaf, split.training)
    sets = (
        Prior()
        .calibrate(CalibrationProblem(nam, leaf, range(0), 40), RandomStreams(1, "leaf", "prior"))
        .sets
    )
    state = nam.initial_state(sets)
    forcing = leaf.forcing(nam.inputs)
    lower, upper = nam.state_bounds(sets)
    flows = []
    for step in range(len(forcing)):
        flows.append(surrogate.advance(state, sets, forcing.span(step, step + 1))[0])
        assert (np.isfinite(state) & (state >= lower) & (state <= upper)).all()
    pairs = zip(np.transpose(flows[-365:]), simulate(nam, leaf, sets)[0][-365:].T, strict=True)
    assert np.median([scores.nse(*pair) for pair in pairs]) > 0.7


def test_too_many_terms_are_refused_with_their_number():
    leaf = read(SAMPLES / "leaf_river.csv").catchment
    with pytest.raises(OptionError, match="has 52,394 terms"):
        PCE(of="gr4j", degree=3).build(leaf, None)


def flood_after_the_design(folder, **model):
    """The Leaf River, with a storm in its test period that is three times any before."""
    frame = pd.read_csv(SAMPLES / "leaf_river.csv", index_col=0)["1971-01-01":"1973-12-31"].copy()
    frame.loc["1973-06-01":"1973-06-03", frame.columns[0]] = 3 * frame.iloc[:, 0].max()
    frame.to_csv(folder / "leaf.csv")
    config = {
        "catchment": {"path": folder / "leaf.csv"},
        "periods": {"calibration": ["1971-06", "1972-12"], "test": "1973"},
        "model": {"name": "pce", "runs": 200, "max_rows": 3000} | model,
        "calibrator": {"complexes": 2, "max_evaluations": 500},
        "assimilator": [],
        "forecast": {"horizon": 1},
    }
    return frame, config


def test_a_surrogate_that_fails_outside_its_design_says_so_and_counts_what_it_clipped(tmp_path):
    frame, config = flood_after_the_design(tmp_path)
    run = hydroda.run(config, jobs=1)
    record, warnings = run.simulation(), " ".join(run.manifest["warnings"])
    whole, fitted, elsewhere = record.pce_agreement_by_part.median("pce_check").values
    assert fitted > 0.8 > max(whole, elsewhere)
    assert record.pce_agreement.median() == whole
    assert f"{elsewhere:.2f} where it was not fitted" in warnings

    rain = frame.iloc[:, 0]
    wetter = (rain > 1.01 * rain[:"1972-12-31"].max()).sum()
    assert record.pce_clipped_steps.sel(pce_clipped_input="precipitation") == wetter >= 3
    assert f"precipitation lies outside the surrogate's design at {wetter} of 1096" in warnings

    best = dict(zip(record.parameter.values.tolist(), record.parameters.values, strict=True))
    nam = hydroda.run(config | {"model": {"name": "nam", "parameters": best}}, "nam").simulation()
    scored = {"time": slice("1971-06", None)}
    found = scores.nse(record.simulated.sel(scored), nam.simulated.sel(scored))
    assert f"calibrated parameters, the surrogate's NSE against nam is only {found:.2f}" in warnings


def test_a_forecast_warns_of_weather_that_the_surrogate_clips(tmp_path, cli):
    frame, config = flood_after_the_design(tmp_path, degree=1)
    run = hydroda.run(config, jobs=1)
    for today, warned in (("1973-05-31", True), ("1973-02-01", False)):
        frame[:today].to_csv("data.csv")
        frame[today:][1:2].to_csv("weather.csv")
        result = cli("forecast --data data.csv --weather weather.csv", run.path)
        assert result.exit_code == 0
        assert ("outside the surrogate's design" in result.stderr) == warned
