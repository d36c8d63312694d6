"""The filters and the input scaling for Stable-Baselines3. Needs the ``train`` extra."""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvStepReturn, VecEnvWrapper

from gym_gensync.arrays import Flags, Observations
from gym_gensync.engine.saved import EnvState
from gym_gensync.filters.running import RunningFilter


class VecFilteredObservation(VecEnvWrapper):
    """``FilteredObservation`` for an SB3 ``VecEnv``."""

    def __init__(self, venv: VecEnv, kind: str = "estimate", **options: Any) -> None:
        self._running = RunningFilter(venv, venv.observation_space, kind, options)
        self.observation_names = self._running.filter.names
        super().__init__(venv, observation_space=self._running.space)

    def reset(self) -> Observations:
        return self._running.advance(np.asarray(self.venv.reset()), True)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        if ended := [infos[slot] for slot in np.flatnonzero(dones)]:
            finals = self._running.finish([info["terminal_observation"] for info in ended], dones)
            for info, final in zip(ended, finals, strict=True):
                info["terminal_observation"] = final
        return self._running.advance(np.asarray(observations), dones), rewards, dones, infos

    def get_state(self) -> EnvState:
        return self._running.save()

    def set_state(
        self, state: EnvState, seed: Any = None, where: Flags | None = None
    ) -> Observations:
        return self._running.restore(state, seed, where=where)


class ScaledInput(BaseFeaturesExtractor):
    """Divides each entry by its typical size. Being in the model, this is never lost on saving.

    Saved models refer to this class by its module and name.
    """

    scale: torch.Tensor

    def __init__(self, observation_space: Box, sizes: list[float], clip: float) -> None:
        super().__init__(observation_space, len(sizes))
        self.register_buffer("scale", torch.tensor(sizes))
        self.clip = clip

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return torch.clamp(observations / self.scale, -self.clip, self.clip)
