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
    """A wrapper that appends a filter's entries to the observations of a Stable-Baselines3 env.

    ``FilteredObservation`` describes the filters and their entries. A model that is trained behind
    this wrapper records the filter and its options, and gets them again when it is evaluated. It
    needs the ``train`` extra.

    Args:
        venv: The ``VecEnv`` to wrap. Its observations must still be in physical units, so any
            ``VecNormalize`` goes outside this wrapper.
        kind: The filter: ``"estimate"``, ``"bank"``, ``"certificate"`` or ``"none"``.
        **options: The filter's options, as for ``FilteredObservation``.

    Attributes:
        observation_names: The names of all entries of the extended observation, in order.
    """

    def __init__(self, venv: VecEnv, kind: str = "estimate", **options: Any) -> None:
        self._running = RunningFilter(venv, venv.observation_space, kind, options)
        self.observation_names = self._running.filter.names
        super().__init__(venv, observation_space=self._running.space)

    def reset(self) -> Observations:
        """Begin an episode in every slot, and clear the filter's memory.

        Returns:
            The extended observations, of shape (num_envs, entries).
        """
        return self._running.advance(np.asarray(self.venv.reset()), True)

    def step_wait(self) -> VecEnvStepReturn:
        """Finish the step that ``step_async`` began, and pass its observations through the filter.

        Where an episode has ended, its ``terminal_observation`` is extended too, and the filter
        begins afresh on the next one.

        Returns:
            The extended observations, and the env's own rewards, dones and infos.
        """
        observations, rewards, dones, infos = self.venv.step_wait()
        if ended := [infos[slot] for slot in np.flatnonzero(dones)]:
            finals = self._running.finish([info["terminal_observation"] for info in ended], dones)
            for info, final in zip(ended, finals, strict=True):
                info["terminal_observation"] = final
        return self._running.advance(np.asarray(observations), dones), rewards, dones, infos

    def get_state(self) -> EnvState:
        """Save the state of every slot together with the filter's memory, for ``set_state``.

        Raises:
            ValueError: If the env is made of separate single envs, rather than a ``GenSyncVecEnv``.
        """
        return self._running.save()

    def set_state(
        self, state: EnvState, seed: Any = None, where: Flags | None = None
    ) -> Observations:
        """Go on from a saved state, with the memory that the filter had then.

        Args:
            state: What ``get_state`` returned behind a filter of the same kind. It has as many
                slots as this env, or one, which then goes into each.
            seed: With a seed, slot i draws all that is still to come again, from ``seed + i``. With
                None, the future is the very same.
            where: Booleans of shape (num_envs,) that mark the slots to change. None changes all.

        Returns:
            The extended observations, of shape (num_envs, entries).
        """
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
