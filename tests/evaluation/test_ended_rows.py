"""A controller that acts by row is not asked about the episodes that have ended."""

import numpy as np
import pandas as pd
import pytest
from gym_gensync.controllers.autosync import AutoSynchronizer
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_gensync import BatchController, evaluate
from gym_gensync.evaluation import rollout
from gym_gensync.evaluation.rollout import VALIDATION_SEED

ASKED = []


def episodes(controller, env_id="GenSync-v0", count=40, **fields):
    return evaluate(
        {"it": controller}, env_id, episodes=count, seed=VALIDATION_SEED, **fields
    ).episodes


def with_and_without_leaving_out(controller, *arguments, **fields):
    cuts, rows_of = [], rollout.rows_of
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rollout, "rows_of", lambda *given: (cuts.append(1), rows_of(*given))[1])
        quick = episodes(controller, *arguments, **fields)
        assert cuts
        patch.setattr(rollout, "acts_by_row", lambda _: False)
        return quick, episodes(controller, *arguments, **fields)


@pytest.mark.parametrize(
    ("name", "env_id", "fields"),
    [
        ("autosync", "GenSyncStress-v0", {}),
        ("robust", "GenSyncStress-v0", {}),
        ("ppo", "GenSync-v0", {}),
        ("ppo-filtered", "GenSync-v0", {}),
        ("paper", "GenSync-v0", {"horizon_s": 80}),
        ("median", "GenSyncThreePmu-v0", {}),
        ("certified", "GenSyncTwoPmu-v0", {"shield": True, "actions": "discrete"}),
        ("ppo-shielded", "GenSyncThreePmu-v0", {}),
        ("pulse", "GenSyncField-v0", {"horizon_s": 60}),
        ("relay", "GenSyncField-v0", {"horizon_s": 60}),
        ("ppo-field", "GenSyncField-v0", {"horizon_s": 30}),
    ],
)
def test_no_result_changes(name, env_id, fields):
    quick, whole = with_and_without_leaving_out(name, env_id, **{"horizon_s": 14} | fields)
    pd.testing.assert_frame_equal(quick, whole, rtol=1e-6)


class Countdown(BatchController):
    """Closes after a number of steps that it takes from its first observation."""

    by_row = True

    def act(self, observations, state, starts):
        ASKED.append(len(observations))
        left = np.round(10 + 9 * observations[:, 0]) if state is None else self.unpack(state) - 1
        return np.column_stack([left / 20, left <= 0]), self.pack(left)

    pack = unpack = staticmethod(lambda left: left)


@settings(max_examples=8)
@given(st.integers(8, 90))
def test_each_row_keeps_its_own_state(count):
    pd.testing.assert_frame_equal(*with_and_without_leaving_out(Countdown, count=count))


class Heir(Countdown):
    pass


class InDictionary(Countdown):
    by_row = True
    pack, unpack = staticmethod(lambda left: {"left": left}), staticmethod(lambda s: s["left"])


@pytest.mark.parametrize(
    ("kind", "is_cut"), [(Countdown, True), (Heir, False), (InDictionary, False)]
)
def test_rows_are_left_out_only_on_the_class_s_own_promise_and_a_plain_state(kind, is_cut):
    ASKED.clear()
    episodes(kind)
    batches = set(ASKED) - {1}  # The checks play episodes alone.
    assert (max(batches), min(batches) < 40) == (40, is_cut)


def test_a_subclass_of_a_reference_controller_may_keep_rows_of_its_own():
    class Smoothed(AutoSynchronizer):
        last = 0.0

        def act(self, observations, state, starts):
            self.last = 0.5 * self.last + 0.5 * observations
            return super().act(self.last, state, starts)

    assert (episodes(Smoothed, "GenSyncClean-v0")["outcome"] != "open").all()


def test_a_broken_promise_costs_the_batch_and_not_the_score():
    class OneForAll(Countdown):
        by_row = True

        def act(self, observations, state, starts):
            actions, state = super().act(observations, state, starts)
            return (actions if len(actions) == 40 else actions[:1]), state

    pd.testing.assert_frame_equal(episodes(OneForAll), episodes(Countdown))


@pytest.mark.slow
def test_a_stable_baselines_model_acts_by_row_unless_it_has_code_of_the_users():
    sb3 = pytest.importorskip("stable_baselines3")

    class Own(sb3.PPO):
        def predict(self, observation, *arguments, **keywords):
            ASKED.append(len(observation))
            return super().predict(observation, *arguments, **keywords)

    class Extractor(sb3.common.torch_layers.FlattenExtractor):
        def forward(self, observations):
            ASKED.append(len(observations))
            return observations

    def model(kind, **layers):
        made = kind("MlpPolicy", "GenSync-v0", seed=0, policy_kwargs={"net_arch": []} | layers)
        made.policy.action_net.weight.data[1, 0] = 0.6
        return made

    quick, whole = with_and_without_leaving_out(model(sb3.PPO), horizon_s=3)
    pd.testing.assert_frame_equal(quick, whole, rtol=1e-4, atol=1e-5)
    for own in (model(Own), model(sb3.PPO, features_extractor_class=Extractor)):
        ASKED.clear()
        assert episodes(own, horizon_s=3)["contact_time_s"].nunique() > 5
        assert set(ASKED) == {1, 40}
