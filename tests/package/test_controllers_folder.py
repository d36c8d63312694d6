"""The reference controllers' import names, beside a user's own ``controllers``."""

import pytest

pytestmark = pytest.mark.slow


@pytest.fixture
def own_folder(tmp_path):
    (folder := tmp_path / "controllers").mkdir()
    for name in ("robust", "pid"):
        (folder / f"{name}.py").write_text("WHOSE = 'theirs'")
    return folder


@pytest.mark.parametrize("first", ["", "import gym_gensync.controllers.robust"])
def test_a_users_plain_folder_comes_first_and_ours_fills_in(python, own_folder, first):
    printed = python(
        f"{first}\n"
        "from controllers import autosync, pid, robust\n"
        "import gym_gensync\n"
        "ours = gym_gensync.make_controller('robust', gym_gensync.Scenario())\n"
        "print(pid.WHOSE, robust.WHOSE, autosync.__name__, type(ours).__module__)"
    )
    expected = "theirs theirs gym_gensync.controllers.autosync gym_gensync.controllers.robust"
    assert printed.split() == expected.split()


def test_workers_run_ours_beside_a_users_package_which_gains_nothing(python, own_folder):
    (own_folder / "__init__.py").touch()
    printed = python(
        "import importlib.util, gym_gensync\n"
        "if __name__ == '__main__':\n"
        "    ours = gym_gensync.make_controller('autosync', gym_gensync.Scenario())\n"
        "    table = gym_gensync.evaluate(ours, episodes=501, horizon_s=2, workers=2).episodes\n"
        "    print(len(table), importlib.util.find_spec('controllers.autosync'))"
    )
    assert printed.split() == ["501", "None"]


def test_the_released_name_gives_the_very_same_modules(python):
    printed = python(
        "import controllers.robust, controllers.learned.policy\n"
        "from controllers.learned.shipped import Ppo\n"
        "from gym_gensync.controllers import ppo, robust\n"
        "from gym_gensync.policies import policy\n"
        "print(controllers.robust is robust, controllers.learned.policy is policy, Ppo is ppo.Ppo)"
    )
    assert printed.split() == ["True"] * 3
