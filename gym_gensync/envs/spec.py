"""An env's ``spec``: it tells of the horizon, and any scenario survives ``to_json``."""

import dataclasses
import enum
import json
import os
import sys
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

_GIVEN = [field.name for field in dataclasses.fields(EnvSpec) if field.init]


class GenSyncSpec(EnvSpec):
    horizon_steps: int | None = None
    _limit: int | None

    @classmethod
    def of(cls, spec: EnvSpec, horizon_steps: int | None = None) -> "GenSyncSpec":
        own = cls(**_arguments(spec))
        own.horizon_steps = horizon_steps
        return own

    @property
    def max_episode_steps(self) -> int | None:
        """A ``TimeLimit``'s, or else the horizon, which wrappers and trainers look for here.

        ``gym.make(spec)`` and ``dataclasses.replace`` are not told of the horizon. It would become
        a ``TimeLimit``, which marks a closure on the last step as truncated and would outlive a
        change of ``horizon_s``.
        """
        is_making = sys._getframe(1).f_globals.get("__name__") in (
            EnvSpec.__module__,
            "dataclasses",
        )
        if self._limit is not None or is_making:
            return self._limit
        return self.horizon_steps

    @max_episode_steps.setter
    def max_episode_steps(self, limit: int | None) -> None:
        self._limit = limit

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and _arguments(self) == _arguments(other)

    def to_json(self) -> str:
        """If an argument is no JSON, the whole scenario is written in place of its fields."""
        # Registering the ids imports this module, and must not import the simulation.
        from gym_gensync.scenario.files import file_keys, resolve_scenario
        from gym_gensync.scenario.scenario import field_named

        kwargs = {name: _plain(value) for name, value in self.kwargs.items()}
        fields = {k: v for k, v in self.kwargs.items() if field_named(k)}
        if not _is_json([kwargs[name] for name in fields] + [kwargs.get("scenario")]):
            env_id = kwargs.get("env_id", kwargs.get("target", "GenSync-v0"))
            scenario = resolve_scenario(env_id, self.kwargs.get("scenario"), True, **fields)
            kwargs = {name: value for name, value in kwargs.items() if name not in fields}
            kwargs["scenario"] = file_keys(scenario)
        for name, value in kwargs.items():
            if not _is_json(value):
                raise ValueError(f"{name}= cannot be written as JSON: give it as a name or a file")
        return dataclasses.replace(EnvSpec(**_arguments(self)), kwargs=kwargs).to_json()


def _arguments(spec: EnvSpec) -> dict[str, Any]:
    limit = spec._limit if isinstance(spec, GenSyncSpec) else spec.max_episode_steps
    return {name: getattr(spec, name) for name in _GIVEN} | {"max_episode_steps": limit}


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.value if isinstance(value, enum.Enum) else value


def _is_json(value: Any) -> bool:
    try:
        json.dumps(value)
    except TypeError:
        return False
    return True
