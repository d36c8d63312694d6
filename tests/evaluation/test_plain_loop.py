"""A score is what the plain loop gives, or else a warning or a refusal names the cause."""

import ctypes
import json
import warnings
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.wrappers.vector import TransformObservation
from helpers import stop_after
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from parts import CANNOT_FORGET, ENV, FORMS, Law, Parts, Predicting, by_hand

import gym_gensync
from gym_gensync import Scenario, Suite, evaluate, make_controller, run_suite
from gym_gensync.evaluation import job
from gym_gensync.evaluation.rollout import ControllerError

pytestmark = pytest.mark.usefixtures("empty_folder")


def scored(controller, episodes=12, **arguments):
    """The rows, what the summary says of the controller, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = evaluate({"it": controller}, episodes=episodes, **ENV | arguments)
    rows = list(zip(result.episodes["outcome"], result.episodes["return"], strict=True))
    said = " ".join(str(own.message) for own in caught if own.category is UserWarning)
    return rows, result.summary["controllers"]["it"], said


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=8, suppress_health_check=list(HealthCheck))
@example(Parts())
@example(Parts(memory="dwell"))
@example(Parts(mixing="norm", window=0.012))
@example(Parts(lots="rare"))
@given(
    parts=st.builds(
        Parts,
        st.sampled_from(["", "smooth", "dwell"]),
        st.sampled_from(["", "mean", "any", "all", "norm"]),
        st.sampled_from(["", "", "", "global", "own", "rare", "unseeded"]),
        st.sampled_from([0.1, 0.012]),
    )
)
def test_any_policy_gets_the_plain_loops_rows_or_a_warning_with_the_cause(form, parts):
    rows, described, said = scored(FORMS[form](parts))
    if parts.lots == "unseeded" or (parts.memory and form in CANNOT_FORGET and "repeat" in said):
        assert "memory that cannot be reset" in said and "cannot be seeded" in said
    elif parts.lots:
        assert "random" in said and described["is_random"]
        assert rows == scored(FORMS[form](parts))[0]
    else:
        assert rows == by_hand(parts, 12) and not described["is_random"]
        assert not said or (described["serial"] and (parts.memory or parts.mixing))


def test_a_rule_that_fires_in_few_of_many_episodes_is_checked_where_it_does():
    parts = Parts(mixing="all", window=0.003)
    rows, described, said = scored(Law(parts), 150)
    assert rows == by_hand(parts, 150) and 0 < described["safe"]["count"] < 15
    assert "mixes the rows" in said


@pytest.mark.parametrize("form", ["function", "object", "batch controller", "module"])
def test_a_policy_that_behaves_stays_in_its_batch_unless_serial_is_asked(form):
    rows, described, said = scored(FORMS[form](Parts()))
    assert (described["serial"], described["is_random"], said) == (None, False, "")
    alone, described, said = scored(FORMS[form](Parts()), serial=True)
    assert (alone, described["serial"], said) == (rows, "it was asked to be serial", "")


def test_rounding_that_tips_one_choice_is_not_taken_for_mixing():
    def tipped(observations, step):
        actions, step = Law(Parts())(observations), (step or 0) + 1
        if step == 30 and observations.ndim == 2:
            actions[0, 0] = -np.sign(actions[0, 0])
        return actions, step

    assert scored(tipped)[1]["serial"] is None


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_what_the_first_shard_finds_holds_for_all(workers, monkeypatch):
    monkeypatch.setattr(job, "SHARD_EPISODES", 4)
    monkeypatch.syspath_prepend(Path(__file__).parents[1])
    parts = Parts(mixing="any")
    assert scored(Predicting(parts), 16, workers=workers)[0] == by_hand(parts, 16)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "env_id"),
    [
        ("paper autosync robust ppo ppo-filtered oracle", "GenSync-v0"),
        ("median certified ppo-shielded", "GenSyncThreePmu-v0"),
        ("pulse relay certified ppo-field", "GenSyncField-v0"),
        ("probing", "GenSyncChallenge/Blind-v0"),
        *(
            ("expert learned", f"GenSyncChallenge/{task}-v0")
            for task in ("Deadline", "Spoof", "Liar", "Swing", "Machine", "Blind")
        ),
    ],
)
def test_our_own_controllers_which_go_unchecked_give_the_plain_loops_rows(names, env_id):
    brief = {"episodes": 4, "seed": 2**40} | ({} if "/" in env_id else {"horizon_s": 20})
    batch, plain = (evaluate(names.split(), env_id, serial=own, **brief) for own in (False, True))
    pd.testing.assert_frame_equal(batch.episodes, plain.episodes, atol=1e-6)


LOG = []


class Relay:
    """It stands for code in C, whose memory is one for the whole process."""

    law = Law(Parts(memory="smooth"))

    def __init__(self):
        self.handle = ctypes.pointer(ctypes.c_int())
        LOG.append("open")

    def reset(self):
        LOG.append("reset")
        self.law.forget()

    def close(self):
        LOG.append("close")

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        if episode_start[0]:
            LOG.append(f"start {len(observation)}")
        return self.law(observation), None


@pytest.mark.parametrize("is_object", [False, True])
def test_a_controller_is_reset_before_each_episode_and_closed_at_the_end(is_object):
    LOG.clear()
    rows, described, said = scored(Relay() if is_object else Relay, out="out")
    assert rows == by_hand(Relay.law.parts, 12)
    assert (described["serial"], said) == ("it has a reset method", "")
    starts = [place for place, event in enumerate(LOG) if event.startswith("start")]
    assert {(LOG[place - 1], LOG[place]) for place in starts} == {("reset", "start 1")}
    lives = [event for event in LOG if event in ("open", "close")]
    assert lives == ["open", "close"] * (1 if is_object else len(lives) // 2) and LOG[-1] == "close"


def test_it_is_closed_after_a_failure_too_and_a_closing_rule_is_not_called():
    class Failing(Relay):
        def predict(self, *_, **__):
            raise OSError("the relay is gone")

    class WithRule(Predicting):
        def close(self, gap):
            raise AssertionError

    for controller in (Failing, Failing()):
        LOG.clear()
        with pytest.raises(ControllerError, match="the relay is gone"):
            scored(controller)
        assert LOG[-1] == "close"
    assert scored(WithRule(Parts()))[0] == by_hand(Parts(), 12)


def test_a_reset_that_leaves_some_memory_draws_the_warning():
    act = FORMS["function"](Parts(memory="smooth"))
    act.reset = lambda: None
    assert "memory that cannot be reset" in scored(act)[2]


def test_a_memory_that_only_the_first_batch_ever_shows_draws_it_too():
    calls = []

    def warming_up(observations):
        calls.append(0)
        return Law(Parts())(observations) * [len(calls) < 60 or len(calls) > 90, 1]

    assert "memory that cannot be reset" in scored(warming_up)[2]


def test_one_that_a_batch_has_left_unusable_is_refused_with_that_cause():
    dwelt = [0]

    def dwelling(observations):
        push, near = Law(Parts())(observations).T
        dwelt[0] = (dwelt[0] + 1) * near
        return np.stack([push, dwelt[0] >= 3], axis=-1)

    with pytest.raises(ControllerError, match="may keep a memory of that: give it a reset"):
        scored(dwelling)


def test_dropout_that_is_left_on_is_random_and_still_reproducible():
    torch = pytest.importorskip("torch")
    net = torch.nn.Sequential(torch.nn.Linear(8, 8), torch.nn.Dropout(0.2), torch.nn.Linear(8, 2))
    rows, described, said = scored(lambda obs: net(obs), 3, horizon_s=1)
    assert described["is_random"] and "dropout" in said
    assert rows[:2] == scored(lambda obs: net(obs), 2, horizon_s=1)[0]
    assert scored(net, 3, horizon_s=1)[2] == ""


def test_a_generator_of_its_own_gets_a_seed_for_each_episode_and_is_left_as_it_was():
    generator = np.random.default_rng(1)
    rows, described, _ = scored(lambda obs: [0, generator.random() < 0.05], 30)
    assert described["is_random"] and generator.random() == np.random.default_rng(1).random()
    assert rows == scored(lambda obs: [0, generator.random() < 0.05], 30)[0]


@pytest.mark.slow
def test_a_random_policy_is_marked_in_every_output(gensync):
    Path("mine.py").write_text("import random\ndef act(obs):\n    return [random.random(), 0]\n")
    mine = ("--controller", "mine.py:act")
    for command, more in (("evaluate", "--set=horizon_s=1"), ("challenge", "--task=Deadline")):
        both = (*mine, "--controller", "autosync")
        printed = gensync(command, *both, more, "--episodes", 2, "--out", command)
        for text in (printed, Path(command, "report.html").read_text("utf-8")):
            assert "mine.py:act†" in text and "† acts at random" in text and "autosync†" not in text
        described = json.loads(Path(command, "summary.json").read_text())["controllers"]
        assert [own["is_random"] for own in described.values()] == [True, False]
        marks = pd.read_csv(f"{command}/episodes.csv").groupby("controller")["is_random"].mean()
        assert marks.to_dict() == {"autosync": 0, "mine.py:act": 1}
    assert "(acts at random)" in gensync("run", *mine, "--set=horizon_s=1")


def test_our_own_random_controller_is_marked_with_no_warning():
    _, described, said = scored("random")
    assert (described["is_random"], described["serial"], said) == (True, None, "")


def two_cases():
    cases = {name: {"spoof": size, "horizon_s": 2} for name, size in (("calm", 0), ("wild", 3))}
    return Suite("Two", 1, cases, lambda episodes, summary: [{"controller": "it"}], episodes=6)


def only_when_spoofed(change):
    def act(observations):
        push = -np.tanh(observations[..., 4])
        return np.stack([np.where(observations[..., 3] > 2, change(push), push), 0 * push], axis=-1)

    return {"it": act}


def test_every_case_of_a_suite_is_checked():
    with pytest.warns(UserWarning, match="mixes the rows"):
        found = run_suite(two_cases(), only_when_spoofed(np.mean))
    plain = run_suite(two_cases(), only_when_spoofed(lambda push: push), serial=True)
    pd.testing.assert_frame_equal(found.episodes, plain.episodes)


def test_a_resumed_suite_replays_every_case_that_it_keeps():
    with pytest.raises(KeyboardInterrupt):
        run_suite(two_cases(), only_when_spoofed(abs), out="out", progress=stop_after(12))
    with pytest.raises(FileExistsError, match="acted otherwise"):
        run_suite(two_cases(), only_when_spoofed(np.sign), out="out")


def test_kept_batches_are_played_again_when_serial_is_asked(monkeypatch):
    monkeypatch.setattr(job, "SHARD_EPISODES", 4)
    with pytest.raises(KeyboardInterrupt):
        scored("autosync", out="out", progress=stop_after(8))
    done = []
    with pytest.raises(KeyboardInterrupt):
        scored(
            "autosync",
            out="out",
            serial=True,
            progress=lambda n, _: done.append(n) or stop_after(4)(n, 0),
        )
    assert done == [0, 4]


def test_outside_an_evaluation_a_function_gets_a_batch_only_on_request():
    law, batch = Law(Parts(mixing="mean")), np.eye(8)[[0, 1, 4]] * 0.1
    apart = make_controller(law, Scenario()).predict(batch)[0]
    together = make_controller(law, Scenario(), batched=True).predict(batch)[0]
    assert apart == pytest.approx(np.clip([law(row) for row in batch], -1, 1))
    assert together == pytest.approx(np.clip(law(batch), -1, 1)) and (apart != together).any()


def test_whatever_takes_an_action_mask_is_refused_by_name():
    contrib = pytest.importorskip("sb3_contrib")
    env = gym_gensync.GenSyncVecEnv(actions="discrete")
    model = contrib.MaskablePPO("MlpPolicy", env, n_steps=64)
    model.save("masked.zip")
    for masked in (
        model,
        model.policy,
        "masked.zip",
        model.predict,
        lambda obs, action_mask=None: 0,
    ):
        with pytest.raises(ControllerError, match="takes action_mask"):
            scored(masked, actions="discrete")
    with pytest.raises(ControllerError, match="MaskablePPO"):
        scored(model, actions="discrete", wrappers=lambda envs: envs)
    assert make_controller(model, env) is model


@pytest.mark.slow
@pytest.mark.parametrize("part", ["mixing", "memory", "lots"])
@pytest.mark.parametrize("form", ["model", "zip", "wrappers"])
def test_the_parts_are_found_in_a_models_layers_and_in_its_wrappers(form, part):
    sb3, torch = pytest.importorskip("stable_baselines3"), pytest.importorskip("torch")

    class Layer(sb3.common.torch_layers.FlattenExtractor):
        last = 0

        def forward(self, seen):
            seen, self.last = seen + (self.last if part == "memory" else 0), seen.mean(0)
            return seen + {"mixing": self.last, "lots": torch.rand(seen.shape)}.get(part, 0)

    def wrap(envs):
        layer = Layer(envs.single_observation_space)
        return TransformObservation(envs, lambda seen: layer(torch.tensor(seen)).numpy())

    layers = {} if form == "wrappers" else {"features_extractor_class": Layer}
    model = sb3.PPO("MlpPolicy", "GenSync-v0", seed=0, policy_kwargs=layers | {"net_arch": []})
    model.policy.action_net.weight.data[0] = 0.05
    model.save("model.zip")
    brief = {"episodes": 3, "horizon_s": 1, "wrappers": wrap if form == "wrappers" else None}
    rows, _, said = scored("model.zip" if form == "zip" else model, **brief)
    assert ("acts at random" if part == "lots" else "mixes the rows") in said
    assert rows == scored(model, serial=True, **brief)[0]


@pytest.mark.parametrize("model", [object(), SimpleNamespace(predict=lambda obs, action_masks: 0)])
def test_a_controller_may_hold_any_model_and_work_out_its_mask(model):
    (controller := Predicting(Parts())).model = model
    assert scored(controller, 2)[0] == by_hand(Parts(), 2)
    (env := gym.make("GenSyncAttacker-v0", controller=controller)).reset(seed=0)
    assert env.step([0])[4]["time_s"] == pytest.approx(0.1)


def test_a_function_is_only_ever_given_an_observation_that_could_occur():
    def strict(obs):
        assert np.hypot(obs[0], obs[1]) == pytest.approx(1)
        assert obs[5] in (0, 1) and obs[6] in (0, 0.5, 1)
        return Law(Parts())(obs)

    assert scored(strict, 2)[0] == by_hand(Parts(), 2)
