import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import rates

import gym_gensync
from gym_gensync import Scenario, evaluate, make_controller
from gym_gensync.output import claimed

sb3 = pytest.importorskip("stable_baselines3")

BRIEF = ("--validation-episodes", 4, "--set", "horizon_s=5", "--out", "run")


def record():
    return json.loads(Path("run/run.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "kind", "steps"),
    [
        ("ppo", "bank", 16384),
        ("sac", "estimate", 640),
        ("recurrent-ppo", "none", 4096),
        ("dqn", "bank", 640),
    ],
)
def test_a_run_resumes_and_its_export_acts_as_the_model(gensync, algorithm, kind, steps):
    command = ("train", "--algorithm", algorithm, "--filter", kind, "--checkpoints", 1, *BRIEF)
    assert "on validation seeds" in gensync(*command, "--steps", steps)
    assert list(Path("run/tensorboard").glob("events.*"))
    assert "exists" in gensync(*command, "--steps", steps, fails=True)
    assert "another seed" in gensync(*command, "--resume", "--seed", 1, fails=True)
    gensync(*command, "--resume", "--steps", 2 * steps)
    assert [point["steps"] for point in record()["curve"]] == [steps, 2 * steps]

    envs = gym.make_vec("GenSync-v0", 8, horizon_s=3)
    model, export = (make_controller(f"run/{name}", envs) for name in ("model.zip", "policy.npz"))
    observations, _ = envs.reset(seed=0)
    theirs = ours = None
    starts = done = np.zeros(8, bool)
    for _ in range(70):
        expected, theirs = model.predict(observations, theirs, starts)
        actions, ours = export.predict(observations, ours, starts)
        np.testing.assert_allclose(actions, expected, atol=1e-5)
        observations, _, terminated, truncated, _ = envs.step(actions)
        starts, done = done, terminated | truncated


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_dqn_learns_to_close_and_scores_alike_in_every_form(gensync):
    gensync("train", "--algo", "dqn", "--steps", 100_000, "--checkpoints", 2, "--out", "run")
    assert record()["best"]["safe"] > 0.9 and record()["scenario"]["actions"] == "discrete"
    model = sb3.DQN.load("run/model.zip")
    assert model.replay_buffer.n_steps == 3
    forms = {"npz": "run/policy.npz", "zip": "run/model.zip", "object": model, "wrapped": model}
    for actions in ("continuous", "discrete"):
        fields = {"episodes": 8, "actions": actions, "wrappers": {"wrapped": lambda envs: envs}}
        scored = evaluate(forms, "GenSyncClean-v0", **fields).episodes["return"].to_numpy()
        assert scored == pytest.approx(np.tile(scored[:8], 4)) and scored.mean() > 2
    assert make_controller(model, gym.make("GenSync-v0", actions="discrete")) is model
    assert make_controller("run/policy.npz", Scenario()).network.distance_from_original() == 0


@pytest.mark.slow
def test_a_teacher_learns_on_the_truth_and_is_marked(gensync):
    forms = ("--set", "observe=state", "--set", "actions=discrete", "--set", "info=numeric")
    gensync("train", *forms, "--filter", "bank", "--steps", 1, "--checkpoints", 1, *BRIEF)
    files = ["run/model.zip", "run/policy.npz"]
    scored = evaluate(files, episodes=4, horizon_s=2, observe="state")
    assert all(figures["reads_truth"] for figures in scored.summary["controllers"].values())
    np.testing.assert_allclose(*scored.episodes["return"].to_numpy().reshape(2, -1))
    for file in files:
        with pytest.raises(ValueError, match="trained on the truth, so it needs observe='state'"):
            make_controller(file, Scenario())
    blind = sb3.PPO("MlpPolicy", gym.make("GenSync-v0"))
    scored = evaluate(blind, episodes=1, horizon_s=1, observe="state", actions="discrete")
    assert not scored.summary["controllers"]["PPO"]["reads_truth"]


@pytest.mark.slow
def test_a_run_counts_its_unsafe_closures_and_behind_the_shield_there_are_none(gensync):
    command = (*SAC, "--env", "GenSyncThreePmu-v0", "--set", "start_slip_rad_s=0", "--overwrite")
    gensync(*command, "--steps", 640)
    assert record()["curve"][-1]["episodes"] >= record()["curve"][-1]["unsafe_closures"] > 0
    shielded = (*command[:-1], "--set", "shield=true", "--filter", "certificate")
    gensync(*shielded, "--steps", 3264, "--overwrite")
    first = record()["curve"][-1]["episodes"]
    assert f"Unsafe in training: 0 of {first} episodes" in gensync(*shielded, "--resume")
    assert first >= 64
    for name in ("model.zip", "policy.npz"):
        with pytest.warns(UserWarning, match="trained behind the shield, can never close"):
            make_controller(f"run/{name}", gym.make("GenSyncThreePmu-v0", spoofed_pmus=3))


@pytest.mark.slow
def test_one_policy_learns_on_several_machines(gensync):
    command = (*SAC, "--machines", "gas, hydro", "--filter", "certificate")
    gensync(*command, "--steps", 640)
    gensync(*command, "--steps", 1280, "--resume")
    assert record()["settings"]["machines"] == ["gas", "hydro"]
    envs = gym.make_vec("GenSyncField-v0", 4, machine="steam")
    observations, _ = envs.reset(seed=0)
    model, export = (make_controller(f"run/{name}", envs) for name in ("model.zip", "policy.npz"))
    np.testing.assert_allclose(
        *(each.predict(observations)[0] for each in (model, export)), 0, 1e-5
    )
    assert "another machines" in gensync(*command, "--machines", "gas", "--resume", fails=True)


def test_a_model_that_was_trained_behind_the_shield_is_scored_behind_it():
    fields = {"start_slip_rad_s": (-1, 1), "horizon_s": 20}
    scored = {}
    for shield in (False, True):
        model = sb3.PPO("MlpPolicy", gym.make("GenSyncThreePmu-v0", shield=shield), seed=0)
        model.policy.action_net.bias.data[1] = 5.0
        scored[shield] = evaluate(model, "GenSyncThreePmu-v0", episodes=60, **fields).episodes
    assert set(scored[True]["outcome"]) == {"safe", "open"}
    assert (scored[False]["outcome"] == "unsafe").mean() > 0.8
    in_env = evaluate(model, "GenSyncThreePmu-v0", episodes=60, shield=True, **fields).episodes
    assert in_env["return"].tolist() == scored[True]["return"].tolist()
    with pytest.raises(RuntimeError, match="add shield=True"):
        evaluate(model, "GenSyncThreePmu-v0", episodes=2, wrappers=lambda env: env)


@pytest.mark.parametrize("kind", ["none", "bank"])
def test_a_model_for_one_pmu_runs_with_three(kind):
    model = sb3.PPO("MlpPolicy", gym_gensync.FilteredObservation(gym.make("GenSync-v0"), kind))
    one, three = (
        evaluate(model, episodes=4, horizon_s=2, pmus=pmus, spoofed_pmus=pmus) for pmus in (1, 3)
    )
    assert one.episodes["return"].tolist() == pytest.approx(three.episodes["return"].tolist())


@pytest.mark.slow
def test_an_interrupted_run_goes_on_from_its_checkpoint(tmp_path):
    from gym_gensync.learning.settings import TrainingSettings
    from gym_gensync.learning.training import train

    def interrupt(done, total, point):
        if point:
            raise KeyboardInterrupt

    settings = TrainingSettings(steps=3 * 16384, checkpoints=3, validation_episodes=2)
    with pytest.raises(KeyboardInterrupt):
        train(Scenario(horizon_s=5), settings, tmp_path, report=interrupt)
    curve = train(Scenario(horizon_s=5), settings, tmp_path, resume=True)["curve"]
    assert [point["steps"] for point in curve] == [16384, 2 * 16384, 3 * 16384]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--algorithm", "a2c"), "algorithm"),
        (("--algorithm", "sac", "--set", "actions=discrete"), "needs continuous actions"),
        (("--steps", 0), "steps"),
        (("--resume",), "resume"),
        (("--machines", "gas,coal"), "unknown kind 'coal'"),
        (("--machines", "gas", "--env", "GenSync-v0"), "machine"),
    ],
)
def test_a_mistake_names_its_cause(gensync, arguments, cause):
    assert cause in gensync("train", *arguments, fails=True)


def test_a_zip_from_another_env_is_refused(tmp_path):
    sb3.PPO("MlpPolicy", "Pendulum-v1").save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="trained on another env"):
        make_controller(tmp_path / "model.zip", Scenario())


@pytest.mark.parametrize(("algorithm", "options"), [("PPO", {"n_steps": 16}), ("SAC", {})])
def test_a_zip_keeps_its_normalisation(tmp_path, algorithm, options):
    env = sb3.common.vec_env.VecNormalize(gym_gensync.GenSyncVecEnv(num_envs=4))
    model = getattr(sb3, algorithm)("MlpPolicy", env, seed=0, **options).learn(64)
    model.save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="trained under VecNormalize"):
        make_controller(tmp_path / "model.zip", env)
    env.training = False
    env.save(tmp_path / "vecnormalize.pkl")
    expected, _ = model.predict(env.reset(), deterministic=True)
    actions, _ = make_controller(tmp_path / "model.zip", env).predict(env.get_original_obs())
    np.testing.assert_allclose(actions, expected, atol=1e-6)


@pytest.mark.parametrize("name", ["robust", "ppo", "oracle"])
def test_our_controllers_go_into_evaluate_policy(name):
    from stable_baselines3.common.evaluation import evaluate_policy

    env = gym_gensync.GenSyncVecEnv(num_envs=6, seed=11)
    returns, _ = evaluate_policy(
        make_controller(name, env), env, 6, return_episode_rewards=True, warn=False
    )
    ours = evaluate(name, episodes=6, seed=11).episodes["return"]
    assert sorted(returns) == pytest.approx(sorted(ours), abs=1e-4)


def test_a_live_model_goes_into_our_evaluation():
    model = sb3.PPO("MlpPolicy", gym.make("GenSync-v0"), seed=0)
    model.policy.action_net.bias.data[1] = 5.0
    assert rates(evaluate({"rash": model}, episodes=5), "rash")["unsafe"] == 1


SAC = ("train", "--algorithm", "sac", "--checkpoints", 1, *BRIEF)


def logged_steps():
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    events = EventAccumulator("run/tensorboard").Reload()
    return [point.step for point in events.Scalars("validation/return")]


def contents():
    return {file: file.read_bytes() for file in Path("run").rglob("*") if file.is_file()}


@pytest.mark.slow
def test_overwriting_leaves_nothing_of_the_old_run(gensync):
    gensync(*SAC, "--steps", 128)
    gensync("train", "--checkpoints", 1, "--steps", 1, *BRIEF, "--overwrite")
    kept = {"checkpoint.zip", "model.zip", "policy.npz", "run.json", "tensorboard"}
    assert {file.name for file in Path("run").iterdir()} == kept
    assert logged_steps() == [1024]


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["--overwrite", "--resume"])
def test_a_checkpoint_that_fails_leaves_the_run_as_it_was(gensync, monkeypatch, flag):
    def full(*_):
        raise OSError("no space left")

    gensync(*SAC, "--steps", 64)
    before = contents()
    with monkeypatch.context() as patch:
        patch.setattr(sb3.SAC, "save_replay_buffer", full)
        assert "no space" in gensync(*SAC, "--steps", 128, flag, fails=True)
    assert before.items() <= contents().items()
    gensync(*SAC, "--steps", 192, "--resume")
    assert logged_steps() == [point["steps"] for point in record()["curve"]] == [64, 192]


@pytest.mark.slow
@pytest.mark.parametrize("by_the_release", [False, True])
def test_a_longer_run_keeps_its_place_in_the_curriculum(gensync, monkeypatch, by_the_release):
    def noting(env):
        sizes.append(env.scenario.spoof.size_rad[1] / (0.25 * np.pi))
        return step(env)

    sizes, step = [], gym_gensync.GenSyncVecEnv.step_wait
    monkeypatch.setattr(gym_gensync.GenSyncVecEnv, "step_wait", noting)
    gensync(*SAC, "--env", "GenSync-v0", "--steps", 640)
    if by_the_release:
        older = {key: value for key, value in record().items() if key != "curriculum_steps"}
        Path("run/run.json").write_text(json.dumps(older))
    for steps in (1280, 1920):
        gensync(*SAC, "--env", "GenSync-v0", "--steps", steps, "--resume")
    assert sizes == pytest.approx([0, 0, 0, 0, 0.25, 0.5, 0.75] + [1] * 23)


def test_a_folder_takes_one_training_run_at_a_time(gensync):
    with claimed(Path("run"), [], overwrite=False):
        assert "another run is writing" in gensync(*SAC, "--overwrite", fails=True)
