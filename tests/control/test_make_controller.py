import gymnasium as gym
import numpy as np
import pytest

from gym_gensync import make_controller

MINE = """
import numpy as np

class Mine:
    def __init__(self, push=0.25):
        self.push = push

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.broadcast_to([self.push, -1], (*np.shape(observation)[:-1], 2)), state

class Told(Mine):
    def __init__(self, nominal):
        self.push = nominal.control_period_s

class Mute:
    pass
"""


@pytest.fixture
def env(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "junk.npz").write_text("junk")
    (tmp_path / "junk.zip").write_text("junk")
    return gym.make("GenSync-v0")


@pytest.mark.parametrize(
    ("text", "push"), [("Mine", 0.25), ("Mine(push=0.5)", 0.5), ("Told", pytest.approx(0.1))]
)
def test_a_class_in_a_file(env, text, push):
    action, _ = make_controller(f"mine.py:{text}", env).predict(env.reset(seed=0)[0])
    assert action[0] == push


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("autosynk", "autosync"),
        ("robust(treshold=0.5)", "threshold"),
        ("robust(threshold=2)", "from 0 to 1"),
        ("robust(threshold=open('x'))", "cannot read the options"),
        ("mine.py", "name the class"),
        ("mine.py:Yours", "its classes: Mine, Told, Mute"),
        ("mine.py:Mute", "no predict method"),
        ("missing.py:Mine", "missing.py"),
        ("missing.npz", "missing.npz"),
        ("junk.npz", "not a usable policy"),
        ("junk.zip", "not a Stable-Baselines3 model"),
    ],
)
def test_a_mistake_names_its_cause(env, text, cause):
    with pytest.raises((ValueError, FileNotFoundError), match=cause):
        make_controller(text, env)


def test_other_envs_and_observations_are_refused(env):
    with pytest.raises(ValueError, match="expected a gym-gensync environment"):
        make_controller("paper", gym.make("Pendulum-v1"))
    with pytest.raises(ValueError, match=r"got shape \(3,\)"):
        make_controller("paper", env).predict(np.zeros(3))
    with pytest.raises(ValueError, match="finite"):
        make_controller("robust", env).predict(np.full(8, np.nan))


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_vector_envs_serve_as_well(env, mode):
    envs = gym.make_vec("GenSync-v0", 3, vectorization_mode=mode)
    actions, _ = make_controller("robust", envs).predict(envs.reset(seed=4)[0])
    single, _ = make_controller("robust", env).predict(env.reset(seed=6)[0])
    np.testing.assert_array_equal(actions[2], single)


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["controllers/__init__.py", "controllers.py"])
@pytest.mark.parametrize("imported_first", [True, False])
def test_a_users_own_controllers_package_hides_nothing(python, tmp_path, layout, imported_first):
    (tmp_path / layout).parent.mkdir(exist_ok=True)
    (tmp_path / layout).write_text("WHOSE = 'theirs'")
    printed = python(
        f"{'import controllers' * imported_first}\n"
        "import gym_gensync\n"
        "built = gym_gensync.make_controller('ppo', gym_gensync.Scenario())\n"
        "import controllers\n"
        "print(type(built).__name__, controllers.WHOSE)"
    )
    assert printed.split() == ["Ppo", "theirs"]
