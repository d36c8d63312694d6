"""``GenSyncAttacker-v0``: the attacker's side of an id, against a fixed controller."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.control.isolation import is_sb3_model
from gym_gensync.control.loading import controller_for
from gym_gensync.control.specs import ControllerSpec
from gym_gensync.engine.attack import attacker_spaces
from gym_gensync.engine.infos import for_attacker
from gym_gensync.engine.inputs import continuous_actions, refuse_infinite
from gym_gensync.engine.outputs import REWARD, Outputs
from gym_gensync.engine.placement import NOT_PLACED, Placement
from gym_gensync.engine.saved import EnvState, rows_of
from gym_gensync.envs.adapter import (
    Adapter,
    Seeds,
    VectorAdapter,
    attacked_scenario,
    refuse_spoof,
)
from gym_gensync.envs.single import GenSyncEnv
from gym_gensync.envs.spaces import action_space, observation_box
from gym_gensync.envs.vector import GenSyncVectorEnv, replace_finals
from gym_gensync.evaluation.rollout import as_controller_error
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.nominal import Nominal

_VECTOR_KEYWORDS = ("autoreset_mode", "max_episode_steps", "render_mode", "threads")
_OPPONENT = "controller"


def _opposed(target: str, fields: dict[str, Any]) -> tuple[Scenario, bool]:
    """The controller's scenario, and whether the attacker's actions are discrete."""
    scenario = attacked_scenario(target, fields)
    return scenario.replace(actions="continuous"), scenario.actions == "discrete"


class Attacking(Adapter):
    """Turns an env to the attacker, while a controller goes on seeing it as it was."""

    def _oppose(self, controller: ControllerSpec, discrete: bool = False) -> tuple[Any, Any]:
        """Build the controller, and return the attacker's observation and action spaces."""
        blind = Nominal.of(self.scenario.replace(observe="measurements"))
        self._controller = controller_for(controller, blind, self.batch, {})
        self._controller_state: Any = None
        self._starts = np.ones(self.batch.size, np.bool_)
        self._measured: Observations
        self._own_spaces = spaces = dataclasses.replace(
            attacker_spaces(self.scenario), truth=self.batch.spaces.truth, discrete=discrete
        )
        self._name_entries(spaces)
        return observation_box(spaces), action_space(spaces)

    def _seed_controller(self, seed: Seeds) -> None:
        first = seed[0] if isinstance(seed, Sequence | np.ndarray) else seed
        # A Stable-Baselines3 model draws no lots here, and would reseed the attacker's trainer.
        if first is None or is_sb3_model(self._controller):
            return
        if hasattr(self._controller, "set_random_seed"):
            self._controller.set_random_seed(int(first) % 2**32)

    def _make_moves(self, action: ArrayLike, slots: tuple[int, ...]) -> Any:
        """Move the spoofs, and return the controller's actions on what it last measured."""
        shares = refuse_infinite(continuous_actions(action, self._own_spaces, slots))
        with as_controller_error(type(self._controller).__name__, "to act"):
            actions, self._controller_state = self._controller.predict(
                self._measured, self._controller_state, self._starts, deterministic=True
            )
            refuse_infinite(continuous_actions(actions, self.batch.spaces, (self.batch.size,)))
        self._starts = np.zeros(self.batch.size, np.bool_)
        self.batch.attack.move(np.atleast_2d(shares))
        return actions

    def _turned(self, observations: Observations) -> Observations:
        """Keep the synchronizer's observations for it, and return the attacker's."""
        self._measured = observations[:, : len(self.batch.spaces.observation)]
        return self._attackers(observations)

    def _attackers(self, observations: Observations) -> Observations:
        truth = observations[:, len(self.batch.spaces.observation) :]
        return np.hstack([self.batch.attack.observe(), truth])

    def _with_opponent(self, state: EnvState) -> EnvState:
        state.extras[_OPPONENT] = copy.deepcopy((self._controller_state, self._starts))
        return state

    def _opponent_in(self, state: EnvState) -> Any:
        """The controller's state and the slots that it has yet to see, for this env's slots."""
        if _OPPONENT not in getattr(state, "extras", ()):
            raise ValueError("expected what get_state returned in an attacker's env")
        kept, size = state.extras[_OPPONENT], self.batch.size
        return rows_of(kept, [0] * size, 1) if len(state) == 1 < size else copy.deepcopy(kept)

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
        **fields: A ``scenario``, or any field of one. ``actions`` and ``observe`` are the
            attacker's, and leave the controller as it is.
    """

    def __init__(
        self,
        controller: ControllerSpec = "robust",
        target: str = "GenSync-v0",
        *,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        scenario, discrete = _opposed(target, fields)
        super().__init__(scenario=scenario, render_mode=render_mode)
        self.observation_space, self.action_space = self._oppose(controller, discrete)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        measured, info = super().reset(seed=seed, options=refuse_spoof(options or {}))
        self._controller_state, self._starts = None, np.ones(1, np.bool_)
        self._seed_controller(seed)
        return self._turned(measured[None])[0], info

    def step(self, action: ArrayLike) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        self._require_running()
        actions = self._make_moves(action, ())
        measured, reward, terminated, truncated, info = super().step(actions[0])
        observation = self._turned(measured[None])[0]
        return observation, 0.0 - reward, terminated, truncated, for_attacker(info)

    def get_state(self) -> EnvState:
        return self._with_opponent(super().get_state())

    def set_state(self, state: EnvState, seed: int | None = None) -> Observations:
        opponent = self._opponent_in(state)
        observation = self._turned(super().set_state(state, seed)[None])[0]
        self._controller_state, self._starts = opponent
        return np.asarray(observation)


class VectorAttacking(Attacking, VectorAdapter):
    """What the attacker's two vector envs have in common."""

    def _step_slots(self, actions: ArrayLike) -> tuple[Outputs, Flags | None]:
        self._require_started()
        out, done = super()._step_slots(self._make_moves(actions, (self.batch.size,)))
        out.values[REWARD] = 0.0 - out.values[REWARD]
        if done is not None:
            self._final = self._attackers(out.observations)
        return out, done

    def _reset_slots(self, chosen: Flags, out: Outputs, placed: Placement = NOT_PLACED) -> None:
        super()._reset_slots(chosen, out, placed)
        self._starts = self._starts | chosen

    def get_state(self) -> EnvState:
        return self._with_opponent(super().get_state())

    def set_state(
        self, state: EnvState, seed: Seeds = None, where: Flags | None = None
    ) -> Observations:
        if where is not None:
            raise ValueError("one controller acts for all slots here, so where= cannot be used")
        opponent = self._opponent_in(state)
        observations = self._turned(super().set_state(state, seed))
        self._controller_state, self._starts = opponent
        return observations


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
        scenario, discrete = _opposed(target, fields)
        super().__init__(num_envs=num_envs, scenario=scenario, **own)
        self.single_observation_space, self.single_action_space = self._oppose(controller, discrete)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        measured, info = super().reset(seed=seed, options=refuse_spoof(options or {}))
        self._seed_controller(seed)
        replace_finals(info, lambda _, done: self._final[done], len(self.observation_names))
        return self._turned(measured), info

    def step(self, actions: ArrayLike) -> tuple[Observations, Array, Flags, Flags, dict[str, Any]]:
        measured, rewards, terminated, truncated, info = super().step(actions)
        if "final_info" in info:
            info["final_info"] = for_attacker(info["final_info"])
            replace_finals(info, lambda _, done: self._final[done], len(self.observation_names))
        return self._turned(measured), rewards, terminated, truncated, for_attacker(info)
