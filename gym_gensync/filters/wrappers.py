"""Gymnasium wrappers that append a filter's entries to every observation."""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from gym_gensync.arrays import Flags, Observations
from gym_gensync.engine.saved import EnvState
from gym_gensync.envs.vector import replace_finals
from gym_gensync.filters.running import RunningFilter


class FilteredObservation(
    gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs
):
    """Append ``robust``'s estimate, or the filter of another ``kind``: "bank" or "certificate".

    ``observation_names`` lists the entries. Other keywords go to the filter.
    """

    def __init__(
        self, env: gymnasium.Env[Any, Any], kind: str = "estimate", **options: Any
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, kind=kind, **options)
        gymnasium.Wrapper.__init__(self, env)
        self._running = RunningFilter(env, env.observation_space, kind, options)
        self.observation_space = self._running.space
        self.observation_names = self._running.filter.names

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._running.advance(observation[None], True)[0], info

    def step(self, action: Any) -> tuple[Observations, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        extended = self._running.advance(observation[None], False)[0]
        return extended, reward, terminated, truncated, info

    def get_state(self) -> EnvState:
        return self._running.save()

    def set_state(self, state: EnvState, seed: int | None = None) -> Observations:
        return np.asarray(self._running.restore(state, seed)[0])


class VectorFilteredObservation(VectorWrapper):
    """``FilteredObservation`` for a Gymnasium vector env, in any autoreset mode."""

    def __init__(
        self, env: VectorEnv[Any, Any, Any], kind: str = "estimate", **options: Any
    ) -> None:
        super().__init__(env)
        self._running = RunningFilter(env, env.single_observation_space, kind, options)
        self.single_observation_space = self._running.space
        self.observation_space = batch_space(self._running.space, env.num_envs)
        self.observation_names = self._running.filter.names
        self._done = np.zeros(env.num_envs, np.bool_)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        slots = (options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_))
        observations, info = self.env.reset(seed=seed, options=options)
        self._done &= ~slots
        replace_finals(info, self._running.finish, len(self.observation_names))
        return self._running.restart(observations, slots), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        starts, self._done = self._done, terminated | truncated
        if self.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP:
            starts, self._done = self._done, np.zeros(self.num_envs, np.bool_)
            replace_finals(info, self._running.finish, len(self.observation_names))
        return self._running.advance(observations, starts), rewards, terminated, truncated, info

    def get_state(self) -> EnvState:
        return self._running.save()

    def set_state(
        self, state: EnvState, seed: Any = None, where: Flags | None = None
    ) -> Observations:
        observations, env = self._running.restore(state, seed, where=where), self.unwrapped
        self._done = env.ended_slots()  # type: ignore[attr-defined]
        return observations
