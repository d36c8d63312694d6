"""Every id and controller plays the episodes that each release stored. None is ever remade."""

from importlib.metadata import entry_points

import gymnasium as gym
import numpy as np
import pytest
from episodes import STORED, first_fitted_bus_model, id_of, load, play

from gym_gensync import ENV_IDS, Nominal
from gym_gensync.envs.registration import ATTACKER_IDS

FILES = sorted(STORED.glob("*/episodes/*.npz"))
# The option that gives a controller the results that it had in the release which stored a folder.
AS_RELEASED = {
    ("v1", "robust"): "robust(adaptive=False)",
    ("0.2.0", "certified"): "certified(hold=False, steering='fixed')",
    **{
        ("0.2.0", own): f"{own}(steering='fixed')"
        for own in ("autosync", "median", "oracle", "pulse")
    },
}


def groups():
    for file in FILES:
        for name in dict.fromkeys(episode["controller"] for episode in load(file)[0]):
            marks = [pytest.mark.slow] * ("Damping" in file.stem or "Paper" in file.stem)
            yield pytest.param(file, name, marks=marks, id=f"{file.parts[-3]}-{file.stem}-{name}")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("file", "name"), [*groups()])
def test_episodes_and_actions_are_the_stored_ones(file, name):
    index, arrays = load(file)

    def as_released(fields):
        given = fields.get("controller")
        return fields | (
            {"controller": AS_RELEASED.get((file.parts[-3], given), given)} if given else {}
        )

    for number, episode in enumerate(index):
        if episode["controller"] == name:
            actions = arrays[f"{number}.actions"].T
            released = as_released(episode) | {"overrides": as_released(episode["overrides"])}
            rows, chosen, flags, info = play(id_of(file), released, actions)
            stored_rows = arrays[f"{number}.rows"].T
            # The relative part is the rounding of the stored single-precision numbers.
            np.testing.assert_allclose(rows[arrays[f"{number}.steps"]], stored_rows, 2e-7, 1e-5)
            np.testing.assert_allclose(chosen, actions, rtol=0, atol=1e-5)
            assert flags == (episode["terminated"], episode["truncated"])
            assert info == pytest.approx(episode["last_info"], abs=1e-5)


def test_every_id_and_controller_has_episodes_and_every_id_a_redraw():
    episodes = [(id_of(file), episode) for file in FILES for episode in load(file)[0]]
    assert {env_id for env_id, own in episodes if "redraw" in own} == {*ENV_IDS, *ATTACKER_IDS}
    shipped = {entry.name for entry in entry_points(group="gym_gensync.controllers")}
    assert {own["controller"] for _, own in episodes} == {None, *shipped}


def test_a_recording_is_fitted_as_it_was(recording):
    now = Nominal.of(gym.make("GenSyncReplay-v0", recording=recording).scenario).bus_model
    for name, value in vars(first_fitted_bus_model()).items():
        np.testing.assert_allclose(getattr(now, name), value, rtol=0.02)
