"""The propositions, against simulation. A run that breaks a premise must break the bound."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from gym_gensync import SineLoad, analysis
from gym_gensync.analysis.simulation import excursions_in, paper_scenario, simulate
from gym_gensync.scenario.files import resolve_scenario

DAMPING = 0.0531
SEEDS = st.integers(0, 2**32)


def wandering(seed, centre, size, end_s, step_s):
    """Random points that start at the centre, and their steepest slope."""
    times = np.arange(0, end_s + step_s, step_s)
    values = centre + size * np.random.default_rng(seed).uniform(-1, 1, len(times)) * (times > 0)
    return (times, values), np.abs(np.diff(values)).max() / step_s


def test_table_one_and_the_decay_constants():
    moved = analysis.load_angle_excursions()
    table = [analysis.synchronization_bound_rad_s(d * math.pi, *moved) for d in (0.125, 0.25, 0.5)]
    assert np.divide(table, math.pi) == pytest.approx([0.1310, 0.1546, 0.2017], abs=6e-5)
    assert analysis.decay_constants() == pytest.approx((10.3796, 0.02655), abs=5e-5)


@given(st.floats(0.001, 1.0), st.floats(0, 200))
def test_c_and_lambda_bound_the_free_motion(gain, time):
    c, rate = analysis.decay_constants(gain)
    motion = expm(np.array([[-DAMPING, -gain], [1, 0]]) * time)
    assert np.linalg.norm(motion, 2) <= c * math.exp(-rate * time)


@given(st.floats(0.01, 0.65))
def test_the_operating_point_and_its_linear_model_fit_the_equations(load):
    def rate(angle, load):
        power = 0.6434 * math.sin(angle) + 0.0742 * math.sin(2 * angle)
        return (load - power) / (0.0656 * math.cos(angle) ** 2 + 0.00548 * math.sin(angle) ** 2)

    angle = analysis.operating_point(load).load_angle_rad
    own, inputs = analysis.small_signal_model(load)
    assert rate(angle, load) == pytest.approx(0, abs=1e-7)
    assert own[0] == pytest.approx(
        (rate(angle + 1e-6, load) - rate(angle - 1e-6, load)) / 2e-6, 1e-4
    )
    assert inputs[0, 0] == pytest.approx(rate(angle, load + 1e-3) / 1e-3, 1e-4)


def leader_norm(load, gain):
    scenario = paper_scenario(
        load=load, integral_gain=gain, start_slip_rad_s=0, horizon_s=300, control_period_s=0.5
    )
    series = simulate(scenario, fields=("leader_speed", "leader_angle", "leader_power")).series
    angle = series["leader_angle"] + (series["leader_power"] - 0.5) / gain
    return np.hypot(series["leader_speed"], angle).max()


@given(SEEDS, st.floats(0.002, 1.0), st.floats(0.001, 0.1), st.floats(1, 50))
def test_proposition_one(seed, gain, swing, step_s):
    load, slope = wandering(seed, 0.5, swing, 300, step_s)
    assert leader_norm(load, gain) <= analysis.regulation_bound(slope, gain)


def test_proposition_one_fails_for_a_load_three_times_as_fast_as_stated():
    resonant = leader_norm(SineLoad(swing_pu=0.01, rate_pu_s=0.01), 1.0)
    assert (
        analysis.regulation_bound(0.01 / 3, 1.0) < resonant < analysis.regulation_bound(0.01, 1.0)
    )


def slip_and_bound(load, spoof, stated_spoof, gain):
    scenario = paper_scenario(
        load=load, spoof=spoof, integral_gain=gain, start_slip_rad_s=0, horizon_s=100
    )
    run = simulate(scenario, "paper(close=False)", ("load_angle", "load_angle_rate"))
    bound = analysis.synchronization_bound_rad_s(stated_spoof, *excursions_in(run), gain)
    return np.abs(run.series["slip_rad_s"]).max(), bound


@pytest.mark.slow
@given(SEEDS, st.floats(0.002, 0.2), st.floats(0.001, 0.05), st.floats(0, 1.5), st.floats(1, 50))
def test_proposition_two(seed, gain, swing, size, step_s):
    load, _ = wandering(seed, 0.5, swing, 100, 3.0)
    spoof, _ = wandering(seed + 1, 0.0, size, 100, step_s)
    slip, bound = slip_and_bound(load, spoof, size, gain)
    assert slip <= bound


def test_proposition_two_fails_for_a_spoof_a_little_larger_than_stated():
    slip, bound = slip_and_bound(0.5, 0.5, 0.49, 0.01)
    assert slip > bound


def rippled_slip_and_bound(spoof, stated_spoof, ripple, gain, horizon_s):
    scenario = resolve_scenario(
        "GenSyncPhaseDamping-v0",
        spoof=spoof,
        damping_ripple=ripple,
        integral_gain=gain,
        start_slip_rad_s=0,
        start_phase_error_rad=0,
        noise_std_rad=0,
        horizon_s=horizon_s,
    )
    series = simulate(scenario, "paper(close=False)", ["leader_speed"]).series
    bound = analysis.phase_damping_bound_rad_s(
        stated_spoof,
        lambda angle: DAMPING * (1 + ripple * np.sin(angle)),
        120 * math.pi + series["leader_speed"].max(),
        gain,
    )
    return np.abs(series["slip_rad_s"]).max(), bound


@pytest.mark.slow
@settings(max_examples=6)
@given(SEEDS, st.floats(0.05, 1.5), st.floats(0, 0.04), st.floats(0.002, 0.2))
def test_the_phase_dependent_bound(seed, size, ripple, gain):
    spoof, _ = wandering(seed, 0.0, size, 7, 2.0)
    slip, bound = rippled_slip_and_bound(spoof, size, ripple, gain, 7)
    assert slip <= bound


@pytest.mark.slow
def test_the_phase_dependent_bound_fails_for_a_spoof_thrice_as_large_as_stated():
    slip, bound = rippled_slip_and_bound(0.6, 0.2, 1e-4, 0.05, 12)
    assert slip > bound


def test_lemma_one_asks_for_almost_constant_damping():
    constants = analysis.lemma_constants()
    assert constants.most_variation / (120 * math.pi) == pytest.approx(8e-14, rel=0.05)
    with pytest.raises(ValueError, match="needs a variation below"):
        constants.ultimate_bound(1e-9, 0.01)


@given(st.floats(0, math.pi), st.floats(0, 0.1))
def test_phi_has_its_closed_form_for_a_sine(size, ripple):
    phi = analysis.spoof_gain(size, lambda angle: DAMPING * (1 + ripple * np.sin(angle)), 377)
    exact = 2 * DAMPING * ripple * math.sin(size / 2) * 377 + 0.01 * size
    assert phi == pytest.approx(exact, rel=1e-4, abs=1e-9)


def test_the_slip_has_settled_by_the_waiting_time():
    moved, spoof = analysis.load_angle_excursions(), 0.25 * math.pi
    wait_s = analysis.waiting_time_s(spoof, *moved)
    series = simulate(paper_scenario(spoof=spoof), "paper(close=False)").series
    outside = np.abs(series["slip_rad_s"]) > 2 * analysis.synchronization_bound_rad_s(spoof, *moved)
    assert 0.3 * wait_s < series["time_s"][outside].max() < wait_s


def test_the_worst_phase_error_adds_the_spoof_to_the_limit():
    assert analysis.worst_phase_error_rad(0.25 * math.pi) == pytest.approx(0.305 * math.pi)


@pytest.mark.parametrize(
    ("function", "argument", "cause"),
    [
        (analysis.operating_point, 0.7, "cannot carry"),
        (analysis.decay_constants, 1e-4, "needs k above"),
        (analysis.regulation_bound, math.nan, "load_rate_pu_s"),
        (analysis.worst_phase_error_rad, -1, "spoof_rad"),
    ],
)
def test_parameters_outside_a_result_are_refused(function, argument, cause):
    with pytest.raises(ValueError, match=cause):
        function(argument)
