"""Stable-Baselines3's ``predict``, as a protocol and as a base class."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gym_gensync.compiled.records import Flags
from gym_gensync.control.nominal import Nominal
from gym_gensync.envs.outputs import Observations
from gym_gensync.task.observation import OBSERVATION_NAMES

Actions = NDArray[np.float32]


class Controller(Protocol):
    """Anything with this method is a controller, and so is every SB3 model."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]: ...


class BatchController(ABC):
    """Write ``act`` for a batch, and get ``predict`` for one observation or many."""

    def __init__(self, nominal: Nominal) -> None:
        self.nominal = nominal

    @abstractmethod
    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[ArrayLike, Any]:
        """Actions of shape (n, 2), and the next state.

        ``state`` is None or what the last call returned. ``starts`` marks the rows that begin an
        episode: all of them when the state is None.
        """

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Actions, Any]:
        """The action and the state, which the next call of the same episode must be given."""
        given = np.asarray(observation, np.float32)
        if given.ndim not in (1, 2) or given.shape[-1] != len(OBSERVATION_NAMES):
            raise ValueError(
                f"expected an unwrapped env's observation, of shape ({len(OBSERVATION_NAMES)},), "
                f"or a batch of them; got shape {given.shape}"
            )
        if not np.isfinite(given).all():
            raise ValueError("an observation must be finite")
        batch = np.ascontiguousarray(np.atleast_2d(given))
        starts = np.full(len(batch), state is None)
        if episode_start is not None:
            starts |= np.asarray(episode_start, np.bool_).ravel()
        actions, state = self.act(batch, state, starts)
        clipped = np.clip(actions, -1.0, 1.0).astype(np.float32)
        return (clipped[0] if given.ndim == 1 else clipped), state
