"""The native Stable-Baselines3 ``VecEnv``. Importing this module needs the ``train`` extra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from gym_gensync.compiled.records import Flags
from gym_gensync.envs import spaces
from gym_gensync.envs.batch import placement
from gym_gensync.envs.display import Display, render_fps
from gym_gensync.envs.episodes import Episodes
from gym_gensync.envs.infos import slot_infos
from gym_gensync.envs.outputs import REWARD, TERMINATED, TRUNCATED, Observations, Outputs
from gym_gensync.scenario.files import PathLike, resolve_scenario
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.observation import OBSERVATION_NAMES


class GenSyncVecEnv(VecEnv):
    """``num_envs`` copies of ``GenSyncEnv`` that step as ``DummyVecEnv`` would step them."""

    observation_names = OBSERVATION_NAMES

    def __init__(
        self,
        env_id: str = "GenSync-v0",
        num_envs: int = 1,
        *,
        seed: int | None = None,
        max_episode_steps: int | None = None,
        scenario: Scenario | PathLike | None = None,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        self.scenario = resolve_scenario(env_id, scenario, **overrides)
        self._episodes = Episodes(self.scenario, num_envs, max_episode_steps)
        self.batch = self._episodes.batch
        self.render_mode = render_mode
        self._display = None if render_mode is None else Display(render_mode, ["rgb_array"])
        super().__init__(self.batch.size, spaces.observation_space(), spaces.action_space())
        self.metadata: dict[str, Any] = self.metadata | {"render_fps": render_fps(self.batch)}
        self._actions: Any = None
        if seed is not None:
            self.seed(seed)

    def reset(self) -> Observations:
        places = [placement(options) for options in self._options]
        everyone = np.ones(self.num_envs, np.bool_)
        self._episodes.seed(self._seeds, everyone)
        out = self.batch.outputs()
        self._episodes.reset(np.array([placed is None for placed in places]), out)
        for slot, placed in enumerate(places):
            if placed is not None:
                self._episodes.reset(np.arange(self.num_envs) == slot, out, placed)
        self._reset_seeds()
        self._reset_options()
        self._begun(everyone, out)
        return out.observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        out, done, ended = self._episodes.step(self._actions)
        infos = slot_infos(self.batch, out, ended)
        timed_out = out.flags[TRUNCATED] & ~out.flags[TERMINATED]
        for info, flag in zip(infos, timed_out.tolist(), strict=True):
            info["TimeLimit.truncated"] = flag
        rewards = out.values[REWARD].astype(np.float32)
        if done is None:
            done = np.zeros(self.num_envs, np.bool_)
        else:
            for slot in np.flatnonzero(done).tolist():
                infos[slot]["terminal_observation"] = out.observations[slot].copy()
            self._episodes.reset(done, out)
        self._begun(done, out)
        return out.observations, rewards, done, infos

    def _begun(self, slots: Flags, out: Outputs) -> None:
        chosen = Outputs(out.observations, out.values[:, slots], out.flags[:, slots])
        for slot, info in zip(np.flatnonzero(slots), slot_infos(self.batch, chosen), strict=True):
            self.reset_infos[slot] = info
        if self._display:
            self._display.record(out.values)

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self._display.frames(self.batch) if self._display else [None] * self.num_envs

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: the slots share one frozen scenario")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise AttributeError(f"cannot call {method_name!r}: the slots are not separate envs")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
