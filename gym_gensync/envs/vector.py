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
    """``num_envs`` copies of ``GenSyncEnv`` that step as ``SyncVectorEnv`` would step them.

    ``threads`` is the most cores that a step may use. It changes no result, and a thread is only
    used for every 8,192 envs.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "render_modes": ["rgb_array"],
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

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
        """Each slot's attribute, or its result of ``render``, ``get_state`` or a setter."""
        if name == "render":
            return self.render() or (None,) * self.num_envs
        if name in ("get_state", "set_state"):
            return tuple(getattr(self, name)(*args, **kwargs))
        if name == "set_spoof":
            self.set_spoof(*args, **kwargs)
            return (None,) * self.num_envs
        value = getattr(self, f"single_{name}" if name in _SPACES else name)
        if callable(value):
            raise AttributeError(f"cannot call {name!r} for each slot: call it on the vector env")
        return (value,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Only ``scenario`` can be set, to one value or a list of the same for each slot."""
        listed = isinstance(values, list | tuple)
        self._set_for_all(name, values if listed else [values] * self.num_envs)

    def render(self) -> tuple[Any, ...] | None:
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
