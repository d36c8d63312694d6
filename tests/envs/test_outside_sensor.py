"""A sensor that is added from outside. The contract and vector tests run over it too."""

import pickle
import types

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import toy_sensor
from helpers import assert_same, rates
from outside import SENSOR_ID
from toy_sensor import IS_ON, READING, SlipMeter

import gym_gensync
from gym_gensync import Entry, Nominal, Parameters, Scenario, evaluate, register_sensor
from gym_gensync.scenario.files import differing_fields
from gym_gensync.scenario.registry import OUTSIDE, SENSORS
from gym_gensync.task.spaces import Spaces

FITTED = {"slip_meter": True}


class ByTheMeter(gym_gensync.BatchController):
    """Brings the metered slip to zero, and closes once it is there."""

    observation_names = (READING, IS_ON)

    def act(self, observations, state, starts):
        slip, is_on = observations.T
        return np.column_stack([-3 * slip, (abs(slip) < 0.05) & (is_on > 0)]), None


def readings(envs, steps, power=1.0):
    """By step and slot: the meter's error."""
    actions = np.tile([0.3, -1, power], (envs.num_envs, 1))
    taken = [envs.step(actions) for _ in range(steps)]
    return np.array([seen[:, -2] - info["slip_rad_s"] for seen, *_, info in taken])


@pytest.mark.slow
def test_its_keyword_sets_the_noise_of_its_entry_and_its_action_cuts_the_power():
    envs = gym.make_vec(SENSOR_ID, 200, meter_noise_rad_s=0.2)
    assert envs.action_names == ("governor", "breaker", "meter_power")
    assert envs.observation_names == (*gym_gensync.OBSERVATION_NAMES, READING, IS_ON)
    envs.reset(seed=0)
    errors = readings(envs, 50)
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.2), abs=0.006)
    assert abs(np.corrcoef(errors[:-1].ravel(), errors[1:].ravel())[0, 1]) < 0.04
    first, second = (envs.step(np.tile([1, -1, -1], (200, 1)))[0] for _ in range(2))
    assert np.array_equal(first[:, -2], second[:, -2]) and not second[:, -1].any()


@pytest.mark.slow
def test_its_noise_is_its_own_and_is_drawn_again_with_the_rest():
    envs = gym.make_vec(SENSOR_ID, 300)
    envs.reset(seed=0)
    state, own = envs.get_state(), readings(envs, 5)
    assert len(np.unique(own)) == own.size
    envs.set_state(state)
    assert np.array_equal(readings(envs, 5), own)
    envs.set_state(state, seed=1)
    assert abs(np.corrcoef(readings(envs, 5).ravel(), own.ravel())[0, 1]) < 0.1


def test_scenarios_differ_by_its_keywords_whichever_is_named_first():
    plain, fitted = Scenario(), Scenario(**FITTED)
    noisy = Scenario(**FITTED, meter_noise_rad_s=0.2)
    assert differing_fields(fitted, Scenario(**FITTED)) == []
    assert differing_fields(fitted, noisy) == differing_fields(noisy, fitted)
    assert differing_fields(fitted, noisy) == ["meter_noise_rad_s"]
    assert differing_fields(plain, fitted) == differing_fields(fitted, plain) == ["slip_meter"]


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["GenSyncThreePmu-v0", "GenSyncField-v0"])
def test_it_changes_nothing_else_not_even_a_redraw(env_id):
    runs = []
    for fields in (FITTED, {}):
        envs = gym.make_vec(env_id, 3, dropout_probability=0.2, **fields)
        envs.reset(seed=0), envs.set_state(envs.get_state(), seed=4)
        seen, *rest = [envs.step(np.zeros(envs.action_space.shape)) for _ in range(9)][-1]
        runs.append([seen[:, : -2 if fields else None], *rest])
    assert_same(*runs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "names"),
    [
        ("GenSync-v0", ["paper", "autosync", "robust", "ppo", "oracle"]),
        ("GenSyncField-v0", ["pulse", "autosync", "median"]),
    ],
)
def test_the_shipped_controllers_take_the_entries_that_they_know(env_id, names):
    fitted, plain = (
        evaluate(names, env_id, episodes=6, horizon_s=30, **own).episodes for own in (FITTED, {})
    )
    pd.testing.assert_frame_equal(fitted, plain)


@pytest.mark.slow
def test_an_evaluation_on_workers_records_its_keywords(tmp_path):
    fields = FITTED | {"meter_noise_rad_s": 0.001, "phase_limit_rad": np.pi}
    result = evaluate([ByTheMeter, "random"], episodes=3, workers=2, out=tmp_path, **fields)
    assert rates(result, "ByTheMeter")["safe"] == 1
    assert result.summary["scenario"]["meter_noise_rad_s"] == 0.001
    assert set(result.summary["changed_fields"]) == set(fields)


@pytest.mark.slow
def test_the_shield_and_certified_both_wait_for_its_condition():
    def closes(power):
        env = gym.make("GenSyncThreePmu-v0", spoof="none", shield=True, **FITTED)
        controller, state = gym_gensync.make_controller("certified", env), None
        seen, asked, ended = env.reset(seed=0)[0], False, False
        while not ended:
            action, state = controller.predict(seen, state)
            seen, _, terminated, truncated, _ = env.step([action[0], 1, power])
            asked, ended = asked or action[1] > 0.5, terminated or truncated
        return asked, terminated

    assert (closes(1), closes(-1)) == ((True, True), (False, False))


def test_its_keywords_are_fields_like_any_other(gensync):
    scenario = Scenario(meter_noise_rad_s="0.5", told={"meter_limit_rad_s": 0.1}, **FITTED)
    assert (scenario.meter_noise_rad_s, Scenario().meter_noise_rad_s) == (0.5, 0.01)
    gym_gensync.save_scenario(scenario, "own.toml")
    assert gym_gensync.load_scenario("own.toml") == pickle.loads(pickle.dumps(scenario)) == scenario
    assert scenario != scenario.replace(meter_noise_rad_s=0.4)
    assert "white noise in its reading" in gensync("fields", "meter", "--scenario", "own.toml")
    with pytest.raises(ValueError, match="meter_noise_rad_s: input should be less than or equal"):
        scenario.replace(meter_noise_rad_s=2)
    with pytest.raises(ValueError, match="did you mean 'slip_meter'"):
        gym.make("GenSync-v0", slip_metre=True)
    with pytest.raises(ValueError, match="told which sensors are fitted"):
        scenario.replace(told={"slip_meter": False})
    with pytest.warns(UserWarning, match="meter_noise_rad_s has no effect.*slip_meter=True"):
        gym.make("GenSync-v0", meter_noise_rad_s=0.5)


def test_controllers_are_told_only_its_disclosed_keywords():
    nominal = Nominal.of(Scenario(told={"meter_limit_rad_s": 0.1}, **FITTED))
    assert nominal.meter_limit_rad_s == 0.1
    assert not hasattr(nominal, "meter_noise_rad_s")


def test_registering_it_changes_no_other_scenario():
    assert not dict(Scenario()).keys() & OUTSIDE.keys()
    assert Scenario(slip_meter=False) == Scenario(**FITTED).replace(slip_meter=False) == Scenario()


def other(keywords=None, **changes):
    hints = {"other": bool} | dict.fromkeys(keywords or (), float)
    given = {name: value for name, value in (keywords or {}).items() if value is not None}
    parameters = type("Own", (Parameters,), {"__annotations__": hints, "other": False} | given)
    return type("Other", (SlipMeter,), {"name": "other", "parameters": parameters} | changes)()


def test_sensors_stand_in_the_order_of_their_names_and_not_of_their_imports(monkeypatch):
    for table in (SENSORS, OUTSIDE):
        monkeypatch.setitem(table, "other", None), table.pop("other")  # It is removed afterwards.
    register_sensor(other(actions=(), observations=(Entry("meter_power", -1, 1),)))
    names = Spaces.of(Scenario(other=True, **FITTED)).observation_names
    assert names[8:] == ("meter_power", READING, IS_ON)


def module(*lacking):
    return types.SimpleNamespace(**{k: v for k, v in vars(toy_sensor).items() if k not in lacking})


@pytest.mark.parametrize(
    ("sensor", "cause"),
    [
        (SlipMeter, "expected an instance of a Sensor"),
        (gym_gensync.Sensor(), "a sensor needs name, equations, parameters"),
        (SlipMeter(), "already a sensor or a keyword named 'slip_meter'"),
        (other(name="shield"), "already a sensor or a keyword named 'shield'"),
        (other(name="unswitched"), "needs a keyword unswitched that fits it"),
        (other({"other": 1.0}), "is off by default"),
        (other({"latency_s": 0.0}), "already a keyword named 'latency_s'"),
        (other({"meter_noise_rad_s": 0.0}), "already a keyword named 'meter_noise_rad_s'"),
        (other({"gain": None}), "gain needs a default"),
        (other(equations=module("Constants")), "lack Constants"),
        (other(equations=module("narrow")), "lack narrow"),
        (other(observations=(Entry("stream", 0, 1),)), "needs a field stream: float"),
    ],
)
def test_a_faulty_sensor_is_refused(sensor, cause):
    before = (dict(SENSORS), dict(OUTSIDE))
    with pytest.raises(ValueError, match=cause):
        register_sensor(sensor)
    assert before == (SENSORS, OUTSIDE)
