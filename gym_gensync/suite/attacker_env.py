"""``GenSyncAttacker-v0``: the attacker's side of an id, against a fixed controller."""

import copy
import dataclasses
import pickle
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.control.generators import generators_of, handles_of, seed_own
from gym_gensync.control.isolation import call_any, is_sb3_model, method_of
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
from gym_gensync.policies.loading import controller_for, without_mask
from gym_gensync.policies.specs import ControllerSpec, is_shipped
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.attack import attacker_spaces
from gym_gensync.task.nominal import Nominal

_VECTOR_KEYWORDS = ("autoreset_mode", "max_episode_steps", "render_mode", "threads")
_OPPONENT = "controller"


def _opposed(target: str, fields: dict[str, Any]) -> tuple[Scenario, bool]:
    """The controller's scenario, and whether the attacker's actions are discrete."""
    scenario = attacked_scenario(target, fields)
    return scenario.replace(actions="continuous"), scenario.actions == "discrete"


class Attacking(Adapter):
    """Turns an env to the attacker, while a controller goes on seeing it as it was."""

    def _build_defender(
        self, controller: ControllerSpec, discrete: bool = False
    ) -> tuple[Any, Any]:
        """Build the controller, and return the attacker's observation and action spaces."""
        blind = Nominal.of(self.scenario.replace(observe="measurements"))
        self._controller = without_mask(controller_for(controller, blind, self.batch, {}))
        if self.batch.size > 1:
            self._warn_of_own_memory("it cannot be cleared for one slot: attack it in a single env")
        self._controller_state: Any = None
        self._starts = np.ones(self.batch.size, np.bool_)
        self._measured: Observations
        self._own_spaces = spaces = dataclasses.replace(
            attacker_spaces(self.scenario), truth=self.batch.spaces.truth, discrete=discrete
        )
        self._name_entries(spaces)
        return observation_box(spaces), action_space(spaces)

    def _warn_of_own_memory(self, trouble: str) -> None:
        if method_of(self._controller, "reset"):
            warnings.warn(
                f"the controller has a reset method. If it keeps a memory, {trouble}", stacklevel=3
            )

    def _generators(self) -> list[Any]:
        may_draw = hasattr(self._controller, "set_random_seed") or not is_shipped(self._controller)
        return generators_of(self._controller) if may_draw else []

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

    def _attacker_observation(self, observations: Observations) -> Observations:
        """Keep the synchronizer's observations for it, and return the attacker's."""
        self._measured = observations[:, : len(self.batch.spaces.observation)]
        return self._attackers(observations)

    def _attackers(self, observations: Observations) -> Observations:
        truth = observations[:, len(self.batch.spaces.observation) :]
        return np.hstack([self.batch.attack.observe(), truth])

    def _with_opponent(self, state: EnvState) -> EnvState:
        self._warn_of_own_memory("a saved state lacks it: return it as its state instead")
        draws = pickle.dumps([handles_of(each)[0]() for each in self._generators()])
        state.extras[_OPPONENT] = copy.deepcopy((self._controller_state, self._starts, draws))
        return state

    def _take_opponent(self, opponent: Any, seed: Seeds) -> None:
        self._controller_state, self._starts, draws = opponent
        for each, kept in zip(own := self._generators(), pickle.loads(draws), strict=False):
            handles_of(each)[1](kept)
        if seed is not None:
            seed_own(int(np.ravel(np.array(seed, object))[0]), own)
        self._seed_controller(seed)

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
    """This always raises a ``ValueError``, since only the attacker's action moves the spoof."""


class GenSyncAttackerEnv(Attacking, GenSyncEnv):
    """Spoof the captured PMUs so that a fixed controller closes its breaker unsafely.

    ## Description

    This is ``GenSyncAttacker-v0``, the other side of ``GenSyncEnv``, which explains the terms. The
    agent has captured ``spoofed_pmus`` of the PMUs, and moves the false angle that each adds to its
    readings. A fixed controller drives the follower by those readings. The tables are for one
    captured PMU, and each further one appends its own ``captured_2_`` entries, and so on.

    ## Action space

    ``Box(-1, 1, (spoofed_pmus,), float32)``, in the order of ``action_names``.

    | Index | Name | Meaning | Unit | Bounds |
    | --- | --- | --- | --- | --- |
    | 0 | ``captured_1_rate`` | The spoof's rate, as a share of the fastest | none | ±1 |

    The fastest rate is ``attack_rate_rad_s``, and a spoof stops at ±``attack_bound_rad``. With
    ``actions="discrete"``, the action is the number of one of ``choice_names``.

    ## Observation space

    A float32 ``Box`` of the truth, in the order of ``observation_names``.

    | Index | Name | Meaning | Unit | Bounds |
    | --- | --- | --- | --- | --- |
    | 0 | ``phase_error_sin`` | The sine of the true phase error | none | ±1 |
    | 1 | ``phase_error_cos`` | The cosine of the true phase error | none | ±1 |
    | 2 | ``slip_rad_s`` | The follower's speed minus the bus's | rad/s | ±4000 |
    | 3 | ``bus_angle_rad`` | The true bus angle, unwrapped | rad | ±10000 |
    | 4 | ``bus_speed_rad_s`` | The bus's speed minus the nominal speed | rad/s | ±4000 |
    | 5 | ``time_s`` | The time since the episode began | s | 0 to 2000000 |
    | 6 | ``breaker_state`` | 0 if open, 0.5 if commanded, 1 if closed | none | 0 to 1 |
    | 7 | ``captured_1_spoof_rad`` | The false angle that the PMU now adds | rad | ±1000 |
    | 8 | ``captured_1_offset_rad`` | The PMU's own fixed error | rad | ±π |
    | 9 | ``captured_1_number`` | Which of the PMUs it is | none | 1 to 16 |

    ## Rewards

    The reward is the negative of the synchronizer's. Under the shaped reward, an attacker can
    settle for keeping the breaker open, so train one with ``reward="sparse"``.

    ## Starting state

    An episode starts as the target's does, with each spoof at 0.

    ## Episode end

    An episode terminates or is truncated when the target's would be.

    ## Info

    ``info`` is the target's, except that ``is_success`` means an unsafe closure. ``spoof_rad`` is
    that of the first captured PMU.

    ## Arguments

    Each is a keyword of ``gym.make``, as in
    ``gym.make("gym_gensync:GenSyncAttacker-v0", controller="autosync")``.

    Args:
        controller: The synchronizer to attack, as anything that ``make_controller`` takes.
        target: The id that is attacked. The attacker takes the place of its spoof.
        render_mode: ``"rgb_array"`` to have ``render`` return a picture, ``"human"`` to show each
            step in a window, or None.
        **fields: A ``scenario``, or a new value for any field of ``Scenario`` but ``spoof``.
            ``info``, ``actions`` and ``observe`` are the attacker's, and leave the controller as it
            is.

    ## Version history

    - v0: The first version.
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
        self.observation_space, self.action_space = self._build_defender(controller, discrete)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Begin an episode, with each spoof at 0 and the controller's memory cleared.

        Args:
            seed: The seed of this episode and those after it. It also seeds a controller that acts
                at random.
            options: The options of ``GenSyncEnv.reset`` that place the follower. ``spoof`` is
                refused.

        Returns:
            The attacker's first observation and its info.
        """
        measured, info = super().reset(seed=seed, options=refuse_spoof(options or {}))
        self._controller_state, self._starts = None, np.ones(1, np.bool_)
        self._seed_controller(seed)
        call_any(self._controller, "reset")
        return self._attacker_observation(measured[None])[0], info

    def step(self, action: ArrayLike) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Move the spoofs for one control period, while the controller acts on its last readings.

        Args:
            action: The rate of each captured PMU's spoof, as a share of ``attack_rate_rad_s``. With
                ``actions="discrete"``, it is the number of one of ``choice_names``.

        Returns:
            The attacker's observation and reward, whether the episode has terminated, whether it
                has been truncated, and the info.

        Raises:
            ValueError: If the action has the wrong shape or is not finite.
            ResetNeeded: If no episode is running.
        """
        self._require_running()
        actions = self._make_moves(action, ())
        measured, reward, terminated, truncated, info = super().step(actions[0])
        observation = self._attacker_observation(measured[None])[0]
        return observation, 0.0 - reward, terminated, truncated, for_attacker(info)

    def get_state(self) -> EnvState:
        """Return a snapshot of the episode and of the controller's memory, for ``set_state``."""
        return self._with_opponent(super().get_state())

    def set_state(self, state: EnvState, seed: int | None = None) -> Observations:
        """Go on from a saved state, and return the attacker's observation.

        Args:
            state: What ``get_state`` returned in an attacker's env with the same scenario.
            seed: If it is given, all that is still to come is drawn again from it. Otherwise the
                future is that of the saved episode.
        """
        opponent = self._opponent_in(state)
        observation = self._attacker_observation(super().set_state(state, seed)[None])[0]
        self._take_opponent(opponent, seed)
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
        if chosen.all():
            call_any(self._controller, "reset")

    def get_state(self) -> EnvState:
        return self._with_opponent(super().get_state())

    def set_state(
        self, state: EnvState, seed: Seeds = None, where: Flags | None = None
    ) -> Observations:
        if where is not None:
            raise ValueError("one controller acts for all slots here, so where= cannot be used")
        opponent = self._opponent_in(state)
        observations = self._attacker_observation(super().set_state(state, seed))
        self._take_opponent(opponent, seed)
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
        self.single_observation_space, self.single_action_space = self._build_defender(
            controller, discrete
        )
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        measured, info = super().reset(seed=seed, options=refuse_spoof(options or {}))
        self._seed_controller(seed)
        replace_finals(info, lambda _, done: self._final[done], len(self.observation_names))
        return self._attacker_observation(measured), info

    def step(self, actions: ArrayLike) -> tuple[Observations, Array, Flags, Flags, dict[str, Any]]:
        measured, rewards, terminated, truncated, info = super().step(actions)
        if "final_info" in info:
            info["final_info"] = for_attacker(info["final_info"])
            replace_finals(info, lambda _, done: self._final[done], len(self.observation_names))
        return (
            self._attacker_observation(measured),
            rewards,
            terminated,
            truncated,
            for_attacker(info),
        )
