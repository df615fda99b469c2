"""`elm` and `mlp` against the equations of the manual, written out for a small model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import expit, logit

from hydroda.assimilation.neural.elm import ELM
from hydroda.assimilation.neural.mlp import MLP
from hydroda.errors import DataError
from hydroda.models.protocol import Model, Parameter, StateVariable
from hydroda.scores import nse
from tests.assimilation.still import ensemble_at, ensembles_at
from tests.support import catchment_of, setup_of

STEPS, TRAINING, NOW, CAPACITY = 330, 300, 320, 100.0
INPUTS = ("discharge_0", "discharge_2", "temperature_1", "vertical_inflow_0")
both_kinds = pytest.mark.parametrize("kind", [ELM, MLP])


class Buckets(Model):
    """A soil with a capacity, a channel without one, and a step's delay between them."""

    inputs = ("precipitation",)
    parameters = (Parameter("unused", "1", "unused", 0, 0),)
    states = (
        StateVariable("soil", "mm", "soil", noise=0.02),
        StateVariable("channel", "mm", "channel", noise=0.05),
        StateVariable("transit", "mm", "water on its way to the channel"),
    )

    def initial_state(self, parameters):
        return np.array([[40], [8], [2.0]]).repeat(parameters.shape[1], axis=1)

    def state_bounds(self, parameters):
        lower = 0 * self.initial_state(parameters)
        return lower, lower + np.array([[CAPACITY], [np.inf], [np.inf]])

    def advance(self, state, parameters, forcing, fluxes=None):
        flows = np.empty((len(forcing), state.shape[1]))
        soil, channel, transit = state
        for step, rain in enumerate(forcing["precipitation"]):
            channel += transit
            transit[:] = rain * soil / CAPACITY
            soil[:] = 0.92 * (soil + rain - transit)
            flows[step] = 0.25 * channel
            channel -= flows[step]
        if fluxes is not None:  # not the precipitation, as where snow melts
            fluxes["vertical_inflow"] = INFLOW[: len(flows), None]
        return flows


RAIN = np.random.default_rng(0).gamma(0.7, 7, STEPS)
AIR = np.random.default_rng(1).normal(5, 8, STEPS)
INFLOW = np.minimum(RAIN, 15)
CATCHMENT = catchment_of(RAIN, 0 * RAIN, AIR)


def step_from(state, step):
    """The step's flow and its last state."""
    state, forcing = state.copy(), CATCHMENT.forcing(Buckets.inputs).span(step, step + 1)
    return Buckets().advance(state, None, forcing)[0], state


def open_loop():
    state = Buckets().initial_state(np.zeros((1, 1)))
    for step in range(STEPS):
        flow, state = step_from(state, step)
        yield *flow, *state[:, 0]


FLOW, *_ = OPEN_LOOP = np.transpose(list(open_loop()))
STORES = OPEN_LOOP[1:3]


@cache
def fitted_setup(kind, inputs=INPUTS, **options):
    setup = replace(setup_of(Buckets(), CATCHMENT, [0], 4), training=np.arange(STEPS) < TRAINING)
    return replace(setup, fitted=next(kind(inputs=inputs, **options).fit(setup)).fitted)


def flows_of(**by_lag):
    """A record with no flow but those given, as `lag_2=3.0`, counted back from `NOW`."""
    observed = np.full(STEPS, np.nan)
    for name, flow in by_lag.items():
        observed[NOW - int(name.removeprefix("lag_"))] = flow
    return observed


def updated(kind, observed, step=NOW, **options):
    of_fit = {name: options[name] for name in ("transform", "bounded") if name in options}
    setup = replace(fitted_setup(kind, **of_fit), observed=observed)
    return ensemble_at(kind(inputs=INPUTS, observation_noise=0, **options), setup, step)


def estimate(kind, latest, earlier, step=NOW, **options):
    """`[store, member]` from the flows at lags 0 and 2. Only the weights are taken from the fit."""
    steps = np.arange(TRAINING)
    taught = np.array(
        [FLOW[steps], FLOW[(steps - 2).clip(0)], AIR[(steps - 1).clip(0)], INFLOW[steps]]
    )
    inputs = np.column_stack([taught, [latest, earlier, AIR[step - 1], INFLOW[step]]])
    if options.get("transform", "log") == "log":
        inputs[:2] = np.log(inputs[:2] + FLOW[steps].mean() / 100)
        inputs[3] = np.log(inputs[3] + INFLOW[steps].mean())
    taught = inputs[:, :-1]
    inputs = (inputs[:, -1] - taught.mean(1)) / taught.std(1)
    least, most = (
        (each(taught, axis=1) - taught.mean(1)) / taught.std(1) for each in (np.min, np.max)
    )
    inputs = inputs.clip(least - 0.5, most + 0.5)

    fitted = fitted_setup(kind, **options).fitted
    hidden, output = (fitted[f"{layer}_weights"].values for layer in ("hidden", "output"))
    neurons = (expit if kind is ELM else np.tanh)(hidden @ np.append(inputs, 1))
    outputs = np.einsum("mtn,mn->tm", output[..., :-1], neurons) + output[..., -1].T

    soil, channel = STORES[:, steps]
    if bounded := options.get("bounded", True):
        soil, channel = logit((soil / CAPACITY + 0.001) / 1.002), np.sqrt(channel)
    soil, channel = (y * x.std() + x.mean() for y, x in zip(outputs, (soil, channel), strict=True))
    if bounded:
        soil, channel = CAPACITY * (1.002 * expit(soil) - 0.001), channel.clip(0) ** 2
    return np.array([soil.clip(0, CAPACITY), channel.clip(0)])


def anchored_estimate(kind, latest, earlier, step=NOW):
    error = estimate(kind, FLOW[step], FLOW[step - 2], step).mean(axis=1) - STORES[:, step]
    return (estimate(kind, latest, earlier, step) - error[:, None]).clip(0, [[CAPACITY], [np.inf]])


@both_kinds
@pytest.mark.parametrize("options", [{}, {"transform": "none"}, {"bounded": False}])
def test_networks_map_logarithms_of_flow_and_inflow_to_logits_and_roots_by_default(kind, options):
    found = updated(kind, flows_of(lag_0=3, lag_1=9, lag_2=2), anchored=False, **options)
    np.testing.assert_allclose(found.state[:2], estimate(kind, 3, 2, **options), rtol=1e-6)


@both_kinds
def test_by_default_the_networks_mean_error_on_the_open_loop_is_taken_off(kind):
    found = updated(kind, flows_of(lag_0=3, lag_2=2))
    np.testing.assert_allclose(found.state[:2], anchored_estimate(kind, 3, 2), rtol=1e-6)


@both_kinds
def test_taking_off_a_large_error_leaves_no_store_below_empty(kind):
    setup = fitted_setup(kind)
    too_full = setup.fitted["target_mean"]._replace(values=setup.fitted["target_mean"].values + 20)
    setup = replace(setup, fitted={**setup.fitted, "target_mean": too_full})
    found = ensemble_at(kind(inputs=INPUTS), replace(setup, observed=flows_of(lag_0=0)), NOW)
    assert found.state[1].min() == 0


@both_kinds
def test_fed_the_simulated_flow_the_members_mean_is_the_open_loop_and_they_differ(kind):
    setup = replace(fitted_setup(kind), observed=FLOW)
    method = kind(inputs=INPUTS, observation_noise=0)
    stores = np.array([each.state[:2] for each in ensembles_at(method, setup, range(STEPS))])
    np.testing.assert_allclose(stores.mean(axis=2).T, STORES)
    assert stores.std(axis=2).min() > 1e-4


@both_kinds
def test_the_networks_learn_the_stores_at_the_end_of_the_step(kind):
    steps = range(2, STEPS, 4)
    channel = [estimate(kind, FLOW[step], FLOW[step - 2], step)[1] for step in steps]
    assert nse(np.mean(channel, axis=1), STORES[1, steps]) > 0.98


@both_kinds
def test_by_default_each_member_sees_the_flows_with_an_error_of_8_percent(kind):
    """All members are given one network, so that only the error parts them."""
    setup, members = fitted_setup(kind), 4000
    fitted = dict(setup.fitted)
    for name in ("hidden_weights", "output_weights"):
        fitted[name] = fitted[name]._replace(values=fitted[name].values[:1].repeat(members, 0))
    setup = replace(setup, fitted=fitted, parameters=np.zeros((1, members)))
    setup = replace(setup, observed=flows_of(lag_0=3, lag_1=2.5, lag_2=2, lag_3=2))
    before, now = ensembles_at(kind(inputs=INPUTS, anchored=False), setup, [NOW - 1, NOW])
    factors = np.exp([-0.08, 0, 0.08])
    expected = [estimate(kind, 3 * each, 2 * each)[1, 0] for each in factors]
    np.testing.assert_allclose(np.quantile(now.state[1], [0.159, 0.5, 0.841]), expected, rtol=0.006)
    assert abs(np.corrcoef(before.state[1], now.state[1])[0, 1]) < 0.05


@both_kinds
def test_lead_0_is_the_step_run_again_from_a_start_moved_as_its_end_was(kind):
    found = updated(kind, flows_of(lag_0=1.5 * FLOW[NOW]))
    moved = OPEN_LOOP[1:, NOW - 1, None] + found.state - OPEN_LOOP[1:, NOW, None]
    np.testing.assert_allclose(found.discharge, step_from(moved, NOW)[0])
    assert found.discharge.min() > 1.2 * FLOW[NOW]


@both_kinds
def test_the_start_of_that_second_run_stays_within_the_bounds(kind):
    step = np.diff(STORES[1]).argmax() + 1  # the steepest rise, so the start has least to give
    found = updated(kind, np.where(np.arange(STEPS) == step, 0, np.nan), step)
    assert (STORES[1, step] - found.state[1] > STORES[1, step - 1]).all()
    assert found.state.min() >= 0
    np.testing.assert_allclose(found.discharge, 0.25 * OPEN_LOOP[3, step - 1])


@both_kinds
def test_states_that_are_not_estimated_come_from_the_running_member(kind):
    setup = replace(fitted_setup(kind, states="channel"), observed=flows_of(lag_0=1.5 * FLOW[NOW]))
    found = ensemble_at(kind(inputs=INPUTS, states="channel"), setup, NOW).state
    np.testing.assert_allclose(found[[0, 2]].T, [OPEN_LOOP[[1, 3], NOW]] * 4)
    assert found[1].mean() == pytest.approx(1.5 * STORES[1, NOW], rel=0.15)


@both_kinds
def test_without_a_flow_there_is_no_update(kind):
    observed = flows_of(lag_1=1.5 * FLOW[NOW - 1])
    flow, state = step_from(updated(kind, observed, NOW - 1).state, NOW)
    found = updated(kind, observed)
    np.testing.assert_array_equal(found.state, state)
    np.testing.assert_array_equal(found.discharge, flow)


@both_kinds
def test_the_members_mean_flow_stands_in_for_a_missing_one_at_later_lags(kind):
    observed = flows_of(lag_0=3, lag_3=1.5 * FLOW[NOW - 3])
    stand_in = updated(kind, observed, NOW - 2).discharge.mean()
    assert stand_in > 1.1 * FLOW[NOW - 2]
    expected = anchored_estimate(kind, 3, stand_in)
    np.testing.assert_allclose(updated(kind, observed).state[:2], expected, rtol=1e-6)


@both_kinds
def test_before_assimilation_begins_the_open_loops_flows_stand_in(kind):
    setup = replace(fitted_setup(kind), observed=flows_of(lag_0=3, lag_2=9), first_step=NOW)
    method = kind(inputs=INPUTS, observation_noise=0)
    ensemble = method.start(setup)
    ensemble.step, ensemble.state[:] = NOW - 1, OPEN_LOOP[1:, NOW - 1, None]
    found = next(method.assimilate(setup, ensemble, [NOW])).state[:2]
    np.testing.assert_allclose(found, anchored_estimate(kind, 3, FLOW[NOW - 2]), rtol=1e-6)


@both_kinds
@pytest.mark.parametrize("earlier", [0, 1000])
def test_inputs_are_held_half_a_standard_deviation_past_the_training_range(kind, earlier):
    observed = flows_of(lag_0=3, lag_2=earlier)
    found = updated(kind, observed, anchored=False)
    np.testing.assert_allclose(found.state[:2], estimate(kind, 3, earlier), rtol=1e-6)


@both_kinds
@pytest.mark.parametrize("share", [0.99, 1.01])
def test_only_in_a_flood_above_the_largest_in_training_no_store_is_drained(kind, share):
    flow = share * FLOW[:TRAINING].max()
    later_storm = catchment_of(RAIN + 50 * (np.arange(STEPS) > NOW), RAIN).forcing(Buckets.inputs)
    setup = replace(fitted_setup(kind), observed=flows_of(lag_0=flow), forcing=later_storm)
    method = kind(inputs=INPUTS, observation_noise=0)
    ensemble = method.start(setup)
    ensemble.step, ensemble.state[:] = NOW - 1, [[1], [500], [0]]
    running = step_from(ensemble.state, NOW)[1][:2]
    expected = anchored_estimate(kind, flow, FLOW[NOW - 2])
    assert (expected[1] < running[1]).all()
    found = next(method.assimilate(setup, ensemble, [NOW])).state[:2]
    np.testing.assert_allclose(found, np.maximum(expected, running * (share > 1)), rtol=1e-6)


@pytest.mark.parametrize(("kind", "inputs"), [(ELM, None), (MLP, INPUTS)])
def test_nothing_after_the_training_steps_is_learnt(kind, inputs):
    later = np.arange(STEPS) >= TRAINING
    other = catchment_of(RAIN + 30 * later, 0 * RAIN, AIR + 30 * later)
    setup = replace(setup_of(Buckets(), other, [0], 4), training=~later)
    found = next(kind(inputs=inputs).fit(setup)).fitted
    np.testing.assert_equal(found, fitted_setup(kind, inputs).fitted)


def test_the_elm_has_25_neurons_with_weights_between_minus_1_and_1():
    hidden = fitted_setup(ELM).fitted["hidden_weights"].values
    assert hidden.shape == (4, 25, len(INPUTS) + 1)
    assert np.quantile(hidden, [0, 0.5, 1]) == pytest.approx([-1, 0, 1], abs=0.1)


def test_the_mlp_has_10_neurons_and_is_trained_for_8_epochs():
    np.testing.assert_equal(
        fitted_setup(MLP).fitted, fitted_setup(MLP, neurons=10, epochs=8).fitted
    )
    errors = [
        np.abs(estimate(MLP, FLOW[NOW], FLOW[NOW - 2], epochs=epochs)[1] - STORES[1, NOW]).mean()
        for epochs in (1, 8)
    ]
    assert errors[1] < errors[0] / 2


def test_online_learning_forgets_at_a_daily_rate_and_its_weights_make_the_estimate():
    setup = replace(fitted_setup(ELM, forgetting=0.99), observed=flows_of(lag_0=3))
    options = {"inputs": INPUTS, "observation_noise": 0, "anchored": False}
    daily = ensemble_at(ELM(**options, forgetting=0.99), setup, NOW)
    twice_a_day = ensemble_at(
        ELM(**options, forgetting=0.99**2), replace(setup, step_days=0.5), NOW
    )
    np.testing.assert_allclose(twice_a_day.state, daily.state)
    learnt = setup.fitted["output_weights"]._replace(values=daily.memory["output_weights"])
    frozen = replace(setup, fitted={**setup.fitted, "output_weights": learnt})
    np.testing.assert_allclose(daily.state, ensemble_at(ELM(**options), frozen, NOW).state)


def chosen_inputs(**options):
    """For the soil, which the rain tells better than the flow does."""
    setup = replace(fitted_setup(ELM), fitted={})
    fitted = next(ELM(states="soil", selection=options).fit(setup)).fitted
    return fitted["input"].values.tolist(), fitted["input_gain"].values


def test_further_inputs_are_chosen_while_they_add_information():
    names, gains = chosen_inputs()
    assert names[0] == "discharge_0"
    assert "vertical_inflow_0" in names
    assert not any(name.startswith("temperature") for name in names)
    assert gains[1:].min() >= 0.02
    assert chosen_inputs(most=2)[0] == names[:2]
    assert chosen_inputs(least_gain=gains[1] + 0.01)[0] == names[:1]


def test_the_latest_flow_comes_first_even_where_it_tells_least():
    fitted = fitted_setup(ELM, None, states="transit").fitted
    assert fitted["input"].values[:2].tolist() == ["discharge_0", "vertical_inflow_0"]


def test_too_short_a_training_period_is_refused():
    setup = replace(fitted_setup(ELM), training=np.arange(STEPS) < 49)
    with pytest.raises(DataError, match="49 steps are too few"):
        next(ELM(inputs=INPUTS).fit(setup))
