"""``predict`` takes a shorter way for one observation, which must end where a batch's does."""

import gymnasium as gym
import numpy as np
import pytest
from gym_gensync.controllers.ppo import Ppo
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.core.registry import CPUDispatcher

from gym_gensync import OBSERVATION_NAMES, Nominal, Scenario, make_controller
from gym_gensync.network import Network
from gym_gensync.policies.policy import Policy

NOMINAL, FIELD = Nominal.of(Scenario()), "GenSyncField-v0"
COMPILED = [
    *(("GenSync-v0", name) for name in ("paper", "robust", "ppo", "ppo-filtered")),
    ("GenSyncThreePmu-v0", "certified"),
    *((FIELD, name) for name in ("certified", "certified(hold=False)", "pulse")),
]


def started(env_id, name, **fields):
    env = gym.make(env_id, **fields)
    return env, make_controller(name, env), env.reset(seed=3)[0]


@pytest.mark.parametrize(("env_id", "name"), COMPILED)
def test_it_acts_as_in_a_batch(env_id, name):
    env, controller, observation = started(env_id, name, dropout_probability=0.1, horizon_s=30)
    alone = among = None
    for _ in range(300):
        action, alone = controller.predict(observation, alone)
        actions, among = controller.predict(np.stack([observation] * 2), among)
        assert action.dtype == np.float32
        np.testing.assert_allclose(action, actions[1], rtol=0, atol=1e-6)
        observation, _, *ended, _ = env.step(action)
        if any(ended):
            observation, alone, among = env.reset()[0], None, None


@pytest.mark.parametrize(("env_id", "name"), COMPILED)
def test_it_is_one_compiled_call(env_id, name, monkeypatch):
    _, controller, observation = started(env_id, name)
    state, calls, call = controller.predict(observation)[1], [], CPUDispatcher.__call__
    monkeypatch.setattr(
        CPUDispatcher, "__call__", lambda *given: calls.append(given[0]) or call(*given)
    )
    controller.predict(observation, state)
    assert len(calls) == 1


@pytest.mark.parametrize(("env_id", "name"), COMPILED[1:])
def test_bad_input_is_refused_before_compiled_code_reads_it(env_id, name):
    _, controller, observation = started(env_id, name)
    state = controller.predict(np.stack([observation] * 2))[1]
    with pytest.raises(ValueError, match="what the last call on this batch returned"):
        controller.predict(observation, state)
    with pytest.raises(ValueError, match="must be finite"):
        controller.predict(observation + np.inf)
    with pytest.raises(ValueError, match="shape"):
        controller.predict(observation[:-1])
    with pytest.raises(ValueError, match="shape"):
        controller.act(observation[None, :5], None, np.ones(1, bool))


def network_of(generator, activations, dtype=np.float32):
    sizes = [8, *generator.integers(1, 12, len(activations) - 1), 2]
    arrays = {"input_mean": generator.normal(size=8), "input_scale": generator.uniform(0.1, 2, 8)}
    for number in range(len(activations)):
        arrays[f"layer_{number}_weight"] = generator.normal(size=sizes[number : number + 2]).T
        arrays[f"layer_{number}_bias"] = generator.normal(size=sizes[number + 1])
    arrays = {name: own.astype(dtype) for name, own in arrays.items()}
    metadata = {"inputs": OBSERVATION_NAMES[::-1], "activations": activations}
    return Network(metadata, arrays | {"input_clip": np.array(3.0)})


def assert_follows_forward(policy, observation):
    expected = policy.network.forward(observation[None, ::-1], np.empty((1, 0)))[0][0]
    np.testing.assert_allclose(policy.predict(observation)[0], expected, rtol=0, atol=1e-6)


@settings(max_examples=30, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([np.float32, np.float16]))
def test_any_network_gives_what_numpy_gives_even_after_a_change(seed, dtype):
    generator = np.random.default_rng(seed)
    policy = Policy(NOMINAL, network_of(generator, ["tanh", "relu", "none"], dtype))
    observation = (generator.normal(size=8) * 10.0 ** generator.integers(-3, 4)).astype(np.float32)
    assert_follows_forward(policy, observation)
    policy.network.arrays["layer_1_weight"] *= -2
    policy.network.arrays["layer_2_bias"] = 0.5 * policy.network.arrays["layer_2_bias"]
    assert_follows_forward(policy, observation)
    policy.network.arrays["layer_0_bias"] = np.zeros(40, dtype)
    with pytest.raises(ValueError, match=r"broadcast|mismatch"):
        policy.predict(observation)
    policy.network = network_of(generator, ["none"])
    assert_follows_forward(policy, observation)
    assert_follows_forward(Policy(NOMINAL, network_of(generator, ["tanh"] * 400)), observation)


def test_a_method_or_a_setting_that_is_replaced_takes_effect():
    class Idle(Ppo):
        def decide(self, inputs, memory, starts):
            return np.zeros((len(inputs), 2)), memory

    _, ppo, observation = started("GenSync-v0", "ppo")
    assert ppo.predict(observation)[0].all()
    ppo.decide = Idle(NOMINAL).decide
    assert not ppo.predict(observation)[0].any()
    assert not Idle(NOMINAL).predict(observation)[0].any()

    robust = make_controller("robust", gym.make("GenSync-v0"))
    in_step = np.array([0, 1, 0, 0, 0, 1, 0, 0], np.float32)
    for robust.threshold, command in ((0.0, 1), (1.0, -1)):
        assert robust.predict(in_step)[0][1] == command
