"""The controller ``relay``: each setting does what a manual says of it."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gym_gensync import evaluate, make_controller
from gym_gensync.scenario.files import resolve_scenario

FIELD = "GenSyncField-v0"
SITE = resolve_scenario(FIELD, None, latency_s=0)


def bench(slip_hz, voltage_pct=2.5, angle_deg=-90.0, /, time_s=30.0, **settings):
    """Like a test set, it feeds in readings that no action changes. It gives the actions."""
    relay, state, actions = make_controller("relay", SITE, **settings), None, []
    seen = np.zeros(len(relay.nominal.spaces.observation))
    for step in range(round(10 * time_s)):
        angle = math.radians(angle_deg + 36 * slip_hz * step)
        seen[[0, 1, 4, 5]] = math.sin(angle), math.cos(angle), math.tau * slip_hz, 1
        seen[8] = voltage_pct / 100
        action, state = relay.predict(seen, state)
        actions.append(action)
    return np.transpose(actions)


def pulses(moves):
    """The time at which each begins, and its signed length."""
    begins = np.flatnonzero((moves != 0) & (np.roll(moves, 1) == 0))
    return begins / 10, np.add.reduceat(moves, begins) / 10


@pytest.mark.slow
@pytest.mark.parametrize("machine", ["diesel", "gas", "steam", "hydro"])
def test_with_its_usual_settings_it_closes_safely_on_target_and_never_motoring(machine):
    rows = evaluate(
        "relay", FIELD, episodes=300, seed=2**40, machine=machine, spoof="none"
    ).episodes
    assert (rows["outcome"] == "safe").mean() >= 0.99
    assert np.degrees(rows["contact_phase_error_rad"].abs()).quantile(0.95) <= 2
    assert rows["motoring"].sum() == 0


@pytest.mark.slow
@given(
    slip_hz=st.floats(0.04, 0.3),
    side=st.sampled_from([-1, 1]),
    target_deg=st.floats(-30, 30),
    breaker_ms=st.floats(0, 300),
)
def test_it_commands_at_the_step_nearest_to_the_advance_angle(
    slip_hz, side, target_deg, breaker_ms
):
    slip_hz, start = side * slip_hz, target_deg - side * (360 * slip_hz * 2 + 1.234)
    settings = {"target_deg": target_deg, "breaker_ms": breaker_ms, "dwell_s": 0}
    _, close, _ = bench(slip_hz, 2.5, start, time_s=3, slip_hz=(-1, 1), **settings)
    at_contact = start + 360 * slip_hz * (close.argmax() / 10 + breaker_ms / 1000)
    assert close.max() == 1 and abs(at_contact - target_deg) <= 18 * abs(slip_hz) + 1e-3


@pytest.mark.parametrize(("slip", "length_s"), [(-1, 0.8), (0.1, -0.5), (0.061, -0.2)])
def test_a_pulse_follows_the_slip_between_its_limits_once_in_each_interval(slip, length_s):
    speed, close, voltage = bench(slip, time_s=12, speed_pulse_s=(0.2, 0.8), speed_interval_s=3)
    begins, lengths = pulses(speed)
    assert np.diff(begins) == pytest.approx([3] * 3)
    assert lengths == pytest.approx([length_s] * 4, abs=1e-5)
    assert close.max() < 0 and not voltage.any()


def test_the_voltage_has_pulses_and_a_window_of_its_own():
    speed, close, voltage = bench(0.04, 4.5, voltage_rate_pct_s=8, voltage_interval_s=7)
    begins, lengths = pulses(voltage)
    assert np.diff(begins) == pytest.approx([7] * 4) and lengths == pytest.approx([-0.25] * 5)
    assert close.max() < 0 and not speed.any()
    assert bench(0.04, 4.5, voltage_pct=(0, 5))[1].max() == 1


@pytest.mark.parametrize(("window", "length_s"), [((-0.05, 0.05), 0.3), ((-0.05, 0.01), -0.3)])
def test_a_stalled_angle_gets_a_kick(window, length_s):
    begins, lengths = pulses(bench(0.001, time_s=12, slip_hz=window, kick_s=0.3)[0])
    assert begins.tolist() == [5, 10] and lengths == pytest.approx([length_s] * 2)
    assert not bench(0.001, time_s=12, slip_hz=window, kick_s=0)[0].any()
    assert not bench(-0.02, time_s=12, slip_hz=window)[0].any()


def test_it_lets_a_turn_pass_for_its_dwell_and_gives_up_at_its_time_out():
    # The angle passes the target at 6.25 s and at 31.25 s.
    assert bench(0.04, dwell_s=4.5)[1].argmax() == 62
    assert bench(0.04, dwell_s=5.5, time_s=35)[1].argmax() == 312
    assert bench(0.04, timeout_s=6)[1].max() < 0
    assert pulses(bench(-1, timeout_s=10)[0])[0].tolist() == [1.2, 6.2]


@pytest.mark.slow
def test_without_coasting_a_diesel_hunts():
    rows = evaluate("relay(coast_s=0)", FIELD, episodes=20, seed=2**40, spoof="none").episodes
    assert (rows["outcome"] == "open").mean() > 0.5


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"slip_hz": 0.05}, "slip_hz must be a window"),
        ({"slip_hz": (0.06, 0.02)}, r"a range is \(low, high\)"),
        ({"speed_pulse_s": (0.1, 6)}, "does not fit into speed_interval_s"),
        ({"breaker_ms": -1}, "breaker_ms"),
        ({"breaker_s": 0.08}, "did you mean 'breaker_ms'"),
    ],
)
def test_a_bad_setting_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        make_controller("relay", SITE, **settings)


def test_it_refuses_the_papers_machine():
    with pytest.raises(RuntimeError, match="use GenSyncField-v0"):
        evaluate("relay", episodes=1)
