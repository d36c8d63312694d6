"""``wrappers=`` rebuilds the env that a policy was trained on."""

import copy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from models import (
    BRIEF,
    EPISODES,
    discretised,
    native,
    own_returns,
    returns,
    scored,
    trained,
    vec_env,
)

import gym_gensync
from gym_gensync.evaluation.rollout import ControllerError

pytestmark = pytest.mark.usefixtures("empty_folder")


def singles(wrap):
    return vec_env.DummyVecEnv([lambda: wrap(gym.make("GenSync-v0", **BRIEF))] * EPISODES)


def stacked(env):
    return vec_env.VecFrameStack(env, 3)


def unchanged(env):
    return env


class Twice(gym.vector.VectorWrapper):
    def step(self, actions):
        self.env.step(actions)
        return self.env.step(actions)


class Counting:
    """Pushes harder at each call."""

    def predict(self, observations, state=None, **_):
        return np.tile([0.1 * (state or 0), 0], (len(observations), 1)), (state or 0) + 1


@pytest.mark.parametrize(
    ("wrap_single", "wrap_vector"),
    [
        (
            lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(4)),
            lambda env: wrappers.vector.RescaleAction(env, np.float32(0), np.float32(4)),
        ),
        (
            lambda env: wrappers.DiscretizeAction(env, 5, multidiscrete=True),
            lambda env: discretised(env, 5, multidiscrete=True),
        ),
        (
            lambda env: wrappers.TransformObservation(env, np.tanh, None),
            lambda env: wrappers.vector.TransformObservation(env, np.tanh),
        ),
        (gym_gensync.FilteredObservation, gym_gensync.VectorFilteredObservation),
    ],
)
def test_gymnasiums_vector_wrappers(wrap_single, wrap_vector):
    model = trained(env := singles(wrap_single))
    assert returns(model, wrappers=wrap_vector) == own_returns(model, env)


def test_gymnasiums_normaliser_is_frozen_and_must_have_its_statistics():
    def normalised(env):
        env = wrappers.vector.NormalizeObservation(env)
        env.obs_rms = moments
        return env

    model = trained(env := singles(wrappers.NormalizeObservation))
    moments = env.envs[0].obs_rms
    for each in env.envs:
        each.obs_rms, each.update_running_mean = copy.deepcopy(moments), False
    assert returns(model, wrappers=normalised) == own_returns(model, env)
    with pytest.raises(ControllerError, match="new NormalizeObservation"):
        scored(model, wrappers=wrappers.vector.NormalizeObservation)
    with pytest.raises(ControllerError, match="gives observations in physical units"):
        scored(model, wrappers=unchanged)


def test_a_model_that_was_trained_with_added_noise_is_scored_without_it_on_request():
    model = trained(
        singles(lambda env: wrappers.TransformObservation(env, lambda seen: seen + 0.02, None))
    )
    with pytest.raises(ControllerError, match="transformed observations"):
        scored(model)
    assert returns(model, wrappers=unchanged) == own_returns(model, native())


def test_sb3s_wrappers_with_the_statistics_inside_or_left_out():
    model = trained(env := vec_env.VecNormalize(stacked(native())))
    model.save("model.zip")
    env.save("vecnormalize.pkl")
    expected = own_returns(model, env)
    for given in (model, "model.zip"):
        for wrap in (
            stacked,
            lambda env: vec_env.VecNormalize.load("vecnormalize.pkl", stacked(env)),
        ):
            assert returns(given, wrappers=wrap) == expected


def test_a_normaliser_outside_a_transform_may_not_be_left_out():
    inner = singles(lambda env: wrappers.TransformObservation(env, np.tanh, None))
    (model := trained(vec_env.VecNormalize(inner))).save("model.zip")
    for given in (model, "model.zip"):
        with pytest.raises(ControllerError, match="without the VecNormalize"):
            scored(given, wrappers=lambda env: wrappers.vector.TransformObservation(env, np.tanh))


@pytest.mark.slow
def test_the_command_takes_wrappers_from_a_file_to_its_workers(gensync):
    model = trained(env := stacked(native()))
    model.save("model.zip")
    Path("mine.py").write_text(
        "from stable_baselines3.common.vec_env import VecFrameStack\n"
        "def wrap(env): return VecFrameStack(env, 3)\n"
    )
    command = "evaluate --controller model.zip --episodes 4 --set horizon_s=1.5 --workers 2"
    assert "--wrappers" in gensync(*command.split(), fails=True)
    gensync(*command.split(), "--wrappers", "mine.py:wrap")
    rows = np.genfromtxt("results/episodes.csv", delimiter=",", names=True)
    assert rows["return_"] == own_returns(model, env)


def test_baselines_beside_a_policy_go_without_its_wrappers():
    model = trained(stacked(native()))
    alone = returns(model, wrappers=stacked), returns("autosync"), returns("ppo")
    for wrap in (stacked, {"mine": stacked}):
        result = scored({"mine": model, "a": "autosync", "b": "ppo"}, wrappers=wrap)
        np.testing.assert_array_equal(result.episodes["return"], np.concatenate(alone))
        assert [c["wrappers"] for c in result.summary["controllers"].values()] == [
            "stacked",
            None,
            None,
        ]


def test_a_wrapper_that_repeats_actions_is_measured_at_every_step():
    (effort,) = set(scored(Counting, wrappers=Twice).episodes["governor_effort_pu_s"])
    assert effort == pytest.approx(sum(0.1 * (step // 2) * 0.1 for step in range(15)))


class WithReward(gym.vector.VectorWrapper):
    def step(self, actions):
        observations, rewards, *rest = self.env.step(actions)
        return observations + rewards[:, None], rewards, *rest


class WithInfo(gym.vector.VectorWrapper):
    def step(self, actions):
        observations, *rest, info = self.env.step(actions)
        return observations + info["spoof_rad"][:, None], *rest, info


class Restarting(gym.vector.VectorWrapper):
    def step(self, actions):
        return self.env.step(actions), self.env.reset()


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (WithReward, "reveals the truth"),
        (WithInfo, "spoof_rad"),
        (Restarting, "may not restart"),
        (lambda env: env.set_spoof(0.0) or env, "may not change the scenario or the spoof"),
        (lambda env: gym.make_vec("GenSync-v0", EPISODES), "did not return that env"),
        (lambda env: None, "did not return that env"),
        (wrappers.NormalizeObservation, "must wrap our vector env"),
        ("mine", "FILE.py:function"),
        (3, "must be a function"),
        ({"Countin": unchanged}, "did you mean 'Counting'"),
    ],
)
def test_wrappers_that_would_spoil_the_score_are_refused(wrap, cause):
    with pytest.raises((ControllerError, ValueError), match=cause):
        scored(Counting, wrappers=wrap)


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (unchanged, r"shape \(8,\), not \(14,\)"),
        (gym_gensync.VectorFilteredObservation, "a filter with other options"),
        (
            lambda env: wrappers.vector.RescaleAction(
                gym_gensync.VectorFilteredObservation(env, initial_spoof_std_rad=1), 0.0, 1.0
            ),
            "the actions",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*precision lowered")
def test_wrappers_that_are_not_the_models_are_refused(wrap, cause):
    model = trained(gym_gensync.VecFilteredObservation(native(), initial_spoof_std_rad=1))
    with pytest.raises(ControllerError, match=cause):
        scored(model, wrappers=wrap)
