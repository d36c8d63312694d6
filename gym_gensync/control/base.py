"""Stable-Baselines3's ``predict``, as a protocol and as a base class."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from gym_gensync.arrays import Actions, Array, Flags, Observations, all_finite
from gym_gensync.compiled.jit import entry_point
from gym_gensync.control.pulses import PulseQuantizer
from gym_gensync.engine.inputs import FLOATS, as_actions
from gym_gensync.sensors.observation import BREAKER, CLOSED, OBSERVATION_NAMES
from gym_gensync.task.certifier import Certifier
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import ACTION_NAMES, Spaces, places_of

_COMMON_SPACES = Spaces()
_FLOAT32, _FLOAT64, _BOOL = *FLOATS, np.dtype(np.bool_)


class Controller(Protocol):
    """The interface of a controller, which is the ``predict`` method of Stable-Baselines3 (SB3).

    Any object with that method is a controller, with no need to inherit from this class. That
    includes every SB3 model. An evaluation calls ``predict`` with batches of observations.
    """

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Choose an action for one observation, or for each observation of a batch.

        Args:
            observation: The env's observation, of shape (entries,), or a batch of them, of shape
                (n, entries).
            state: The controller's memory, as the last call returned it, or None at the start.
            episode_start: Booleans of shape (n,), which are true for the rows that begin an
                episode, so that their memory is cleared.
            deterministic: Whether a policy that could sample its action takes its likeliest one. An
                evaluation always asks for that.

        Returns:
            The action, or a batch of actions, and the state to pass to the next call.
        """


class BatchController(ABC):
    """A base class for controllers: write ``act`` for a batch, and inherit ``predict``.

    ``act`` takes the entries in ``observation_names`` and gives those in ``action_names``, whatever
    else the env has, so one controller can serve several scenarios. ``predict`` checks its input,
    accepts one observation or many, and clips the actions to ±1. With ``actions="discrete"``, it
    turns them into discrete pulses that have the same mean.

    ```python
    class Mine(BatchController):
        def act(self, observations, state, starts):
            gap, slip = np.arctan2(observations[:, 0], observations[:, 1]), observations[:, 4]
            close = (abs(gap) < 0.3 * self.nominal.phase_limit_rad) & (abs(slip) < 0.1)
            return np.column_stack([-1.5 * gap - 2.5 * slip, close]), state
    ```

    Args:
        nominal: The scenario's design data, which ``make_controller`` and ``evaluate`` pass in.

    Attributes:
        nominal: The design data that the controller was built with, as a ``Nominal``.
    """

    observation_names: tuple[str, ...] = OBSERVATION_NAMES
    """The entries of the env's observation that ``act`` takes, in the order of its columns.

    By default these are the eight that every scenario has. ``nominal.spaces`` lists all that the
    env offers.
    """
    action_names: tuple[str, ...] = ACTION_NAMES
    """The entries of the env's action that ``act`` gives, in the order of its columns.

    By default these are the governor and the breaker. Any other entry of the env's action stays at
    0, where it does nothing.
    """
    by_row = False
    """Whether each row's action depends only on that row of the observations and of the state.

    If a class sets this to True, an evaluation leaves out the rows whose episode has ended, which
    is faster. The state must then be None, an array of one or two dimensions with a row for each
    observation, or a tuple or list of these. A subclass does not inherit the promise.
    """
    stops_at_contact = False
    """Whether a real machine's setters are left alone once its breaker has closed.

    A breaker's auxiliary contact cuts a real synchronizer off in the same way. It matters only with
    ``after_close="run"``.
    """
    closes_on: Certifier | None = None
    """The ``Certifier`` whose proof the controller always waits for, if there is one.

    An evaluation then reports each unsafe closure, with the assumption that failed.
    """

    def __init__(self, nominal: Nominal) -> None:
        self.nominal = nominal

    @abstractmethod
    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[ArrayLike, Any]:
        """Choose an action for each observation of a batch. Every subclass must define this.

        Args:
            observations: A float32 array of shape (n, len(observation_names)), with a row for each
                episode. Its entries are in physical units, as their names say.
            state: The memory that the last call returned, or None on the first call.
            starts: Booleans of shape (n,), which are true for the rows that begin an episode and
                must forget their memory. All are true when ``state`` is None.

        Returns:
            The actions, of shape (n, len(action_names)), and the next state. Actions have no unit
                and are clipped to ±1. A breaker entry above 0.5 commands the breaker to close.
        """

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Choose an action for one observation, or for each observation of a batch.

        Args:
            observation: The observation as the env gives it with no wrappers, of shape (entries,),
                or a batch of them, of shape (n, entries).
            state: The memory that the last call returned. None begins an episode in every row.
            episode_start: Booleans of shape (n,), which are true for the rows that begin an episode
                while the others go on.
            deterministic: It has no effect, and is accepted because Stable-Baselines3 passes it.

        Returns:
            The env's action, or a batch of them, and the state to pass to the next call. An action
                is a float32 array within ±1, or a whole number with ``actions="discrete"``.

        Raises:
            ValueError: If the observation has the wrong shape or is not finite, or if the env lacks
                an entry that the controller names.
        """
        given = np.asarray(observation, _FLOAT32)
        is_one = given.ndim == 1 and episode_start is None and math.isfinite(sum(given.tolist()))
        if is_one and (found := self._predict_one(given, state)):
            return found
        spaces = _spaces_of(self)
        names = spaces.whole.observation_names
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
        starts = np.zeros(len(batch), _BOOL)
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
        if self.stops_at_contact and self.nominal.setters:
            clipped[rows[:, BREAKER] == CLOSED] = 0.0
        result: Any = clipped
        if spaces.discrete:
            checked = as_actions(clipped, (len(rows), len(spaces.action_names)))
            result, pulses = self._quantizer.choose(checked, rows, pulses, starts)
            state = (state, pulses)
        return (result[0] if given.ndim == 1 else result), state

    def _predict_one(self, observation: Observations, state: Any) -> tuple[Actions, Any] | None:
        """``predict`` for one finite observation, or None unless it is the usual case.

        In that case ``act`` takes and gives just what the env has, and the breaker is open.
        """
        spaces, names = _spaces_of(self), self.observation_names
        is_usual = names == spaces.observation_names and self.action_names == spaces.action_names
        if not is_usual or spaces.discrete or len(observation) != len(names):
            return None
        if observation.item(BREAKER) == CLOSED:
            return None
        starts = np.ones(1, _BOOL) if state is None else np.zeros(1, _BOOL)
        actions, state = self.act(np.ascontiguousarray(observation[None]), state, starts)
        if type(actions) is np.ndarray and actions.dtype is _FLOAT64 and actions.ndim == 2:
            own = [-1.0 if x < -1.0 else 1.0 if x > 1.0 else x for x in actions.tolist()[0]]
            return np.array(own, _FLOAT32), state
        return _clipped(actions)[0], state

    @cached_property
    def _quantizer(self) -> PulseQuantizer:
        return PulseQuantizer(self.nominal, bool(self.closes_on and self.closes_on.hold))


def _clipped(actions: Any) -> Actions:
    """``np.clip`` takes several times as long on a small batch."""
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
