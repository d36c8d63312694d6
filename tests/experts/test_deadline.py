"""The expert for a deadline, and the ceiling on what any controller could do there."""

import copy
import dataclasses
import importlib.util
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gym_gensync.controllers.experts.deadline import DeadlineExpert, reach
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import gym_gensync
from gym_gensync import Nominal
from gym_gensync.scenario.presets import PRESETS

ID, SEED = "GenSyncChallenge/Deadline-v0", 2**40
SCENARIO = PRESETS[ID]()
_spec = importlib.util.spec_from_file_location(
    "ceiling", Path(__file__).parents[2] / "benchmarks" / "ceiling.py"
)
_spec.loader.exec_module(ceiling := importlib.util.module_from_spec(_spec))


def hidden(**changes):
    return SCENARIO.replace(**changes, told={name: getattr(SCENARIO, name) for name in changes})


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        SCENARIO,
        hidden(parameter_spread=0.2, noise_std_rad=0.009, latency_s=0.2, breaker_delay_s=0.1),
        hidden(control_period_s=0.2, governor_authority_pu=0.85),
    ],
    ids=["as told", "another machine and PMU", "another period and drive"],
)
def test_it_scores_near_the_ceiling_and_never_above(scenario):
    result = gym_gensync.evaluate(
        {"x": DeadlineExpert}, ID, scenario=scenario, episodes=200, seed=SEED
    )
    safe, unsafe = (result.episodes.outcome == name for name in ("safe", "unsafe"))
    possible = ceiling.deadline_ceiling(scenario, 200, SEED)
    assert possible[safe].all()
    assert safe.mean() - 10 * unsafe.mean() > possible.mean() - 0.1 > 0.2


def contacts(scenario, seed, command):
    """The errors at contact of an idle follower, and what a push on each step adds to them."""
    steps = scenario.horizon_steps
    envs = gym.make_vec(ID, steps + 1, scenario=scenario)
    envs.reset(seed=[seed] * (steps + 1))
    for step, pushes in enumerate(np.eye(steps, steps + 1, 1)):
        envs.batch.step(np.column_stack([pushes, np.full(steps + 1, step == command)]))
    errors = np.array([envs.batch.field(f"contact.{name}") for name in ("phase_error", "slip")])
    return errors[:, 0], errors[:, 1:] - errors[:, :1]


@pytest.mark.slow
def test_the_ceiling_agrees_with_a_linear_program():
    # The breaker takes over a step, so later actions count, and the last one outlasts the horizon.
    scenario = hidden(parameter_spread=0.2).replace(
        horizon_s=0.8,
        control_period_s=0.2,
        breaker_delay_s=0.3,
        breaker_scatter_s=0.1,
        start_slip_rad_s=(-1.5, 1.5),
        start_phase_error_rad=(-0.7, 0.7),
    )
    limits = np.array([scenario.phase_limit_rad, scenario.slip_limit_rad_s])

    def is_feasible(seed, command):
        idle, added = contacts(scenario, seed, command)
        room = np.concatenate([limits - idle, limits + idle])
        return linprog(np.zeros(4), np.vstack([added, -added]), room, bounds=(-1, 1)).success

    expected = [any(is_feasible(SEED + n, step) for step in range(4)) for n in range(24)]
    assert 4 < sum(expected) < 20
    assert ceiling.deadline_ceiling(scenario, 24, SEED).tolist() == expected


def test_the_ceiling_counts_every_whole_turn():
    # From this slip the follower can stop within 6 s anywhere in a range of over a turn.
    assert ceiling.deadline_ceiling(SCENARIO.replace(start_slip_rad_s=-5), 20, SEED).all()
    assert not ceiling.deadline_ceiling(SCENARIO.replace(start_slip_rad_s=-8.5), 20, SEED).any()


@given(st.floats(0.5, 2), st.floats(0.01, 0.5), st.floats(-8, 8), st.floats(0.5, 6))
def test_the_closed_form_is_the_limit_of_many_short_pushes(push, drag, speed, time_s):
    ages_s = np.linspace(time_s, 0, 1001)[None, 1:] + time_s / 2000
    speeds = push * np.exp(-drag * ages_s) * time_s / 1000
    angles = push * (1 - np.exp(-drag * ages_s)) / drag * time_s / 1000
    idle_speed = speed * np.exp(-drag * time_s)
    idle_angle, lacking = (speed - idle_speed) / drag, np.array([0.1 - idle_speed])
    low, high, short = (each.item() for each in reach(push, drag, speed, time_s, 0.1, 0.3))
    assert short == pytest.approx(max(abs(lacking[0]) - 0.3 - speeds.sum(), 0), abs=1e-4)
    for end, way in ((low, -1), (high, 1)):
        most = ceiling.most_angle(angles, speeds, 0.3 + way * lacking)[0]
        assert end == pytest.approx(idle_angle + way * most, abs=1e-3)


def test_a_row_acts_alone_and_forgets_at_a_start():
    envs, expert = gym.make_vec(ID, 3), DeadlineExpert(Nominal.of(SCENARIO))
    (seen, _), state, alone = envs.reset(seed=SEED), None, None
    for step in range(30):
        passed, kept = state, copy.deepcopy(state)
        chosen, state = expert.predict(seen, state, [False, step == 10, False])
        action, alone = expert.predict(seen[1], None if step == 10 else alone)
        np.testing.assert_equal(passed, kept)
        np.testing.assert_equal(action, chosen[1])
        np.testing.assert_allclose(alone[1][0], state[1][1])
        seen = envs.step(chosen)[0]


def test_other_machines_are_refused():
    with pytest.raises(ValueError, match="torque"):
        DeadlineExpert(dataclasses.replace(Nominal.of(SCENARIO), setters=object()))
    with pytest.raises(ValueError, match="second_order"):
        ceiling.deadline_ceiling(PRESETS["GenSyncHighOrder-v0"](), 1, SEED)
