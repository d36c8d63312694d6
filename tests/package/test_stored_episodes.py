"""Whole episodes of every id as version 0.1.0 ran them, with each controller's actions.

A file's ``index`` lists its episodes. Episode n has every action in ``n.actions``, and in
``n.rows`` the observation, the reward and the info at the steps ``n.steps``. None is ever remade.
"""

import dataclasses
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from gym_gensync import BusModel, Nominal, make_controller

EPISODES = Path(__file__).parents[1] / "stored" / "v1" / "episodes"
CONTROLLERS = ["paper", "autosync", "robust", "oracle", "random", "ppo", "ppo-filtered"]
AS_RELEASED = {"robust": "robust(adaptive=False)"}


@pytest.fixture(params=sorted(path.stem for path in EPISODES.glob("*.npz")))
def env_id(request):
    return request.param


def load(env_id):
    with np.load(EPISODES / f"{env_id}.npz") as stored:
        return json.loads(str(stored["index"])), dict(stored)


def stored_bus_model(arrays):
    names = [field.name for field in dataclasses.fields(BusModel)]
    return BusModel(*(arrays[f"bus_model.{name}"][()] for name in names))


def replay(env, name, episode, actions):
    """Take the stored actions. Returns all rows, the controller's own actions, and the ending."""
    controller, state = make_controller(AS_RELEASED.get(name, name), env), None
    observation, info = env.reset(seed=episode["seed"])
    rows, chosen = [[*observation, 0.0, *(info[key] for key in episode["info_keys"])]], []
    for action in actions:
        own, state = controller.predict(observation, state)
        observation, reward, terminated, truncated, info = env.step(action)
        chosen.append(own)
        rows.append([*observation, reward, *(info[key] for key in episode["info_keys"])])
    return np.array(rows, float), np.array(chosen), (terminated, truncated), info


@pytest.mark.parametrize("name", CONTROLLERS)
def test_episodes_and_actions_are_the_stored_ones(env_id, needed, name, monkeypatch):
    index, arrays = load(env_id)
    if needed:
        # The optimiser that fits a recording stops elsewhere on another processor.
        told = Nominal.of(gym.make(env_id, **needed).scenario)
        told = dataclasses.replace(told, bus_model=stored_bus_model(arrays))
        monkeypatch.setattr(Nominal, "of", lambda scenario: told)
    numbers = [number for number, episode in enumerate(index) if episode["controller"] == name]
    assert numbers
    for number in numbers:
        episode, actions = index[number], arrays[f"{number}.actions"].T
        env = gym.make(env_id, **needed, **episode["overrides"])
        rows, chosen, flags, info = replay(env, name, episode, actions)
        stored_rows = arrays[f"{number}.rows"].T
        # The relative part is the rounding of the stored single-precision numbers.
        np.testing.assert_allclose(rows[arrays[f"{number}.steps"]], stored_rows, 2e-7, 1e-5)
        np.testing.assert_allclose(chosen, actions, rtol=0, atol=1e-5)
        assert flags == (episode["terminated"], episode["truncated"])
        assert info == pytest.approx(episode["last_info"], abs=1e-5)


def test_a_recording_is_fitted_as_it_was(recording):
    then = stored_bus_model(load("GenSyncReplay-v0")[1])
    now = Nominal.of(gym.make("GenSyncReplay-v0", recording=recording).scenario).bus_model
    for name, value in vars(then).items():
        np.testing.assert_allclose(getattr(now, name), value, rtol=0.02)
