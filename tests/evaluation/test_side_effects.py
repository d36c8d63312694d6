"""Evaluating changes nothing outside it, and nothing outside it changes the score."""

import functools
import logging
import pickle
import random
import threading

import gymnasium as gym
import numba
import numpy as np
import pandas as pd
import pytest
from gym_gensync.controllers.autosync import AutoSynchronizer
from gym_gensync.controllers.oracle import Oracle
from helpers import rates

from gym_gensync import BatchController, Nominal, Scenario, evaluate, make_controller


def global_states():
    return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002


class Gambler(BatchController):
    def act(self, observations, state, starts):
        return np.random.uniform(-1, random.random(), (len(observations), 2)), None  # noqa: NPY002


class Tiring:
    """Its push weakens with every call that it has ever had."""

    def __init__(self):
        self.calls, self.lock = np.zeros(1), threading.Lock()

    def predict(self, observations, state=None, **_):
        with self.lock:
            self.calls += 1
        return np.tile([1 / self.calls[0], 0], (len(observations), 1)), None


class Forwarding:
    def __init__(self, inner):
        self.inner = inner

    def __getattr__(self, name):
        return getattr(self.inner, name)


class Delegating:
    """It does not say that it reads the truth."""

    def __init__(self, inner):
        self.inner = inner

    def predict(self, *arguments, **keywords):
        return self.inner.predict(*arguments, **keywords)


@pytest.mark.slow
def test_the_global_generators_neither_change_nor_count(tmp_path):
    before = global_states()
    first = evaluate(Gambler, episodes=5, out=tmp_path).episodes
    assert global_states() == before
    np.random.random(), random.random()  # noqa: NPY002
    pd.testing.assert_frame_equal(evaluate(Gambler, episodes=5).episodes, first)


@pytest.mark.slow
@pytest.mark.parametrize("given", ["object", "zip", "forwarding", "factory"])
def test_training_goes_on_as_if_there_had_been_no_evaluation(given, empty_folder):
    from models import native, scored, trained, vec_env

    def weights(evaluating):
        model = trained(env := vec_env.VecNormalize(native()))
        if evaluating:
            model.save("model.zip")
            env.save("vecnormalize.pkl")
            forms = {"object": model, "zip": "model.zip", "forwarding": Forwarding(model)}
            scored(forms.get(given, lambda: model))
            make_controller("model.zip", env)
        return model.learn(64).policy.parameters_to_vector()

    np.testing.assert_array_equal(weights(True), weights(False))


@pytest.mark.parametrize("wrap", [lambda inner: inner, Forwarding, Delegating])
def test_an_object_starts_each_shard_afresh_and_is_left_as_it_was(wrap):
    controller = Tiring()
    efforts = evaluate(wrap(controller), episodes=1001, horizon_s=0.3).episodes[
        "governor_effort_pu_s"
    ]
    assert efforts.to_numpy() == pytest.approx(0.1 * (1 + 1 / 2 + 1 / 3))
    assert controller.calls == 0


@pytest.mark.parametrize(
    "part",
    [
        numba.njit(lambda x: x),
        functools.cache(lambda: 1),
        logging.getLogger(),
        iter(x for x in [1]),
    ],
)
def test_an_object_may_hold_code_and_things_that_cannot_be_copied(part):
    controller = Tiring()
    controller.part = part
    assert rates(evaluate(controller, episodes=1, horizon_s=0.1), "Tiring")["open"] == 1


def test_an_object_that_cannot_go_to_workers_says_what_can():
    with pytest.raises(ValueError, match=r"cannot be sent to workers.*lock.*pass a path"):
        evaluate(Tiring(), episodes=1, workers=2)


def declaring(nominal, truth):
    return Delegating(Oracle(nominal, truth))


declaring.reads_truth = True


@pytest.mark.parametrize(
    "build",
    [
        lambda envs: make_controller("oracle", envs),
        lambda envs: make_controller("oracle", gym.make("GenSyncClean-v0")),
        lambda envs: Delegating(make_controller("oracle", envs)),
        lambda envs: Delegating(Oracle(Nominal.of(Scenario()), lambda: envs.batch.truth())),
        lambda envs: functools.partial(Oracle, truth=envs.batch.truth),
        lambda envs: declaring,
    ],
)
def test_whatever_reads_the_truth_reads_the_evaluations_and_is_marked(build):
    envs = gym.make_vec("GenSync-v0", 8)
    envs.reset(seed=77)
    result = evaluate({"mine": build(envs), "oracle": "oracle"}, episodes=8)
    mine, oracle = result.episodes["return"].to_numpy().reshape(2, 8)
    np.testing.assert_array_equal(mine, oracle)
    assert result.summary["controllers"]["mine"]["reads_truth"] is True


def test_the_truth_of_a_controllers_own_simulation_is_its_own_affair():
    class Simulating(AutoSynchronizer):
        def act(self, observations, state, starts):
            if state is None:
                own = gym.make("GenSync-v0")
                own.reset(options={"slip_rad_s": 0.25})
                assert own.batch.truth().slip_rad_s == pytest.approx([0.25])
            return super().act(observations, state, starts)[0], 0

    result = evaluate(Simulating, "GenSyncClean-v0", episodes=3)
    assert rates(result, "Simulating")["safe"] == 1
    assert result.summary["controllers"]["Simulating"]["reads_truth"] is False
