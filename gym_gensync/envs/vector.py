"""The native Gymnasium vector environment, behind ``gym.make_vec``."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.engine.infos import vector_info
from gym_gensync.engine.inputs import as_mask
from gym_gensync.engine.outputs import REWARD, TERMINATED, TRUNCATED, Outputs
from gym_gensync.engine.placement import placement
from gym_gensync.engine.saved import EnvState
from gym_gensync.envs.adapter import Seeds, VectorAdapter, made_scenario
from gym_gensync.envs.display import Display, render_fps
from gym_gensync.envs.spaces import action_space, observation_box
from gym_gensync.scenario.files import GivenScenario
from gym_gensync.validation import unknown

_SPACES = ("action_space", "observation_space")


class GenSyncVectorEnv(VectorAdapter, VectorEnv[Any, Any, Any]):
    """Many copies of ``GenSyncEnv`` as one Gymnasium vector env, which ``gym.make_vec`` builds.

    Each copy is a *slot*. All slots step in one compiled call, with the results that
    ``SyncVectorEnv`` would give. ``GenSyncEnv`` specifies the action, observation, reward and info.

    Args:
        env_id: The id whose scenario is used, one of ``ENV_IDS``.
        num_envs: The number of slots, from 1 to 2²⁰.
        autoreset_mode: When a slot whose episode has ended is reset: on the next step, on the same
            step, or only by ``reset``. It is an ``AutoresetMode`` or the value of one.
        max_episode_steps: The number of steps at which to truncate an episode ahead of the horizon.
            None or −1 sets no such limit.
        threads: The most cores that a step may use, from 1 to 256. It changes no result, and only
            one thread is used for every 8,192 slots.
        scenario: A scenario in place of the id's: a ``Scenario``, a TOML file, or a mapping with
            the keys of such a file.
        render_mode: ``"rgb_array"`` to have ``render`` return pictures, or None.
        **overrides: A new value for any field of ``Scenario``, by name.

    Attributes:
        num_envs: The number of slots.
        autoreset_mode: When a slot whose episode has ended is reset.
        single_action_space: The action space of one slot.
        single_observation_space: The observation space of one slot.
        action_space: The space of all slots' actions, with a row for each.
        observation_space: The space of all slots' observations, with a row for each.
        render_mode: The mode that the env was made with.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "render_modes": ["rgb_array"],
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    """Gymnasium's metadata: the render modes, the autoreset mode, and the frame rate of a video."""

    def __init__(
        self,
        env_id: str = "GenSync-v0",
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        threads: int = 1,
        scenario: GivenScenario = None,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = [mode.value for mode in AutoresetMode]
            raise ValueError(unknown("autoreset_mode", autoreset_mode, modes)) from None
        self._open(made_scenario(env_id, scenario, overrides), num_envs, max_episode_steps, threads)
        self.num_envs = self.batch.size
        self.metadata = self.metadata | {
            "autoreset_mode": self.autoreset_mode,
            "render_fps": render_fps(self.scenario),
        }
        self.render_mode = render_mode
        modes = self.metadata["render_modes"]
        self._display = None if render_mode is None else Display(render_mode, modes)
        self.single_action_space = action_space(self.batch.spaces, self.scenario.shield)
        self.single_observation_space = observation_box(self.batch.spaces)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._done: Flags | None = None
        resets_at_once = self.autoreset_mode == AutoresetMode.SAME_STEP
        self._always_has_final = resets_at_once and self.scenario.info == "numeric"

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Begin an episode in every slot, or in some.

        Args:
            seed: A number, which seeds slot i as a single env with ``seed + i``, or a list with a
                seed or None for each slot.
            options: The options of ``GenSyncEnv.reset``. Each is one value, or a list with one for
                each slot, in which None leaves a slot to the scenario. The further option
                ``reset_mask`` is a Boolean array of the slots to reset.

        Returns:
            The observations, with a row for each slot, and the info.

        Raises:
            ValueError: If a seed or an option is bad.
            ResetNeeded: If the first reset leaves a slot out.
        """
        options = dict(options or {})
        mask = options.pop("reset_mask", None)
        chosen = np.ones(self.num_envs, np.bool_) if mask is None else self._checked(mask)
        placed = placement(options, self.scenario, self.num_envs)
        self._seed_slots(seed, chosen)
        if isinstance(seed, int):
            super().reset(seed=seed)
        out = self.batch.report()
        self._reset_slots(chosen, out, placed)
        if self._done is not None:
            self._done = self._done & ~chosen if (self._done & ~chosen).any() else None
        if self._display:
            self._display.record(self.batch, out)
        info = vector_info(self.batch, out, None if mask is None else chosen)
        if self._always_has_final:
            info |= self._final_keys(out, np.zeros(self.num_envs, np.bool_))
        return out.observations, info

    def _checked(self, mask: Any) -> Flags:
        chosen = as_mask(mask, self.num_envs, "reset_mask")
        if not (self._started or chosen.all()):
            raise ResetNeeded("the first reset must reset every env")
        return chosen

    def step(self, actions: ArrayLike) -> tuple[Observations, Array, Flags, Flags, dict[str, Any]]:
        """Step every slot, and reset those whose episode has ended as ``autoreset_mode`` says.

        Args:
            actions: A row for each slot, or with ``actions="discrete"`` a number for each.

        Returns:
            The observations, the rewards, the masks of the slots that have terminated and that have
                been truncated, and the info. That has an array for each key, and under ``_key`` the
                mask of the slots to which it applies.

        Raises:
            ValueError: If the actions have the wrong shape or are not finite.
            ResetNeeded: If no episode has begun, or one has ended while autoreset is disabled.
        """
        waiting = self._done
        if waiting is not None and self.autoreset_mode == AutoresetMode.DISABLED:
            slot = np.flatnonzero(waiting)[0]
            raise ResetNeeded(f"env {slot} has ended: reset it with options={{'reset_mask': …}}")
        out, done = self._step_slots(actions)
        if waiting is not None:
            self._reset_slots(waiting, out)
            done = _without(done, waiting)
        _, values, flags = out
        if done is not None and self.autoreset_mode == AutoresetMode.SAME_STEP:
            out, info = self._reset_at_once(out, done)
        else:
            self._done, info = done, vector_info(self.batch, out, None, done)
            if self._always_has_final:
                info |= self._final_keys(out, np.zeros(self.num_envs, np.bool_))
        if self._display:
            self._display.record(self.batch, out)
        return out.observations, values[REWARD], flags[TERMINATED], flags[TRUNCATED], info

    def _reset_at_once(self, last: Outputs, done: Flags) -> tuple[Outputs, dict[str, Any]]:
        final, out = self._final_keys(last, done), last.copy()
        self._reset_slots(done, out)
        return out, vector_info(self.batch, out) | final

    def _final_keys(self, last: Outputs, done: Flags) -> dict[str, Any]:
        if self._always_has_final:
            observations = np.where(done[:, None], last.observations, np.float32(0))
        else:
            observations = np.full(self.num_envs, None, object)
            for slot in np.flatnonzero(done).tolist():
                observations[slot] = last.observations[slot]
        return {
            "final_obs": observations,
            "_final_obs": done.copy(),
            "final_info": vector_info(self.batch, last, done, done if done.any() else None),
            "_final_info": done.copy(),
        }

    def _restore(self, state: EnvState, seed: Seeds, chosen: Flags) -> None:
        super()._restore(state, seed, chosen)
        self._done = ended if (ended := self.ended_slots()).any() else None

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method or read an attribute, as if each slot were an env of its own.

        Args:
            name: The name of an attribute, or of one of the methods ``render``, ``set_spoof``,
                ``get_state`` and ``set_state``.
            *args: The method's positional arguments.
            **kwargs: The method's keyword arguments.

        Returns:
            The result or the value for each slot.

        Raises:
            AttributeError: If the name is unknown, or is that of any other method.
        """
        if name == "render":
            return self.render() or (None,) * self.num_envs
        if name in ("get_state", "set_state"):
            return tuple(getattr(self, name)(*args, **kwargs))
        if name == "set_spoof":
            self.set_spoof(*args, **kwargs)
            return (None,) * self.num_envs
        values = self._get_for_all(f"single_{name}" if name in _SPACES else name)
        if callable(values[0]):
            raise AttributeError(f"cannot call {name!r} for each slot: call it on the vector env")
        return tuple(values)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Return an attribute's value for each slot.

        Args:
            name: The attribute's name, such as ``"scenario"``.
        """
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set the scenario of all slots, which each takes at its next reset.

        Args:
            name: The attribute's name, which must be ``"scenario"``.
            values: One scenario, or a list with the same one for each slot.

        Raises:
            AttributeError: If the name is another, or the slots would differ.
        """
        listed = isinstance(values, list | tuple)
        self._set_for_all(name, values if listed else [values] * self.num_envs)

    def render(self) -> tuple[Any, ...] | None:
        """Return an RGB image of each slot's synchroscope, or None without a ``render_mode``."""
        return tuple(self._display.frames(self.batch)) if self._display else None


def replace_finals(
    info: dict[str, Any], change: Callable[[Observations, Flags], Observations], width: int
) -> None:
    """Change any last observations in an info, given with their slots, to ones of this width."""
    if "final_obs" in info:
        finals, done = info["final_obs"], info["_final_obs"]
        changed = change(np.stack(finals[done]), done) if done.any() else ()
        if finals.dtype != object:
            finals = info["final_obs"] = np.zeros((len(done), width), np.float32)
        for slot, final in zip(np.flatnonzero(done), changed, strict=True):
            finals[slot] = final


def _without(slots: Flags | None, others: Flags) -> Flags | None:
    left = None if slots is None else slots & ~others
    return left if left is not None and np.count_nonzero(left) else None
