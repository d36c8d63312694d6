"""What a learner is taught on: a task that starts forgiving, and a price on unsafe closures.

A closure ends the episode, and a new policy's closures are nearly all unsafe. Left to itself, it
therefore learns never to close before it has learned to steer. docs/training.md has the method.
"""

import math
from collections import deque
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvStepReturn

from gym_gensync.engine.outputs import COST, REWARD
from gym_gensync.envs.sb3 import GenSyncVecEnv
from gym_gensync.evaluation.rollout import limit_ratio
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.spaces import BREAKER_ACTION

PRIZE = 2.0
"""A safe closure earns this much more than the env pays."""
FIRST_PRICE = 0.01
FIRST_OBEYED = 0.15
"""The share of safe commands that close at first. Were it 1, a policy could leave closing to its
noise, and would never close without it."""
ALONE = 0.6
"""The share of the recipe's budget after which the coach no longer interferes."""
_LARGEST_REWARD = 5.0  # Above this price all rewards shrink, so that a critic can keep up.

_PROBE_EPISODES = 200
_GAIN = 4.0
_MOST_PRICE = 1000.0


def ramp(progress: float, start: float, end: float) -> float:
    return min(max((progress - start) / (end - start), 0.0), 1.0)


def scheduled_price(progress: float, unsafe_penalty: float) -> float:
    """It grows by a steady factor. A higher one at the start teaches a policy never to close."""
    return float(FIRST_PRICE * ((1 + unsafe_penalty) / FIRST_PRICE) ** ramp(progress, 0.0, 0.7))


class CoachedEnv(GenSyncVecEnv):
    """A training env in which a coach, who sees the truth, overrules commands that look unsafe.

    Each of those costs the ``price``, as an unsafe closure does, but the episode goes on. The
    horizon is a deadline, so no value is bootstrapped there. Only an episode's last step has an
    info, whose ``outcome`` is ``"unsafe"`` if the policy would have closed unsafely by itself.
    """

    progress, price = 0.0, FIRST_PRICE

    def __init__(self, num_envs: int, scenario: Scenario, seed: int) -> None:
        super().__init__(num_envs=num_envs, scenario=scenario)
        self._lots, self._erred = np.random.default_rng(seed), np.zeros(num_envs, np.bool_)

    def _interfere(self, actions: Any) -> tuple[Any, Any]:
        """The actions to take, and the slots whose command was overruled as unsafe."""
        if self.progress >= ALONE or self.scenario.shield:
            return actions, np.zeros(self.num_envs, np.bool_)
        names = (f"contact_{name}" for name in self.batch.info_names)
        errors = dict(zip(names, self.batch.report().values[1:], strict=True))
        is_unsafe, lots = limit_ratio(errors, self.scenario) > 1, self._lots.random(self.num_envs)
        obeyed = FIRST_OBEYED ** (1 - self.progress / ALONE)
        ignored = lots >= np.where(
            is_unsafe, obeyed * ramp(self.progress, ALONE / 2, ALONE), obeyed
        )
        if self.batch.spaces.discrete:
            ignored &= actions == self.choice_names.index("close")
            return np.where(ignored, self.choice_names.index("hold"), actions), ignored & is_unsafe
        actions = actions.copy()
        ignored &= actions[:, BREAKER_ACTION] > 0.5
        actions[ignored, BREAKER_ACTION] = -1.0
        return actions, ignored & is_unsafe

    def step_wait(self) -> VecEnvStepReturn:
        actions, overruled = self._interfere(self._actions)
        out, done = self._step_slots(actions)
        faults = overruled | (out.values[COST] > 0)
        self._erred |= faults
        rewards, infos = out.values[REWARD] - self.price * faults, [dict[str, Any]()] * len(faults)
        done = np.zeros_like(faults) if done is None else done
        rewards += PRIZE * (done & (self.batch.field("contact.safe") != 0))
        rewards /= max(1.0, self.price / _LARGEST_REWARD)
        for slot in np.flatnonzero(done).tolist():
            outcome = "unsafe" if self._erred[slot] else None
            infos[slot] = {
                "terminal_observation": out.observations[slot].copy(),
                "outcome": outcome,
            }
        self._erred &= ~done
        if done.any():
            self._reset_slots(done, out)
        return out.observations, rewards.astype(np.float32), done, infos


class Multiplier:
    """The Lagrange multiplier: a price that rises while too many closures are unsafe, or falls.

    Most unsafe closures in training come from the noise with which a policy explores, and a limit
    on those would stop it closing at all. So the rate is that of the policy as it will be scored,
    without noise, in an env of its own. The steps of that env count against the budget.
    """

    def __init__(self, env: VecEnv, cost_limit: float) -> None:
        self._env, self._limit, self._observations = env, cost_limit, env.reset()
        self._were_unsafe = deque[bool](maxlen=max(_PROBE_EPISODES, round(2 / cost_limit)))

    def adjusted(self, price: float, model: Any, curriculum_steps: int) -> float:
        for _ in range(model.n_steps):
            actions, _ = model.predict(self._observations, deterministic=True)
            self._observations, _, dones, infos = self._env.step(actions)
            self._were_unsafe += (infos[n]["outcome"] == "unsafe" for n in np.flatnonzero(dones))
        model.num_timesteps += model.n_steps * self._env.num_envs
        if not self._were_unsafe:
            return price
        excess = math.log(np.mean(self._were_unsafe) / self._limit + 1e-9)
        pace = _GAIN * model.n_steps * (model.n_envs + self._env.num_envs) / curriculum_steps
        price *= math.exp(min(pace, 1.0) * min(max(excess, -1.0), 1.0))
        return min(max(price, FIRST_PRICE), _MOST_PRICE)
