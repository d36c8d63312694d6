"""A Stable-Baselines3 model is scored as it was trained, or is refused with the reason."""

import io
import os
import shutil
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
    sb3,
    scored,
    trained,
    vec_env,
)

import gym_gensync
from gym_gensync import Scenario, VecFilteredObservation, make_controller
from gym_gensync.evaluation.rollout import ControllerError

pytestmark = [
    pytest.mark.usefixtures("empty_folder"),
    pytest.mark.filterwarnings("error::UserWarning:(controllers|gym_gensync)"),
]
VecNormalize = vec_env.VecNormalize
OTHER_BUS = gym_gensync.Nominal.of(Scenario(load={"swing_pu": 0.1})).bus_model
STACKS = {
    "plain": native,
    "normalised": lambda: VecNormalize(native(), clip_obs=2.0),
    "reward only": lambda: VecNormalize(native(), norm_obs=False),
    "bank": lambda: VecFilteredObservation(native(), "bank"),
    "options": lambda: VecFilteredObservation(native(), initial_spoof_std_rad=0.45),
    "bus model": lambda: VecNormalize(VecFilteredObservation(native(), bus_model=OTHER_BUS)),
    "single envs": lambda: vec_env.DummyVecEnv(
        [lambda: gym_gensync.FilteredObservation(single(), initial_spoof_std_rad=0.3)] * EPISODES
    ),
}


def single():
    return gym.make("GenSync-v0", **BRIEF)


def saved(model, folder="."):
    Path(folder).mkdir(exist_ok=True)
    model.save(f"{folder}/model.zip")
    if normaliser := model.get_vec_normalize_env():
        normaliser.save(f"{folder}/vecnormalize.pkl")
    return f"{folder}/model.zip"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["PPO", "SAC"])
@pytest.mark.parametrize("stack", STACKS)
def test_the_object_and_its_zip_score_as_in_the_training_env(stack, name):
    model = trained(env := STACKS[stack](), name)
    result = scored(
        {"object": model, "zip": saved(model), "built": make_controller(model, single())}
    )
    expected = own_returns(model, env)
    for _, rows in result.episodes.groupby("controller"):
        assert rows["return"].to_numpy() == expected
    from_object, from_zip, _ = result.summary["controllers"].values()
    for key in ("weights_sha256", "options"):
        assert from_object[key] == from_zip[key]


def test_the_comparison_notices_other_statistics_or_options():
    model = trained(env := STACKS["normalised"]())
    path = saved(model)
    expected = own_returns(model, env)
    env.obs_rms.mean += 0.1
    assert returns(model) != expected == returns(path)
    model = trained(env := STACKS["options"]())
    assert returns(f"{saved(model)}(initial_spoof_std_rad=0)") != own_returns(model, env)


@pytest.mark.slow
def test_a_model_with_a_logger_and_statistics_goes_to_workers():
    model = trained(env := STACKS["bus model"](), tensorboard_log="logs")
    assert returns(model, workers=2) == own_returns(model, env)


def test_a_model_is_left_alone_for_an_env_that_has_its_wrappers():
    for stack in ("plain", "normalised", "options"):
        model = trained(env := STACKS[stack]())
        assert make_controller(model, env) is model


@pytest.mark.parametrize("name", ["PPO", "SAC"])
def test_each_checkpoint_finds_its_own_statistics_whatever_they_are_called(name):
    callback = sb3.common.callbacks.CheckpointCallback(5, "saved", save_vecnormalize=True)
    trained(VecNormalize(native()), name, callback=callback)
    steps = (20, 40, 60)
    named = [
        returns(
            f"saved/rl_model_{n}_steps.zip(vec_normalize='saved/rl_model_vecnormalize_{n}_steps.pkl')"
        )
        for n in steps
    ]
    for n, misleading in zip(steps, (40, 60, 20), strict=True):
        os.rename(f"saved/rl_model_vecnormalize_{n}_steps.pkl", f"saved/normalize_{misleading}.pkl")  # noqa: PTH104
    np.testing.assert_array_equal([returns(f"saved/rl_model_{n}_steps.zip") for n in steps], named)


@pytest.mark.parametrize("place", ["vecnormalize.pkl", "model.pkl", "other/vecnormalize.pkl"])
def test_statistics_of_another_run_of_the_same_length_are_never_taken(place):
    saved(trained(VecNormalize(native()), seed=10**8), "other")
    trained(VecNormalize(native())).save("model.zip")
    shutil.move("other/vecnormalize.pkl", place)
    Path("normalize_notes.pkl").write_text("no pickle")
    with pytest.raises(ControllerError, match=r"this very checkpoint.*vec_normalize="):
        scored("model.zip")
    with pytest.raises(ControllerError, match="another run"):
        scored(f"model.zip(vec_normalize={place!r})")


def test_statistics_from_later_in_the_run_must_be_named_and_draw_a_warning():
    model = trained(env := VecNormalize(native()))
    model.save("model.zip")
    model.learn(64, reset_num_timesteps=False)
    env.save("vecnormalize.pkl")
    with pytest.raises(ControllerError, match="this very checkpoint"):
        scored("model.zip")
    with pytest.warns(UserWarning, match="not saved with this checkpoint"):
        scored("model.zip(vec_normalize='vecnormalize.pkl')")


@pytest.mark.parametrize(
    ("env", "cause"),
    [
        (lambda: None, "no longer has it"),
        (native, "no longer has it"),
        (STACKS["normalised"], "is new"),
    ],
)
def test_a_loaded_model_that_has_lost_its_statistics_is_refused(env, cause):
    model = sb3.PPO.load(saved(trained(VecNormalize(native()))), env=env())
    with pytest.raises(ControllerError, match=cause):
        scored(model)


def test_what_cannot_show_whether_it_was_normalised_draws_a_warning():
    model = trained(VecNormalize(native()))
    with pytest.warns(UserWarning, match="pass its model"):
        scored(model.policy)
    saved(model)
    model.save("model.zip", exclude=["_last_obs", "_last_original_obs"])
    with pytest.warns(UserWarning, match="no statistics are used"):
        scored("model.zip")


def test_a_zip_that_does_not_record_its_filters_options_draws_a_warning():
    model = trained(env := STACKS["options"]())
    del model.observation_space.gym_gensync_filter
    with pytest.warns(UserWarning, match="defaults are assumed"):
        scored(saved(model))
    assert returns("model.zip(initial_spoof_std_rad=0.45)") == own_returns(model, env)
    with pytest.raises(ControllerError, match="did you mean 'initial_spoof_std_rad'"):
        scored("model.zip(initial_spoof_std=1)")


def halved_speed(env):
    return wrappers.TransformObservation(env, lambda seen: seen / [1, 1, 2, 1, 1, 1, 1, 1], None)


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (wrappers.NormalizeObservation, "normalised observations"),
        (
            lambda env: wrappers.RescaleObservation(env, np.float32(-1), np.float32(1)),
            "rescaled obs",
        ),
        (lambda env: wrappers.TransformObservation(env, np.tanh, None), "transformed obs"),
        (lambda env: wrappers.FrameStackObservation(env, 3), "3 stacked frames"),
        (lambda env: vec_env.VecFrameStack(STACKS["bank"](), 2), "2 stacked frames"),
        (lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)), "rescaled actions"),
        (lambda env: wrappers.DiscretizeAction(env, 3), "discretised actions"),
        (lambda env: wrappers.DiscretizeAction(env, 3, multidiscrete=True), "discretised actions"),
        (lambda env: wrappers.DiscretizeObservation(env, 2), "discretised observations"),
        (lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 9)), r"shape \(9,\)"),
    ],
)
def test_a_wrapper_that_cannot_be_rebuilt_is_named(wrap, cause):
    model = trained(wrap(single()), steps=8)
    for given in (model, saved(model), lambda: model):
        with pytest.raises(ControllerError, match=f"{cause}.*wrappers="):
            scored(given)


def test_a_wrapper_that_shows_only_in_the_objects_env_is_named():
    with pytest.raises(ControllerError, match=r"behind TransformObservation.*wrappers="):
        scored(trained(halved_speed(single()), steps=8))


ALGORITHMS = {
    name: algorithm
    for package in (sb3, pytest.importorskip("sb3_contrib"))
    for name, algorithm in vars(package).items()
    if isinstance(algorithm, type) and issubclass(algorithm, sb3.common.base_class.BaseAlgorithm)
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_algorithm_is_loaded_as_itself_and_scores_as_its_object(name):
    from gym_gensync.policies.sb3_files import load_sb3

    needs_bins = "DQN" in name or "Maskable" in name
    env = wrappers.DiscretizeAction(single(), 3) if needs_bins else single()
    model = ALGORITHMS[name]("MlpLstmPolicy" if name == "RecurrentPPO" else "MlpPolicy", env)
    assert type(load_sb3(Path(saved(model)))) is type(model)
    if "Maskable" in name:
        return  # It is refused for want of its mask, which test_plain_loop.py checks.
    both = returns(
        {"object": model, "zip": "model.zip"}, wrappers=discretised if needs_bins else None
    )
    np.testing.assert_array_equal(both[:EPISODES], both[EPISODES:])


@pytest.mark.parametrize(
    "name", ["plain", "lr0.001", "run(lr=0.001)/model", "ppo(lr=1)", "a.py:b", "Ünï code.ZIP"]
)
def test_any_path_that_sb3_saves_and_loads_is_taken(name):
    model = trained(env := VecNormalize(native()))
    Path(name).parent.mkdir(exist_ok=True)
    model.save(name)
    env.save("stats.bin")
    assert returns(f"{name}(vec_normalize='stats.bin')") == own_returns(model, env)


def test_a_model_in_memory_or_named_like_a_controller():
    model = trained(env := native())
    model.save(content := io.BytesIO())
    model.save("ppo")
    expected = own_returns(model, env)
    assert returns(content) == expected
    assert returns(Path("ppo")) == expected
    with pytest.warns(UserWarning, match=r"installed controller.*\./ppo.zip"):
        assert returns("ppo") != expected


@pytest.mark.slow
def test_a_zip_finds_a_module_beside_it(python):
    Path("run").mkdir()
    Path("run/own_nets.py").write_text(
        "from stable_baselines3.common.torch_layers import FlattenExtractor\n"
        "class Own(FlattenExtractor): pass\n"
    )
    python(
        "import sys; sys.path.append('run')\n"
        "import gym_gensync, own_nets, stable_baselines3 as sb3\n"
        "own = {'features_extractor_class': own_nets.Own}\n"
        "sb3.PPO('MlpPolicy', 'GenSync-v0', policy_kwargs=own).save('run/model.zip')"
    )
    built = make_controller("run/model.zip", Scenario())
    assert type(built.model.policy.features_extractor).__name__ == "Own"
