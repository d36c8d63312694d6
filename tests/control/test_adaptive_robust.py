"""``robust`` on grids that are not as it was told."""

import math

import gymnasium as gym
import numpy as np
import pytest
from helpers import HOLD, rates
from hypothesis import given
from hypothesis import strategies as st

from gym_gensync import Nominal, RandomSpoof, Scenario, evaluate, make_controller
from gym_gensync.filters import estimator
from gym_gensync.filters.hypotheses import CHANCE, NEXT_MODE
from gym_gensync.filters.regimes import UNKNOWN
from gym_gensync.suite.cases import suite_cases

HONEST = {case.name: case.scenario for case in suite_cases(1) if not case.is_attack}
TOLD = {"told": {"noise_std_rad": 0.003}}


@pytest.mark.slow
@pytest.mark.parametrize("case", HONEST)
def test_it_closes_safely_in_every_honest_case(case):
    # There the rate is about 0.4%, which fewer episodes cannot tell from 0.5%.
    episodes = 12_000 if case == "triple-load" else 1000
    result = evaluate(["robust", "oracle"], scenario=HONEST[case], episodes=episodes)
    assert rates(result, "robust")["safe"] >= 0.95
    assert rates(result, "robust")["unsafe"] <= rates(result, "oracle")["unsafe"] + 0.005


@pytest.mark.parametrize(
    "fields",
    [
        {"spoof": RandomSpoof(odds={"ripple": 1}, ripple_rad=0.05, ripple_hz=1.0)},
        {"spoof": "none", "noise_std_rad": 0.01} | TOLD,
    ],
)
def test_what_fools_it_when_it_believes_what_it_was_told(fields):
    result = evaluate(["robust", "robust(adaptive=False)"], episodes=200, horizon_s=30, **fields)
    assert rates(result, "robust")["safe"] >= 0.98
    assert rates(result, "robust(adaptive=False)")["unsafe"] > 0.2


@pytest.mark.parametrize("noise", [0.15, 0.5])
def test_it_holds_off_when_no_hypothesis_explains_the_frames(noise):
    fields = {"spoof": "none", "noise_std_rad": noise, "horizon_s": 30} | TOLD
    assert rates(evaluate("robust", episodes=200, **fields), "robust")["unsafe"] <= 0.01


def test_it_is_the_misfit_that_holds_it_off_and_only_while_it_lasts():
    env = gym.make("GenSyncClean-v0", load=0.5, spoof=lambda t: 0.09 * math.sin(29 * t) * (t < 8))
    observation, _ = env.reset(seed=0, options={"phase_error_rad": 0.0, "slip_rad_s": 0.0})

    class Heedless(estimator.AdaptiveEstimator):
        _most_misfit = math.inf

    observations = [observation, *(env.step(HOLD)[0] for _ in range(200))]
    chances = []
    for kind in (estimator.AdaptiveEstimator, Heedless):
        used, state, own = kind(Nominal.of(env.scenario)), None, []
        for observation in observations:
            extended, state = used.update(observation[None], state, np.zeros(1, np.bool_))
            own.append(extended[0, -1])
        chances.append(np.array(own))
    assert chances[0][30:80].max() == 0 < chances[1][30:80].max()
    assert chances[0][-1] == chances[1][-1] > 0.5


@given(st.floats(1e-3, 2.0))
def test_the_moves_from_every_mode_are_chances_that_lead_to_modes(period_s):
    moves = UNKNOWN.moves(Nominal.of(Scenario()).bus_model, period_s)
    assert (moves[..., CHANCE] >= 0).all()
    np.testing.assert_allclose(moves[..., CHANCE].sum(axis=-1), 1)
    assert set(moves[..., NEXT_MODE].ravel()) == set(range(moves.shape[0] * moves.shape[1]))


def test_adaptive_must_be_true_or_false():
    with pytest.raises(ValueError, match="adaptive must be True or False"):
        make_controller("robust(adaptive='no')", gym.make("GenSync-v0"))
