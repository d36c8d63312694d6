"""Looking through an env's wrappers, Gymnasium's or Stable-Baselines3's, to what lies beneath."""

from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np

from gym_gensync.engine.batch import Batch
from gym_gensync.envs.adapter import Adapter
from gym_gensync.scenario.scenario import Scenario

# These change no value, or else they change a space, where that is noticed.
_HARMLESS = {"ClipAction", "RescaleAction", "DtypeObservation", "FlattenObservation"}


def layers_of(env: Any) -> Iterator[Any]:
    """The wrappers from the outside in, and last the env. Of a list of envs, the first is taken."""
    yield env
    fields = getattr(env, "__dict__", {})
    inner = fields.get("venv", fields.get("env", next(iter(fields.get("envs", ())), None)))
    if inner is not None:
        yield from layers_of(inner)


def changes_values(layer: Any) -> bool:
    """Whether it is a wrapper that may change observations or actions, and leave their spaces."""
    changing = isinstance(layer, gymnasium.ObservationWrapper | gymnasium.ActionWrapper)
    return changing and type(layer).__name__ not in _HARMLESS


def has_bounds_of(space: Any, box: Any) -> bool:
    """Whether a space is a ``Box`` like this one, in whatever precision."""
    if not hasattr(space, "low") or space.shape != box.shape:
        return False
    return np.allclose(space.low, box.low) and np.allclose(space.high, box.high)


def envs_in_process(env: Any) -> list[Adapter]:
    """Our envs beneath any wrappers: one, those of a vector env's list, or none."""
    env = getattr(env, "unwrapped", env)
    inner = [each.unwrapped for each in getattr(env, "envs", ())] or [env]
    return [each for each in inner if isinstance(each, Adapter)]


def find_scenario(env: Any) -> tuple[Scenario, Batch | None]:
    """The env's scenario and, where it lives in one piece in this process, its batch."""
    if isinstance(env, Scenario):
        return env, None
    if found := envs_in_process(env):
        return found[0].scenario, found[0].batch if len(found) == 1 else None
    try:
        return getattr(env, "unwrapped", env).get_attr("scenario")[0], None
    except AttributeError:
        raise ValueError(f"expected a gym-gensync environment, got {repr(env)[:60]}") from None
