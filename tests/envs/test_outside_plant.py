"""A plant that is added from outside. The contract and vector tests run over it too."""

import re
import types
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import toy_plant
from helpers import rates
from outside import TOY_ID
from toy_plant import ToyPlant

import gym_gensync
from gym_gensync import Entry, Scenario, evaluate, make_controller, register_plant
from gym_gensync.scenario.registry import PLANTS

SHIPPED = ["paper", "autosync", "robust", "ppo", "ppo-filtered", "oracle"]


class Trimmer(gym_gensync.BatchController):
    """Closes once its voltage has risen to 1.05 pu. Its entries are in an order of its own."""

    observation_names = ("own_voltage_pu",)
    action_names = ("breaker", "voltage_setter")

    def act(self, observations, state, starts):
        setter = np.full(len(observations), 0.1 / self.nominal.plant_data["range_pu"])
        return np.column_stack([observations[:, 0] > 1.05, setter]), None


@pytest.mark.slow
def test_the_third_action_moves_the_ninth_observation():
    envs = gym.make_vec(TOY_ID, 40)
    assert envs.action_names == ("governor", "breaker", "voltage_setter")
    assert envs.observation_names == (*gym_gensync.OBSERVATION_NAMES, "own_voltage_pu")
    assert envs.reset(seed=0)[0][:, 8] == pytest.approx(0.9)
    setters = np.linspace(-2, 2, 40)
    for _ in range(20):
        observations = envs.step(np.column_stack([np.zeros((40, 2)), setters]))[0]
    target = 1 + 0.1 * np.clip(setters, -1, 1)
    assert observations[:, 8] == pytest.approx(target + (0.9 - target) / np.e, abs=1e-6)


@pytest.mark.slow
def test_its_keyword_is_a_field_that_no_other_plant_takes(tmp_path):
    env = gym.make(TOY_ID, voltage_lag_s=0.5, integral_gain=0.02)
    env.reset(seed=0)
    assert env.step([0, 0, 1])[0][8] == pytest.approx(1.1 - 0.2 * np.exp(-0.2))
    gym_gensync.save_scenario(env.scenario, tmp_path / "toy.toml")
    assert gym_gensync.load_scenario(tmp_path / "toy.toml") == env.scenario
    assert Scenario(plant="toy").replace(plant="second_order") == Scenario()
    with pytest.raises(ValueError, match=r"voltage_lag_s has no effect.*needs plant='toy'"):
        env.scenario.replace(plant="second_order")


@pytest.mark.slow
def test_its_further_fields_do_not_move_the_streams_of_a_redraw():
    rows = []
    for env in (gym.make(TOY_ID), gym.make("GenSync-v0")):
        env.reset(seed=0), env.set_state(env.get_state(), seed=3)
        rows.append(env.step(np.zeros(env.action_space.shape))[0][:8])
    assert np.array_equal(*rows)


@pytest.mark.slow
def test_a_plant_that_was_written_for_the_last_release_still_runs(python):
    source = (Path(__file__).parents[1] / "stored" / "0.2.0" / "toy_plant.txt").read_text("utf-8")
    step = "env = gym.make(TOY_ID); env.reset(); print(env.step([0, 0, 1])[0][8])"
    assert float(python(source + step)) == pytest.approx(1.1 - 0.2 * np.exp(-0.05))


@pytest.mark.slow
def test_the_shipped_controllers_take_the_entries_that_they_know():
    toy, plain = (
        evaluate(SHIPPED, episodes=10, horizon_s=15, plant=plant).episodes
        for plant in ("toy", "second_order")
    )
    pd.testing.assert_frame_equal(toy, plain)


@pytest.mark.slow
def test_a_controller_takes_and_gives_entries_by_name(tmp_path):
    result = evaluate([Trimmer, "random"], plant="toy", episodes=3, workers=2, out=tmp_path)
    # 1.1 − 0.2 exp(−t/2) passes 1.05 at 2.77 s. The next frame is at 2.8 s.
    assert result.episodes["contact_time_s"][:3].tolist() == pytest.approx([2.85] * 3)
    assert rates(result, "random")["open"] == 0
    with pytest.raises(ValueError, match="observation has no entry 'own_voltage_pu'"):
        make_controller(Trimmer, Scenario()).predict(np.zeros(8))


@pytest.mark.slow
def test_a_filter_appends_to_the_wider_observation():
    toy, plain = (gym_gensync.FilteredObservation(gym.make(i)) for i in (TOY_ID, "GenSync-v0"))
    wide, narrow = (
        dict(zip(e.observation_names, e.reset(seed=1)[0], strict=True)) for e in (toy, plain)
    )
    assert wide == narrow | {"own_voltage_pu": np.float32(0.9)}


@pytest.mark.slow
def test_a_policy_is_trained_and_stored_with_the_wider_spaces(gensync):
    pytest.importorskip("stable_baselines3")
    brief = "--algorithm sac --steps 64 --checkpoints 1 --validation-episodes 2 --out run"
    gensync("train", "--set", "plant=toy", "--set", "horizon_s=2", *brief.split())
    rows = evaluate(["run/model.zip", "run/policy.npz"], plant="toy", horizon_s=2, episodes=1)
    assert np.ptp(rows.episodes["return"].to_numpy()) < 1e-5
    with pytest.raises(ValueError, match="own_voltage_pu"):
        make_controller("run/policy.npz", Scenario())


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"control_period_s": 2}, "moves too fast"),
        ({"after_close": "run"}, "plant='toy' has no joined model"),
        ({"damping_ripple": 0.1}, "needs plant='phase_damping'"),
        ({"plant": "tyo"}, "unknown plant 'tyo': did you mean 'toy'"),
    ],
)
def test_the_plant_answers_for_its_own_limits(fields, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(TOY_ID, **fields)


def other(**changes):
    return type("Other", (ToyPlant,), {"name": "other"} | changes)()


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        (ToyPlant(), "already a plant named 'toy'"),
        (types.SimpleNamespace(name="other"), "a plant needs equations, actions"),
        (other(runs_past_contact=True), "lack connect, closed_step, advance_closed"),
        (other(actions=("field_current",)), "needs a field field_current: float"),
        (other(observations=(Entry("out_of_step", 0, 1),)), "needs a field out_of_step: float"),
    ],
)
def test_a_faulty_plant_is_refused(plant, cause):
    with pytest.raises(ValueError, match=cause):
        register_plant(plant)
    assert "other" not in PLANTS
    assert PLANTS["toy"].equations is toy_plant


def test_nothing_outside_the_plants_branches_on_a_plants_name():
    names = "|".join(PLANTS)
    branch = re.compile(
        rf"""(==|!=|\bin|\bcase)\s+[(\[{{]?["']({names})["']|\.plant\s+(==|!=|in|not)\s"""
    )
    assert branch.search("if scenario.plant == x") and branch.search('kind in ("replay", 1)')
    root = Path(gym_gensync.__file__).parents[1]
    files = [*root.glob("gym_gensync/**/*.py"), *root.glob("controllers/**/*.py")]
    outside = [file for file in files if file.parent.name != "plant"]
    assert [file.name for file in outside if branch.search(file.read_text("utf-8"))] == []
