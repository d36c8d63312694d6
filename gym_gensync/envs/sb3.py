"""The native Stable-Baselines3 ``VecEnv``. Importing this module needs the ``train`` extra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from gym_gensync.arrays import Flags, Observations
from gym_gensync.engine.infos import slot_infos
from gym_gensync.engine.outputs import REWARD, TERMINATED, TRUNCATED, Outputs
from gym_gensync.engine.placement import NOT_PLACED, placement
from gym_gensync.envs.adapter import VectorAdapter, made_scenario
from gym_gensync.envs.display import Display, render_fps
from gym_gensync.envs.spaces import action_space, observation_box
from gym_gensync.scenario.files import GivenScenario


class GenSyncVecEnv(VectorAdapter, VecEnv):
    """``num_envs`` copies of ``GenSyncEnv`` that step as ``DummyVecEnv`` would step them."""

    def __init__(
        self,
        env_id: str = "GenSync-v0",
        num_envs: int = 1,
        *,
        seed: int | None = None,
        max_episode_steps: int | None = None,
        threads: int = 1,
        scenario: GivenScenario = None,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        self._open(made_scenario(env_id, scenario, overrides), num_envs, max_episode_steps, threads)
        self.render_mode = render_mode
        self._display = None if render_mode is None else Display(render_mode, ["rgb_array"])
        actions = action_space(self.batch.spaces, self.scenario.shield)
        super().__init__(self.batch.size, observation_box(self.batch.spaces), actions)
        self.metadata: dict[str, Any] = self.metadata | {"render_fps": render_fps(self.scenario)}
        self._actions: Any = None
        if seed is not None:
            self.seed(seed)

    def reset(self) -> Observations:
        places = [placement(options, self.scenario) for options in self._options]
        everyone = np.ones(self.num_envs, np.bool_)
        self._seed_slots(self._seeds, everyone)
        out = self.batch.outputs()
        self._reset_slots(np.array([placed is NOT_PLACED for placed in places]), out)
        for slot, placed in enumerate(places):
            if placed is not NOT_PLACED:
                self._reset_slots(np.arange(self.num_envs) == slot, out, placed)
        self._reset_seeds()
        self._reset_options()
        self._begun(everyone, out)
        return out.observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        out, done = self._step_slots(self._actions)
        infos = slot_infos(self.batch, out, done)
        timed_out = out.flags[TRUNCATED] & ~out.flags[TERMINATED]
        for info, flag in zip(infos, timed_out.tolist(), strict=True):
            info["TimeLimit.truncated"] = flag
        rewards = out.values[REWARD].astype(np.float32)
        if done is None:
            done = np.zeros(self.num_envs, np.bool_)
        else:
            for slot in np.flatnonzero(done).tolist():
                infos[slot]["terminal_observation"] = out.observations[slot].copy()
            self._reset_slots(done, out)
        self._begun(done, out)
        return out.observations, rewards, done, infos

    def _begun(self, slots: Flags, out: Outputs) -> None:
        chosen = Outputs(out.observations, out.values[:, slots], out.flags[:, slots])
        for slot, info in zip(np.flatnonzero(slots), slot_infos(self.batch, chosen), strict=True):
            self.reset_infos[slot] = info
        if self._display:
            self._display.record(self.batch, out)

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self._display.frames(self.batch) if self._display else [None] * self.num_envs

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        is_for_all = set(self._get_indices(indices)) == set(range(self.num_envs))
        self._set_for_all(attr_name, [value] * self.num_envs if is_for_all else [])

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise AttributeError(f"cannot call {method_name!r}: the slots are not separate envs")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
