"""Several Stable-Baselines3 envs as one, so that a policy learns from all of them at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvStepReturn, VecEnvWrapper

from gym_gensync.arrays import Observations


class SideBySide(VecEnvWrapper):
    """The parts have the same size and spaces. An attribute is read from the first."""

    def __init__(self, parts: Sequence[VecEnv]) -> None:
        self._parts = parts
        super().__init__(parts[0])
        self.num_envs *= len(parts)

    def seed(self, seed: int | None = None) -> list[Any]:
        size, parts = self.venv.num_envs, enumerate(self._parts)
        seeds = (part.seed(None if seed is None else seed + n * size) for n, part in parts)
        return [each for own in seeds for each in own]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [self.venv.get_attr(attr_name)[0] for _ in self._get_indices(indices)]

    def reset(self) -> Observations:
        return np.concatenate([np.asarray(part.reset()) for part in self._parts])

    def step_async(self, actions: np.ndarray) -> None:
        for part, own in zip(self._parts, np.split(actions, len(self._parts)), strict=True):
            part.step_async(own)

    def step_wait(self) -> VecEnvStepReturn:
        *arrays, infos = zip(*(part.step_wait() for part in self._parts), strict=True)
        observations, rewards, dones = map(np.concatenate, arrays)
        return observations, rewards, dones, [info for own in infos for info in own]
