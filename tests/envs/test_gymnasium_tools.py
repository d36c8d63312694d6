"""What other libraries expect of an env: its spec, its errors, and Gymnasium's own wrappers."""

import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from helpers import HOLD, assert_same, drifter, widened

import gym_gensync as gg
from gym_gensync.scenario.files import differing_fields


def rebuilt(env, make=gym.make):
    return make(EnvSpec.from_json(env.spec.to_json()))


def test_the_spec_of_every_id_survives_json(make):
    env = make(spoof=gg.RandomSpoof(), spoofed_pmus=1)
    again = rebuilt(env)
    assert type(again) is type(env) and again.spec.id == env.spec.id
    assert differing_fields(again.scenario, env.scenario) == []
    assert_same(*((each.reset(seed=4), each.step(widened(env, HOLD))) for each in (env, again)))


@pytest.mark.parametrize(
    "fields",
    [
        *(
            {"load": shape()}
            for shape in (gg.OscillatingLoad, gg.StepLoad, gg.TriangleLoad, gg.SineLoad)
        ),
        {"spoof": gg.RandomSpoof(onset_s=(2, 10)), "info": "numeric", "actions": "discrete"},
        {"spoof": (np.array([1.0, 2.0]), np.array([0.0, 0.3])), "pmus": np.int64(2)},
        {"load": lambda t: 0.5 + 0.01 * math.sin(t), "horizon_s": 1},
        {"spoof": drifter(0.5)},
        {"told": {"load": gg.RandomLoad(swing_pu=0.01)}},
        {"follower": gg.Scenario().follower.replace(inertia_pu_s2=2.0)},
        {"scenario": gg.Scenario(latency_s=0.2), "noise_std_rad": 0.01},
        {"env_id": "GenSyncField-v0", "machine": gg.RealMachine(kind="gas"), "grid": gg.Island()},
    ],
    ids=lambda fields: "-".join(fields),
)
def test_so_does_every_shape_and_scenario(fields):
    env = gym.make("GenSync-v0", **fields)
    assert rebuilt(env).scenario == rebuilt(rebuilt(env)).scenario == env.scenario


def test_so_do_wrappers_a_vector_env_and_the_attackers():
    env = gym.make("GenSync-v0", spoof=gg.RandomSpoof(odds="ramp"), max_episode_steps=5)
    again = rebuilt(gg.FilteredObservation(env, "bank"))
    assert (again.spec.max_episode_steps, again.observation_space.shape > (8,)) == (5, True)
    envs = gym.make_vec("GenSync-v0", 3, autoreset_mode=AutoresetMode.SAME_STEP, load=gg.SineLoad())
    again = rebuilt(envs, gym.make_vec)
    assert (again.num_envs, again.autoreset_mode, again.scenario) == (
        3,
        AutoresetMode.SAME_STEP,
        envs.scenario,
    )
    in_turn = gym.make_vec("GenSync-v0", 2, "sync", load=gg.SineLoad())
    assert rebuilt(in_turn, gym.make_vec).get_attr("scenario") == (envs.scenario,) * 2
    env = gym.make(
        "GenSyncAttacker-v0", target="GenSyncTwoPmu-v0", load=gg.SineLoad(), actions="discrete"
    )
    assert (rebuilt(env).scenario, rebuilt(env).action_space) == (env.scenario, env.action_space)
    with pytest.raises(ValueError, match="controller= cannot be written as JSON"):
        gym.make("GenSyncAttacker-v0", controller=lambda obs: 0 * obs[:, :2]).spec.to_json()


def test_time_aware_observation_counts_to_the_horizon():
    env = gym.wrappers.TimeAwareObservation(
        gym.make("GenSync-v0", horizon_s=0.4), normalize_time=True
    )
    env.reset(seed=0)
    steps = [env.step(HOLD) for _ in range(4)]
    assert [(step[0][-1], step[3]) for step in steps] == [(0.25, 0), (0.5, 0), (0.75, 0), (1, 1)]
    cut = gym.wrappers.TimeAwareObservation(gym.make("GenSync-v0", max_episode_steps=7))
    assert cut.max_timesteps == 7


def test_an_env_made_from_a_spec_gains_no_time_limit():
    env = gym.make("GenSync-v0", horizon_s=1)
    for spec in (env.spec, pickle.loads(pickle.dumps(env)).spec):
        longer = gym.make(spec, horizon_s=2)
        assert longer is longer.unwrapped and spec == env.spec != longer.spec
        assert (spec.max_episode_steps, longer.spec.max_episode_steps) == (10, 20)
    env.scenario = env.scenario.replace(horizon_s=3)
    assert env.spec.max_episode_steps == 30


@pytest.mark.parametrize("kind", [ValueError, TypeError])
@pytest.mark.parametrize("maker", [gym.make, gym.make_vec])
@pytest.mark.parametrize("env_id", ["GenSync-v0", "GenSyncAttacker-v0"])
def test_an_unknown_keyword_is_both_kinds_of_error(env_id, maker, kind):
    words = (
        "unknown argument 'spof': did you mean 'spoof'.*got an unexpected keyword argument 'spof'"
    )
    with pytest.raises(kind, match=words):
        maker(env_id, spof=1)
    with pytest.raises(kind, match="unknown argument 'spof'"):
        gg.evaluate("paper", spof=1)


def test_numpy_to_torch():
    torch = pytest.importorskip("torch")
    env = gym.wrappers.NumpyToTorch(gym.make("GenSync-v0", info="numeric"))
    env.reset(seed=0)
    assert env.step(torch.ones(2))[4]["cost"] == 1
    for mode in ("NextStep", "SameStep"):
        envs = gym.make_vec("GenSync-v0", 4, info="numeric", autoreset_mode=mode)
        envs = gym.wrappers.vector.NumpyToTorch(envs)
        envs.reset(seed=0)
        info = envs.step(torch.ones(4, 2))[4]
        assert torch.equal(info.get("final_info", info)["is_unsafe"], torch.ones(4).double())


def test_call_get_attr_and_set_attr_do_as_those_of_sync_vector_env():
    ours, theirs = (gym.make_vec("GenSync-v0", 3, mode) for mode in ("vector_entry_point", "sync"))
    for name in (
        "scenario",
        "observation_names",
        "action_space",
        "observation_space",
        "render_mode",
    ):
        assert ours.get_attr(name) == ours.call(name) == theirs.get_attr(name)
    for envs in (ours, theirs):
        envs.set_attr("scenario", gg.Scenario(spoof=0.2))
    assert_same(ours.reset(seed=0), theirs.reset(seed=0))
    assert ours.call("set_spoof", 0.4) == theirs.call("set_spoof", 0.4)
    assert_same(ours.step([HOLD] * 3), theirs.step([HOLD] * 3))
    state = ours.call("get_state")[1]
    assert_same(ours.call("set_state", state), theirs.call("set_state", state))


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda envs: envs.get_attr("nothing"), "nothing"),
        (lambda envs: envs.call("reset"), "call it on the vector env"),
        (lambda envs: envs.set_attr("spoof", 0.1), "only 'scenario'"),
        (lambda envs: envs.set_attr("scenario", [gg.Scenario(), gg.Scenario(spoof=1)]), "at once"),
    ],
)
def test_what_they_cannot_do_is_refused(mistake, cause):
    with pytest.raises(AttributeError, match=cause):
        mistake(gym.make_vec("GenSync-v0", 2))
