"""Stable-Baselines3's ``predict``, as a protocol and as a base class."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from gym_gensync.arrays import Actions, Array, Flags, Observations, all_finite
from gym_gensync.compiled.jit import entry_point
from gym_gensync.control.choosing import Chooser
from gym_gensync.engine.inputs import FLOATS, as_actions
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.observation import OBSERVATION_NAMES
from gym_gensync.task.spaces import ACTION_NAMES, Spaces, places_of

_COMMON_SPACES = Spaces()
_FLOAT32, _FLOAT64 = FLOATS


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
    """Write ``act`` for a batch, and get ``predict`` for one observation or many.

    ``act`` takes the entries in ``observation_names`` and gives those in ``action_names``, whatever
    else the env has. An entry of the env's action that it does not give stays at 0. With
    ``actions="discrete"``, ``predict`` turns the actions into pulses.

    ``by_row = True`` promises that each row's action depends on that row of the observations and
    of the state alone. An evaluation then leaves out the rows whose episode has ended. A subclass
    does not inherit the promise.
    """

    observation_names: tuple[str, ...] = OBSERVATION_NAMES
    action_names: tuple[str, ...] = ACTION_NAMES
    by_row = False

    def __init__(self, nominal: Nominal) -> None:
        self.nominal = nominal

    @abstractmethod
    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[ArrayLike, Any]:
        """A row of actions for each row of observations, and the next state.

        ``state`` is None or what the last call returned. ``starts`` marks the rows that begin an
        episode: all of them when the state is None.
        """

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The action and the state, which the next call of the same episode must be given."""
        spaces = _spaces_of(self)
        given, names = np.asarray(observation, _FLOAT32), spaces.whole.observation_names
        width = given.shape[-1] if 0 < given.ndim <= 2 else None
        if width == len(spaces.observation):
            names = spaces.observation_names
        if width != len(names):
            raise ValueError(
                f"expected an unwrapped env's observation, of shape ({len(names)},), "
                f"or a batch of them; got shape {given.shape}"
            )
        if not all_finite(given):
            raise ValueError("an observation must be finite")
        batch = rows = given if given.ndim == 2 else given[None]
        if self.observation_names != names:
            batch = batch[:, places_of(self.observation_names, names, "observation")]
        starts = np.zeros(len(batch), bool)
        if state is None:
            starts.fill(True)
        if episode_start is not None:
            starts |= np.asarray(episode_start, np.bool_).ravel()
        if spaces.discrete:
            state, pulses = state or (None, None)
        actions, state = self.act(np.ascontiguousarray(batch), state, starts)
        clipped = _clipped(actions)
        if self.action_names != spaces.action_names:
            own = as_actions(clipped, (len(batch), len(self.action_names)))
            clipped = np.zeros((len(batch), len(spaces.action_names)), np.float32)
            clipped[:, places_of(self.action_names, spaces.action_names, "action")] = own
        result: Any = clipped
        if spaces.discrete:
            checked = as_actions(clipped, (len(rows), len(spaces.action_names)))
            result, pulses = self._chooser.choose(checked, rows, pulses, starts)
            state = (state, pulses)
        return (result[0] if given.ndim == 1 else result), state

    @cached_property
    def _chooser(self) -> Chooser:
        return Chooser(self.nominal)


def _clipped(actions: Any) -> Actions:
    """``np.clip`` alone would take a seventh of one ``predict``."""
    if type(actions) is np.ndarray and actions.dtype is _FLOAT64 and actions.ndim == 2:
        _clip(actions.ravel(), (clipped := np.empty(actions.shape, _FLOAT32)))
        return clipped
    return np.asarray(np.clip(actions, -1.0, 1.0), _FLOAT32)


@entry_point
def _clip(values: Array, out: Actions) -> None:
    for place, value in enumerate(values):
        out.flat[place] = -1.0 if value < -1.0 else 1.0 if value > 1.0 else value


def _spaces_of(controller: object) -> Spaces:
    """A subclass of ``BatchController`` need not have kept the design data."""
    return getattr(getattr(controller, "nominal", None), "spaces", _COMMON_SPACES)


def acts_by_row(controller: Controller) -> bool:
    """Whether its own class makes the promise of ``BatchController.by_row``."""
    is_ours = isinstance(controller, BatchController)
    return is_ours and "by_row" in vars(type(controller)) and controller.by_row is True  # type: ignore[attr-defined]


def sees_truth(controller: Controller, spaces: Spaces) -> bool:
    """Whether any truth in the env's observation reaches the controller's own code."""
    selects = getattr(type(controller), "predict", None) is BatchController.predict
    if not selects or _spaces_of(controller).truth != spaces.truth:
        return bool(spaces.truth)
    names = cast(BatchController, controller).observation_names
    return any(entry.name in names for entry in spaces.truth)
