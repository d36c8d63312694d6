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
    """A wrapper that appends a filter's summary of the episode so far to every observation.

    One observation cannot show whether the PMU is spoofed, but its history often can. A filter
    gives that memory to a policy that has none. It reads only observations and design data, and
    needs them in physical units, so put it before any wrapper that normalises or rescales them.
    With ``observe="state"``, the truth stays at the end of the observation.

    ``kind="estimate"`` appends the estimate of ``robust(adaptive=False)``, and does not run on real
    machines:

    - ``estimated_phase_error_sin`` and ``estimated_phase_error_cos`` are the sine and cosine of the
      follower's angle minus the estimated true bus angle.
    - ``estimated_slip_rad_s`` is the follower's speed minus the estimated true bus speed, in rad/s.
    - ``estimated_spoof_rad`` is the measured bus angle minus the estimated true one, in rad.
    - ``phase_error_std_rad`` is the standard deviation of the estimated phase error, in rad.
    - ``safe_closure_chance`` is the probability that a closure commanded now would be safe.

    ``kind="bank"`` appends 22 entries that need no model of the grid. They come from five trackers
    of the bus's speed, each with its own idea of how sudden a change can be believed:

    - ``clock`` rises from 0 toward 1 with a time constant of 10 seconds.
    - ``bus_speed_rad_s`` is the smoothed rate of the measured bus angle, in rad/s.
    - ``tracker_0_residue_rad`` adds up the change in angle that the first tracker did not believe
      to be the bus's own, in rad. The other trackers have the numbers 1 to 4.
    - ``tracker_0_rate_misfit_rad_s`` is ``bus_speed_rad_s`` minus the tracker's speed, in rad/s.
    - ``tracker_0_corrected_gap_sin`` and ``tracker_0_corrected_gap_cos`` are the sine and cosine of
      the measured phase gap plus the residue.

    ``kind="certificate"`` appends the certified set, as a ``Certifier`` computes it:

    - ``certified_phase_sin`` and ``certified_phase_cos`` are the sine and cosine of the middle of
      the range of phase errors.
    - ``certified_phase_radius_rad`` is the radius of that range, in rad, clipped at π.
    - ``certified_slip_rad_s`` is the middle of the range of slips, in rad/s.
    - ``certified_slip_radius_rad_s`` is the radius of that range, in rad/s, clipped at 10.
    - ``certificate_holds`` is 1 if a closure commanded now is proved safe, and otherwise 0.

    Args:
        env: The single env to wrap.
        kind: The filter: ``"estimate"``, ``"bank"``, ``"certificate"``, or ``"none"`` to append
            nothing.
        **options: The filter's options, which only ``"estimate"`` has. ``bus_model`` is a
            ``BusModel`` to use in place of the design data's. ``initial_spoof_std_rad`` is the
            standard deviation of a spoof that may be in the first frame, in rad, and is 0 by
            default.

    Attributes:
        observation_names: The names of all entries of the extended observation, in order.

    Raises:
        ValueError: If the kind is unknown or does not suit the plant, or if another wrapper has
            already changed the observation.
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
        """Begin an episode, and clear the filter's memory.

        Args:
            seed: The episode's seed, which is passed on to the env.
            options: The env's options for this episode, which are passed on to it.

        Returns:
            The first observation with the filter's entries appended, and the env's info.
        """
        observation, info = self.env.reset(seed=seed, options=options)
        return self._running.advance(observation[None], True)[0], info

    def step(self, action: Any) -> tuple[Observations, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step the env, and pass its observation through the filter.

        Args:
            action: The env's action, which is passed on unchanged.

        Returns:
            The extended observation, and the env's own reward, terminated, truncated and info.
        """
        observation, reward, terminated, truncated, info = self.env.step(action)
        extended = self._running.advance(observation[None], False)[0]
        return extended, reward, terminated, truncated, info

    def get_state(self) -> EnvState:
        """Save the env's state together with the filter's memory, for ``set_state``."""
        return self._running.save()

    def set_state(self, state: EnvState, seed: int | None = None) -> Observations:
        """Go on from a saved state, with the memory that the filter had then.

        Args:
            state: What ``get_state`` returned behind a filter of the same kind.
            seed: A seed from which all that is still to come is drawn again. With None, the future
                is the very same.

        Returns:
            The extended observation of that state.

        Raises:
            ValueError: If the state was not saved behind this kind of filter.
        """
        return np.asarray(self._running.restore(state, seed)[0])


class VectorFilteredObservation(VectorWrapper):
    """A wrapper that appends a filter's entries to the observations of a Gymnasium vector env.

    It works in any autoreset mode, and each slot has its own memory, which is cleared when that
    slot begins an episode. ``FilteredObservation`` describes the filters and their entries.

    Args:
        env: The vector env to wrap, whose observations must still be in physical units.
        kind: The filter: ``"estimate"``, ``"bank"``, ``"certificate"`` or ``"none"``.
        **options: The filter's options, as for ``FilteredObservation``.

    Attributes:
        observation_names: The names of all entries of the extended observation, in order.
    """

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
        """Begin an episode in every slot, or in some, and clear the filter's memory of those.

        Args:
            seed: The seed or seeds, which are passed on to the env.
            options: The env's options, which are passed on to it. With a ``reset_mask`` among them,
                only the slots that it marks are reset.

        Returns:
            The extended observations, of shape (num_envs, entries), and the env's info.
        """
        slots = (options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_))
        observations, info = self.env.reset(seed=seed, options=options)
        self._done &= ~slots
        replace_finals(info, self._running.finish, len(self.observation_names))
        return self._running.restart(observations, slots), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step every slot, and pass the observations through the filter.

        In ``SameStep`` mode, the last observations in ``info["final_obs"]`` are extended too.

        Args:
            actions: One of the env's actions for each slot. They are passed on unchanged.

        Returns:
            The extended observations, and the env's own rewards, terminated, truncated and info.
        """
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        starts, self._done = self._done, terminated | truncated
        if self.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP:
            starts, self._done = starts | self._done, np.zeros(self.num_envs, np.bool_)
            replace_finals(info, self._running.finish, len(self.observation_names))
        return self._running.advance(observations, starts), rewards, terminated, truncated, info

    def get_state(self) -> EnvState:
        """Save the state of every slot together with the filter's memory, for ``set_state``.

        Raises:
            ValueError: If the env is made of separate single envs, rather than a native vector env.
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
        observations, env = self._running.restore(state, seed, where=where), self.unwrapped
        self._done = env.ended_slots()  # type: ignore[attr-defined]
        return observations
