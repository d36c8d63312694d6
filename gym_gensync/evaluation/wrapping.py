"""``wrappers=``: a controller meets its episodes through the wrappers that it was trained behind.

The wrappers get a vector env that shows nothing of the truth, so its info is empty and its reward
is NaN. It reports no ending either, since each slot runs one episode and then stands still.
"""

import importlib.util
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from gym_gensync.arrays import Observations
from gym_gensync.control.isolation import is_sb3
from gym_gensync.engine.outputs import TIME
from gym_gensync.envs.lookup import layers_of
from gym_gensync.envs.vector import GenSyncVectorEnv
from gym_gensync.evaluation.rollout import Stepper
from gym_gensync.policies.as_trained import Wrapped
from gym_gensync.policies.discovery import load_from_file
from gym_gensync.sensors.observation import GAP_COS, GAP_SIN

Wrappers = Callable[[Any], Any] | str
"""A function from our vector env to a wrapped one, or ``"file.py:function"``."""


class _Scored:
    """Turns one of our vector envs into a view of the episodes that a ``Stepper`` runs."""

    def attach(self, stepper: Stepper) -> Any:
        self._stepper, self.batch = stepper, stepper.env.batch
        return self

    def _first_observations(self, options: Any) -> Observations:
        if options or self._stepper.last.values[TIME].any():
            raise ValueError("wrappers= may not restart or place the episodes that are scored")
        return self._stepper.last.observations.copy()

    def _advance(self, actions: Any) -> tuple[Observations, Any, Any]:
        size = self.batch.size
        return self._stepper.step_env(actions), np.full(size, np.nan), np.zeros(size, np.bool_)

    def _schedule(self, *_: Any, **__: Any) -> None:
        raise ValueError("wrappers= may not change the scenario or the spoof that is scored")

    set_spoof = _schedule

    def get_state(self, *_: Any, **__: Any) -> Any:
        raise ValueError("wrappers= may not read or set the state, which holds the truth")

    set_state = get_state


class _ScoredVectorEnv(_Scored, GenSyncVectorEnv):
    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Observations, Any]:
        return self._first_observations(options), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, never = self._advance(actions)
        return observations, rewards, never, never.copy(), {}


def _scored_sb3_env(**arguments: Any) -> Any:
    from gym_gensync.envs.sb3 import GenSyncVecEnv

    class ScoredVecEnv(_Scored, GenSyncVecEnv):
        def reset(self) -> Observations:
            return self._first_observations(any(self._options))

        def step_wait(self) -> Any:
            return *self._advance(self._actions), [{} for _ in range(self.num_envs)]

    return ScoredVecEnv(**arguments)


class WrappedStepper(Stepper):
    is_wrapped = True

    def __init__(self, env: GenSyncVectorEnv, first_seed: int, wrappers: Wrappers) -> None:
        super().__init__(env, first_seed)
        if isinstance(wrappers, str):
            path, _, name = wrappers.rpartition(":")
            if not path.endswith(".py"):
                raise ValueError(f"wrappers must be FILE.py:function, got {wrappers!r}")
            wrappers = load_from_file(path, name)
        own, self._outer = self.last.observations, self._wrap(wrappers)
        for layer in layers_of(self._outer):
            _freeze(layer)
        if isinstance(self._outer, VectorEnv):
            self.observations, _ = self._outer.reset(seed=first_seed)
            spaces = self._outer.single_observation_space, self._outer.single_action_space
        else:
            self.observations = self._outer.reset()
            spaces = self._outer.observation_space, self._outer.action_space
        passed = (
            isinstance(self.observations, np.ndarray)
            and np.isin(own[0, [GAP_SIN, GAP_COS]], self.observations[0]).all()
        )
        normalises = any("obs_rms" in vars(layer) for layer in layers_of(self._outer))
        self.wrapped = Wrapped(*spaces, self.observations, bool(passed), normalises)

    def _wrap(self, wrappers: Any) -> Any:
        """A function does not say whose wrappers it adds: try Gymnasium's, and then SB3's."""
        makers: dict[str, Any] = {"Gymnasium's": _ScoredVectorEnv}
        if importlib.util.find_spec("stable_baselines3"):
            makers["Stable-Baselines3's"] = _scored_sb3_env
        faults = []
        for whose, make in makers.items():
            inner = make(num_envs=self.env.num_envs, scenario=self.env.scenario).attach(self)
            try:
                with warnings.catch_warnings(action="ignore"):  # The wrong kind draws complaints.
                    outer = wrappers(inner)
                same_kind = isinstance(outer, VectorEnv) == isinstance(inner, VectorEnv)
                if same_kind and [*layers_of(outer)][-1] is inner:
                    return outer
                faults.append(f"given {whose}, it did not return that env or a wrapper of it")
            except Exception as error:
                faults.append(f"given {whose}, it raised {type(error).__name__}: {error}")
        raise ValueError(f"wrappers= must wrap our vector env: {'; '.join(faults)}")

    def step(self, actions: Any) -> None:
        self.observations = self._outer.step(actions)[0]
        if not self.pending:
            raise ValueError("wrappers= took an action without stepping the env")
        parts = self.observations if isinstance(self.observations, dict) else {0: self.observations}
        if any(np.isnan(part).any() for part in parts.values()):
            raise ValueError(
                "wrappers= gave an observation that is NaN, as it is when it holds the reward: "
                "that reveals the truth, and is withheld"
            )


def _freeze(layer: Any) -> None:
    """A normaliser that went on learning would make each episode's score depend on the others."""
    if is_sb3(layer, "vec_env", "VecNormalize"):
        layer.training = False
    elif hasattr(type(layer), "update_running_mean"):
        layer.update_running_mean = False
    if getattr(vars(layer).get("obs_rms"), "count", 1) < 1:
        raise ValueError(
            f"wrappers= adds a new {type(layer).__name__}: give it the statistics from training"
        )
