"""``GenSyncAttacker-v0``: the attacker's side of an id, against a fixed controller."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.control.isolation import is_sb3_model
from gym_gensync.control.loading import make_controller
from gym_gensync.control.specs import ControllerSpec
from gym_gensync.engine.attack import attacker_spaces
from gym_gensync.engine.infos import for_attacker
from gym_gensync.engine.inputs import as_actions, refuse_infinite
from gym_gensync.engine.outputs import REWARD, Outputs
from gym_gensync.envs.adapter import (
    Adapter,
    Seeds,
    VectorAdapter,
    action_box,
    attacked_scenario,
    observation_box,
)
from gym_gensync.envs.single import GenSyncEnv
from gym_gensync.envs.vector import GenSyncVectorEnv
from gym_gensync.evaluation.rollout import as_controller_error

_VECTOR_KEYWORDS = ("autoreset_mode", "max_episode_steps", "render_mode")


class Attacking(Adapter):
    """Turns an env to the attacker, while a controller goes on seeing it as it was."""

    def _oppose(self, controller: ControllerSpec) -> tuple[Any, Any]:
        """Build the controller, and return the attacker's observation and action spaces."""
        self._controller = make_controller(controller, self)
        self._controller_state: Any = None
        self._starts = np.ones(self.batch.size, np.bool_)
        self._measured: Observations
        spaces = attacker_spaces(self.scenario)
        self.action_names, self.observation_names = spaces.action_names, spaces.observation_names
        return observation_box(spaces), action_box(spaces)

    def _seed_controller(self, seed: Seeds) -> None:
        first = seed[0] if isinstance(seed, Sequence | np.ndarray) else seed
        # A Stable-Baselines3 model draws no lots here, and would reseed the attacker's trainer.
        if first is None or is_sb3_model(self._controller):
            return
        if hasattr(self._controller, "set_random_seed"):
            self._controller.set_random_seed(int(first) % 2**32)

    def _make_moves(self, shares: Array) -> Array:
        """Move the spoofs, and return the controller's actions on what it last measured."""
        refuse_infinite(shares)
        with as_controller_error(type(self._controller).__name__, "to act"):
            actions, self._controller_state = self._controller.predict(
                self._measured, self._controller_state, self._starts, deterministic=True
            )
            checked = refuse_infinite(as_actions(actions, self.batch.action_shape))
        self._starts = np.zeros(self.batch.size, np.bool_)
        self.batch.attack.move(np.atleast_2d(shares))
        return checked

    def _turned(self, measured: Observations) -> Observations:
        """Keep the synchronizer's observations for it, and return the attacker's."""
        self._measured = measured
        return self.batch.attack.observe()

    def _schedule(self, *_: Any, **__: Any) -> None:
        raise ValueError(
            "an attacker's env keeps its scenario, and only its action moves the spoof"
        )

    set_spoof = _schedule


class GenSyncAttackerEnv(Attacking, GenSyncEnv):
    """Spoof the captured PMUs so that a fixed controller closes its breaker unsafely.

    **Action.** For each of the ``spoofed_pmus``, the rate of its spoof as a share of
    ``attack_rate_rad_s``. Each spoof starts at 0, and stops at ±``attack_bound_rad``.

    **Observation.** The truth, and each captured PMU's spoof: see ``observation_names``.

    **Reward.** The negative of the synchronizer's.

    **Start and ending.** Those of the target. So is ``info``, except that ``is_success`` means an
    unsafe closure.

    Args:
        controller: Whatever ``make_controller`` takes.
        target: The id that is attacked. The attacker takes the place of its spoof.
        render_mode: ``"rgb_array"`` or ``"human"``.
        **fields: A ``scenario``, or any field of one.
    """

    def __init__(
        self,
        controller: ControllerSpec = "robust",
        target: str = "GenSync-v0",
        *,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        super().__init__(scenario=attacked_scenario(target, fields), render_mode=render_mode)
        self.observation_space, self.action_space = self._oppose(controller)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        measured, info = super().reset(seed=seed, options=options)
        self._controller_state, self._starts = None, np.ones(1, np.bool_)
        self._seed_controller(seed)
        return self._turned(measured[None])[0], info

    def step(self, action: ArrayLike) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        self._require_running()
        actions = self._make_moves(as_actions(action, (len(self.action_names),)))
        measured, reward, terminated, truncated, info = super().step(actions[0])
        observation = self._turned(measured[None])[0]
        return observation, 0.0 - reward, terminated, truncated, for_attacker(info)


class VectorAttacking(Attacking, VectorAdapter):
    """What the attacker's two vector envs have in common."""

    def _step_slots(self, actions: ArrayLike) -> tuple[Outputs, Flags | None]:
        self._require_started()
        shares = as_actions(actions, (self.batch.size, len(self.action_names)))
        out, done = super()._step_slots(self._make_moves(shares))
        out.values[REWARD] = 0.0 - out.values[REWARD]
        if done is not None:
            self._final = self.batch.attack.observe()
        return out, done

    def _reset_slots(self, chosen: Flags, out: Outputs, placed: Array | None = None) -> None:
        super()._reset_slots(chosen, out, placed)
        self._starts = self._starts | chosen


class GenSyncAttackerVectorEnv(VectorAttacking, GenSyncVectorEnv):
    """``num_envs`` copies of ``GenSyncAttackerEnv``, against one controller that acts for all."""

    def __init__(
        self,
        controller: ControllerSpec = "robust",
        target: str = "GenSync-v0",
        num_envs: int = 1,
        **fields: Any,
    ) -> None:
        own = {name: fields.pop(name) for name in _VECTOR_KEYWORDS if name in fields}
        super().__init__(num_envs=num_envs, scenario=attacked_scenario(target, fields), **own)
        self.single_observation_space, self.single_action_space = self._oppose(controller)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        measured, info = super().reset(seed=seed, options=options)
        self._seed_controller(seed)
        return self._turned(measured), info

    def step(self, actions: ArrayLike) -> tuple[Observations, Array, Flags, Flags, dict[str, Any]]:
        measured, rewards, terminated, truncated, info = super().step(actions)
        if "final_info" in info:
            info["final_info"] = for_attacker(info["final_info"])
            for slot in np.flatnonzero(info["_final_obs"]).tolist():
                info["final_obs"][slot] = self._final[slot]
        return self._turned(measured), rewards, terminated, truncated, for_attacker(info)
