"""Functions, torch modules and discrete or privileged policies as controllers."""

import functools
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gym_gensync
from gym_gensync import BatchController, Scenario, make_controller
from gym_gensync.evaluation.rollout import VALIDATION_SEED, ControllerError

GAINS = np.array([[-0.5, 0], [0, 0.6], [0, 0], [0, 0], [-0.1, 0], *[[0, 0]] * 3], np.float32)


def scored(controller, env_id="GenSync-v0", **arguments):
    return gym_gensync.evaluate(
        {"it": controller}, env_id, **{"episodes": 9, "horizon_s": 2} | arguments
    )


def returns(controller, *env_id, **arguments):
    return scored(controller, *env_id, **arguments).episodes["return"].to_numpy()


def by_hand(policy, env_id="GenSync-v0", **fields):
    """The returns of ``policy(observation, state)`` in a plain loop."""
    env, totals = gym.make(env_id, horizon_s=2, **fields), np.zeros(9)
    for seed in range(9):
        observation, state, ended = env.reset(seed=seed)[0], None, False
        while not ended:
            action, state = policy(observation, state)
            observation, reward, terminated, truncated, _ = env.step(action)
            totals[seed], ended = totals[seed] + reward, terminated or truncated
    return pytest.approx(totals, abs=1e-4)


def linear(observation, state):
    return observation[:8] @ GAINS, None


def integrating(observations, total):
    total = 0.9 * (0 if total is None else total) + observations[..., :8] @ GAINS
    return 0.2 * total, total


class Callable:
    def __call__(self, x):
        return x @ GAINS


@pytest.mark.parametrize("env_id", ["GenSync-v0", "GenSyncThreePmu-v0"])
@pytest.mark.parametrize(
    "policy",
    [
        lambda observations: observations @ GAINS,
        lambda o: (-0.5 * o[0] - 0.1 * o[4], 0.6 * o[1]),
        lambda x: np.column_stack([-0.5 * x[:, 0] - 0.1 * x[:, 4], 0.6 * x[:, 1]]),
        lambda x: x.reshape(1, 8) @ GAINS,
        lambda x, scale=1.0: scale * x @ GAINS,
        lambda x, mask=None: x @ GAINS,
        lambda nominal: lambda x: x @ GAINS,
        functools.partial(lambda gains, x: x @ gains, GAINS),
        Callable(),
        Callable,
    ],
)
def test_a_function_in_any_form_scores_as_in_a_plain_loop(policy, env_id):
    assert returns(policy, env_id) == by_hand(linear, env_id)


@pytest.mark.parametrize("policy", [integrating, lambda o, s: integrating(o.reshape(8), s)])
def test_so_does_one_with_a_state(policy):
    assert returns(policy) == by_hand(integrating)


@given(st.lists(st.lists(st.booleans(), min_size=3, max_size=3), min_size=1, max_size=8))
def test_a_state_starts_afresh_in_just_the_rows_that_start(starts):
    def counting(observations, count):
        count = 1 + (count or 0)
        return np.full((len(observations), 2), count / 10), count

    controller, state, counts = make_controller(counting, Scenario()), None, np.zeros(3)
    for start in starts:
        actions, state = controller.predict(np.tile([0.0, 1.0], (3, 4)), state, start)
        counts = np.where(start, 1, counts + 1)
        assert actions[:, 0] == pytest.approx(counts / 10)


def test_a_function_that_builds_a_controller_still_does():
    def build(design):
        return make_controller("autosync", Scenario(noise_std_rad=design.noise_std_rad))

    for builder in (build, lambda obs_noise=0.1: make_controller("autosync", Scenario())):
        assert returns(builder) == pytest.approx(returns("autosync"))


def test_whole_numbers_are_choices_in_either_kind_of_env():
    def choose(observation):
        return 3 if observation[1] > 0.9 else 0 if observation[0] < 0 else 2

    wanted = by_hand(lambda observation, _: (choose(observation), None), actions="discrete")
    assert returns(choose) == wanted and returns(choose, actions="discrete") == wanted
    assert returns(lambda obs: np.eye(4)[choose(obs)], actions="discrete") == wanted


def test_a_torch_module_is_run_for_inference_and_left_as_it_was():
    torch = pytest.importorskip("torch")
    module = torch.nn.Sequential(torch.nn.Linear(8, 2, bias=False), torch.nn.Dropout(0.5)).double()
    module[0].weight.data = torch.tensor(GAINS.T).double()
    assert returns(module) == by_hand(linear)
    assert returns(lambda obs: torch.tensor(GAINS.T).matmul(obs.T).T) == by_hand(linear)
    assert returns(module.forward, "GenSyncTwoPmu-v0") == by_hand(linear, "GenSyncTwoPmu-v0")
    assert module.training and module[1].training
    first = scored(module).summary["controllers"]["it"]["weights_sha256"]
    assert first == scored(module.forward).summary["controllers"]["it"]["weights_sha256"]
    module[0].weight.data += 1
    assert first != scored(module).summary["controllers"]["it"]["weights_sha256"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_so_is_one_that_was_exported_or_scripted():
    torch = pytest.importorskip("torch")
    module = torch.nn.Linear(8, 2, bias=False)
    module.weight.data = torch.tensor(GAINS.T)
    exported = torch.export.export(module, (torch.zeros(1, 8),)).module()
    assert returns(exported) == by_hand(linear)
    assert returns(torch.jit.script(module)) == by_hand(linear)


def test_a_recurrent_module():
    torch = pytest.importorskip("torch")

    class Recurrent(torch.nn.LSTM):
        def forward(self, observations, memory=None):
            outputs, memory = super().forward(observations[None], memory)
            return outputs[0], memory

    def one(observation, memory):
        actions, memory = module(torch.tensor(observation)[None], memory)
        return actions[0].detach().numpy(), memory

    torch.manual_seed(0)
    module = Recurrent(8, 2)
    assert returns(module) == by_hand(one)
    (bare := torch.nn.LSTM(8, 2)).load_state_dict(module.state_dict())
    with pytest.warns(UserWarning, match="mixes the rows"):  # It takes the batch for a sequence.
        assert returns(bare) == by_hand(one)


def test_a_filter_the_shield_and_wrappers_can_be_named():
    def from_estimate(observations):
        return observations[..., 8:10] @ GAINS[:2]

    behind = returns(from_estimate, wrappers=gym_gensync.VectorFilteredObservation)
    assert returns(make_controller(from_estimate, Scenario(), filter="estimate")) == pytest.approx(
        behind
    )
    three = gym.make("GenSyncThreePmu-v0")
    rash = [make_controller(lambda obs: [0, 1], three, shield=shield) for shield in (False, True)]
    assert [set(scored(each, "GenSyncThreePmu-v0").episodes["outcome"]) for each in rash] == [
        {"unsafe"},
        {"open"},
    ]


def test_a_function_in_a_file_enters_the_benchmark(gensync):
    Path("mine.py").write_text("def policy(observations):\n    return [0.0, 1.0]\n")
    assert "mine.py:policy" in gensync(
        "benchmark", "--controller", "mine.py:policy", "--episodes", 1
    )
    assert set(pd.read_csv("benchmark/episodes.csv")["outcome"]) == {"unsafe"}


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (lambda obs: obs[..., :3], r"shape \(3,\) for an observation. An action is 2 numbers"),
        (lambda obs: obs[..., :4], "A score for each choice needs actions='discrete'"),
        (lambda obs: (obs[..., :2], obs[..., 0]), "returned 2 things"),
        (lambda obs: None, "returned NoneType"),
        (lambda obs: np.inf * obs[..., :2], "not finite"),
        (lambda obs: 7, r"one of 0 \(raise\)"),
        (lambda obs: obs @ np.zeros((9, 2)), "observations of 8 entries.*mismatch"),
        (lambda obs, state: obs[..., :2], "must return a pair"),
        (lambda design: design.nothing, "builds no controller.*nothing.*no policy either"),
    ],
)
def test_a_function_that_is_no_policy_is_refused(policy, cause):
    with pytest.raises(ControllerError, match=f"failed to load.*{cause}"):
        scored(policy)


def test_a_memory_of_its_own_draws_a_warning():
    calls = []
    with pytest.warns(UserWarning, match="keeps a memory that cannot be reset"):
        scored(lambda obs: calls.append(0) or [1 / len(calls), 0])


def test_a_function_of_one_observation_that_would_mix_a_batch_is_played_alone():
    def scaled(observation):
        return observation[..., :2] / np.abs(observation).max()

    with pytest.warns(UserWarning, match="mixes the rows"):
        assert returns(scaled) == by_hand(lambda observation, _: (scaled(observation), None))


class Teacher(BatchController):
    observation_names = ("true_phase_error_sin", "true_slip_rad_s")

    def act(self, observations, state, starts):
        return -0.1 * observations, state


class Unknown:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return 0 * observation[:, :2], None


def test_whatever_is_given_the_truth_is_marked():
    marked = {"teacher": Teacher, "unknown": Unknown(), "function": lambda obs: obs[:, -2:]}
    blind = {name: name for name in ("robust", "ppo-shielded", "certified", "random")}
    blind |= {"narrow": lambda obs: obs @ GAINS}
    arguments = {"env_id": "GenSyncThreePmu-v0", "episodes": 3, "horizon_s": 1}
    wrappers = {"wrapped": lambda envs: envs}
    given_truth = gym_gensync.evaluate(
        marked | blind | {"wrapped": "paper"}, observe="state", wrappers=wrappers, **arguments
    )
    figures = given_truth.summary["controllers"]
    assert {name for name in figures if figures[name]["reads_truth"]} == {*marked, "wrapped"}
    rows = given_truth.episodes.query("controller in @blind").reset_index(drop=True)
    pd.testing.assert_frame_equal(rows, gym_gensync.evaluate(blind, **arguments).episodes)
    with pytest.raises(ControllerError, match="no entry 'true_phase_error_sin'"):
        scored(Teacher)


@pytest.mark.parametrize(
    ("controller", "env_id", "fields"),
    [
        ("autosync", "GenSyncClean-v0", {}),
        ("ppo-shielded", "GenSyncThreePmu-v0", {"shield": True}),
        ("certified", "GenSyncField-v0", {}),
    ],
)
def test_continuous_controllers_close_safely_with_discrete_actions(controller, env_id, fields):
    arguments = {"episodes": 40, "horizon_s": 120, "seed": VALIDATION_SEED, "actions": "discrete"}
    assert scored(controller, env_id, **arguments, **fields).episodes["is_success"].mean() >= 0.95


@given(st.floats(-1, 1))
def test_the_pulses_have_the_mean_of_the_action(push):
    controller = make_controller(lambda obs: [push, 0.0], Scenario(actions="discrete"))
    state, total = None, 0
    for _ in range(20):
        choice, state = controller.predict([0, 1, 0, 0, 0, 1, 0, 0], state)
        total += (1, 0, -1)[choice]
    assert total == pytest.approx(20 * push, abs=0.501)
