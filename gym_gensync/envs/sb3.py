"""The native Stable-Baselines3 ``VecEnv``. Importing this module needs the ``train`` extra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from gym_gensync.arrays import Flags, Observations
from gym_gensync.engine.infos import slot_infos
from gym_gensync.engine.outputs import REWARD, TERMINATED, TRUNCATED, Outputs
from gym_gensync.engine.placement import placement, side_by_side
from gym_gensync.envs.adapter import VectorAdapter, made_scenario
from gym_gensync.envs.display import Display, render_fps
from gym_gensync.envs.spaces import action_space, observation_box
from gym_gensync.scenario.files import GivenScenario


class GenSyncVecEnv(VectorAdapter, VecEnv):
    """Many copies of ``GenSyncEnv`` as one ``VecEnv`` of Stable-Baselines3.

    Each copy is a *slot*. All slots step in one compiled call, with the results that
    ``DummyVecEnv`` would give. ``GenSyncEnv`` specifies the action, observation, reward and info.
    This class needs the ``train`` extra.

    Args:
        env_id: The id whose scenario is used, one of ``ENV_IDS``.
        num_envs: The number of slots, from 1 to 2²⁰.
        seed: The seed of the first reset, at which slot i gets ``seed + i``. Without one, the seeds
            are random.
        max_episode_steps: The number of steps at which to truncate an episode ahead of the horizon.
            None or −1 sets no such limit.
        threads: The most cores that a step may use, from 1 to 256. It changes no result, and only
            one thread is used for every 8,192 slots.
        scenario: A scenario in place of the id's: a ``Scenario``, a TOML file, or a mapping with
            the keys of such a file.
        render_mode: ``"rgb_array"`` to have ``get_images`` return pictures, or None.
        **overrides: A new value for any field of ``Scenario``, by name.

    Attributes:
        render_mode: The mode that the env was made with.
    """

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
        """Begin an episode in every slot, with what ``seed`` and ``set_options`` were last given.

        Returns:
            The observations, with a row for each slot. Their infos are put in ``reset_infos``.
        """
        places = [placement(options, self.scenario) for options in self._options]
        everyone = np.ones(self.num_envs, np.bool_)
        self._seed_slots(self._seeds, everyone)
        out = self.batch.outputs()
        self._reset_slots(everyone, out, side_by_side(places))
        self._reset_seeds()
        self._reset_options()
        self._begun(everyone, out)
        return out.observations

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions for ``step_wait``, which does the work.

        Args:
            actions: A row for each slot, or with ``actions="discrete"`` a number for each.
        """
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step every slot with the kept actions, and at once reset those whose episode ends.

        Returns:
            The observations, the rewards, the mask of the slots that have ended, and an info for
                each slot. An ended slot has its new episode's observation, and the last one of the
                old episode is ``terminal_observation`` in its info.
        """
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
        """Return each slot's synchroscope as an RGB image, or as None without a ``render_mode``."""
        return self._display.frames(self.batch) if self._display else [None] * self.num_envs

    def close(self) -> None:
        """Do nothing, since there is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return an attribute of this env, once for each slot that is asked for.

        Args:
            attr_name: The attribute's name, such as ``"scenario"``.
            indices: The number of a slot or a list of them, by default all.
        """
        slots = self._get_indices(indices)
        values = self._get_for_all(attr_name)
        return [values[slot] for slot in slots]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set the scenario of all slots, which each takes at its next reset.

        Args:
            attr_name: The attribute's name, which must be ``"scenario"``.
            value: The new scenario.
            indices: The slots to change, which must be all of them, as by default.

        Raises:
            AttributeError: If the name is another, or a slot is left out.
        """
        is_for_all = set(self._get_indices(indices)) == set(range(self.num_envs))
        self._set_for_all(attr_name, [value] * self.num_envs if is_for_all else [])

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Refuse the call, since the slots are not separate envs. Call this env's own method.

        Args:
            method_name: The name of the method that was to be called.
            *args: Positional arguments, which are ignored.
            indices: The slots, which are ignored.
            **kwargs: Keyword arguments, which are ignored.

        Raises:
            AttributeError: Always.
        """
        raise AttributeError(f"cannot call {method_name!r}: the slots are not separate envs")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Return False for each slot, since a slot cannot have a Gymnasium wrapper.

        Args:
            wrapper_class: The kind of wrapper that is looked for.
            indices: The number of a slot or a list of them, by default all.
        """
        return [False for _ in self._get_indices(indices)]
