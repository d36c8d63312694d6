"""Calling a user's function or torch module, and finding out by trial how it wants to be called."""

import contextlib
import inspect
import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gym_gensync.arrays import Flags, Observations
from gym_gensync.control.isolation import generators_preserved, is_torch_module, seed_generators

TRIAL_ROWS = 7
"""No observation or action has so many entries, so the axes of a result cannot be mistaken."""
Form = Literal["batch", "row", "batch of one"]
_FORMS: tuple[Form, ...] = ("batch", "row", "batch of one")
Reader = Callable[[np.ndarray], np.ndarray]
"""Turns the function's output, with a row for each observation, into actions, or else raises."""
_NOT_REPEATED = (
    "the policy gave other actions for the same observations. If it keeps a memory of its own, "
    "that mixes up the episodes: write it as f(observations, state), returning (actions, state)"
)
_MIXES = (
    "its action for one observation depends on the others in the batch, so each episode's score "
    "would depend on other episodes"
)


class _NoAction(ValueError):
    """The function ran, and returned something else."""


@dataclass(frozen=True)
class Caller:
    """A controller, for a batch of the observations that the function takes."""

    users_function: Callable[..., Any]
    read: Reader
    form: Form
    takes_tensors: bool
    is_recurrent: bool

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Nothing is known of the function's state, so the rows that began together share one."""
        rows = np.arange(len(observation))
        starts: Flags = np.full(len(rows), state is None or not self.is_recurrent)
        if episode_start is not None:
            starts |= np.asarray(episode_start, np.bool_)
        groups = [(own, live & ~starts[own], memory) for own, live, memory in state or ()]
        for own in [rows[starts]] if self.form == "batch" else rows[starts, None]:
            groups.append((own, np.ones(len(own), np.bool_), None))
        places, actions, following = [], [], []
        with _for_inference(self.users_function):
            for own, live, memory in groups:
                if live.any():
                    output, memory = self._call(observation[own], memory)
                    places.append(own[live])
                    actions.append(output[live])
                    following.append((own, live, memory))
        ordered = np.concatenate(actions)[np.argsort(np.concatenate(places))]
        try:
            return self.read(ordered), following if self.is_recurrent else None
        except ValueError as error:
            raise _NoAction(str(error)) from None

    def _call(self, observations: Observations, memory: Any) -> tuple[np.ndarray, Any]:
        given: Any = np.ascontiguousarray(observations[0] if self.form == "row" else observations)
        if self.takes_tensors:
            given = _as_tensor(given, self.users_function)
        if not self.is_recurrent:
            output = self.users_function(given)
        elif (
            isinstance(pair := self.users_function(given, memory), tuple | list) and len(pair) == 2
        ):
            output, memory = pair
        else:
            raise ValueError("a function with a state must return a pair: (actions, state)")
        array = _as_array(output)[None if self.form == "row" else ...]
        if array.shape[:1] != (len(observations),):
            raise ValueError(
                f"it returned shape {array.shape} for {len(observations)} observations"
            )
        return array, memory


def _module_of(function: Any) -> Any:
    """The torch module that it is or is a method of, if any."""
    return next(filter(is_torch_module, (function, getattr(function, "__self__", None))), None)


def _as_tensor(array: np.ndarray, function: Any) -> Any:
    weights = () if (module := _module_of(function)) is None else module.parameters()
    like = next((weight for weight in weights if weight.is_floating_point()), None)
    tensor = sys.modules["torch"].from_numpy(array)
    return tensor if like is None else tensor.to(like)


def _as_array(output: Any) -> np.ndarray:
    if hasattr(output, "detach"):
        output = output.detach().cpu()
        return np.array((output.double() if output.is_floating_point() else output).numpy())
    if isinstance(output, tuple) and any(np.ndim(part) or part is None for part in output):
        raise _NoAction(f"it returned {len(output)} things, where only the actions are wanted")
    if (array := np.array(output)).dtype.kind not in "fiub":
        raise _NoAction(f"it returned {type(output).__name__}, and not numbers")
    return array


@contextlib.contextmanager
def _for_inference(function: Any) -> Iterator[None]:
    """No gradients, and a module in evaluation mode. It is left as it was."""
    torch, module = sys.modules.get("torch"), _module_of(function)
    training = [] if module is None else [part for part in module.modules() if part.training]
    for part in training:
        part.training = False
    try:
        with torch.no_grad() if torch else contextlib.nullcontext():
            yield
    finally:
        for part in training:
            part.training = True


def _recurrences(function: Any) -> list[bool]:
    """Whether it may take a state: a second parameter that is required, or None by default."""
    if isinstance(declared := getattr(function, "is_recurrent", None), bool):
        return [declared]
    try:
        signature = inspect.signature(function.forward if is_torch_module(function) else function)
    except (TypeError, ValueError):
        return [False, True]
    _, second, *_ = (*signature.parameters.values(), None, None)
    if second is None or second.kind not in (second.POSITIONAL_ONLY, second.POSITIONAL_OR_KEYWORD):
        return [False]
    return [True] if second.default is second.empty else [True, False][second.default is not None :]


def find_caller(
    function: Callable[..., Any], samples: list[Observations], read: Reader
) -> tuple[Caller, int]:
    """How to call the function, and the first of these batches of observations that it takes."""
    kinds = [True] if is_torch_module(function) else [False, True][: 1 + ("torch" in sys.modules)]
    ways = itertools.product(range(len(samples)), kinds, _FORMS, _recurrences(function))
    faults: list[Exception] = []
    mixed = None
    for number, takes_tensors, form, is_recurrent in ways:
        caller = Caller(function, read, form, takes_tensors, is_recurrent)
        # A function of one observation can seem to take a batch. In no other way may it mix rows.
        if mixed and (number, takes_tensors, form) != mixed:
            continue
        try:
            with generators_preserved(), warnings.catch_warnings(action="ignore"):
                repeats, mixes = _try(caller, samples[number])
        except Exception as error:
            faults.append(error)
            continue
        if mixes:
            mixed = (number, takes_tensors, "row")
            continue
        if not repeats:
            warnings.warn(_NOT_REPEATED, stacklevel=1)
        return caller, number
    if mixed:
        raise ValueError(_MIXES)
    # What it returned says more than what a call in the wrong way raised.
    fault = min(faults, key=lambda error: not isinstance(error, _NoAction))
    cause = str(fault) if isinstance(fault, _NoAction) else f"{type(fault).__name__}: {fault}"
    widths = " or ".join(str(sample[0].size) for sample in samples)
    raise ValueError(
        f"it gives no action for observations of {widths} entries, in a batch or singly: {cause}"
    ) from fault


def _try(caller: Caller, sample: Observations) -> tuple[bool, bool]:
    """Whether it repeats itself and, if so, whether its rows depend on each other."""

    def two_steps(observations: Observations) -> np.ndarray:
        seed_generators(0)
        first, state = caller.predict(observations.copy())
        return np.stack([first, caller.predict(observations.copy(), state)[0]], axis=1)

    actions = two_steps(sample)
    if not np.allclose(actions, two_steps(sample), atol=1e-4):
        return False, False
    rows = range(len(sample)) if caller.form == "batch" else ()
    apart = ((actions[row], two_steps(sample[[row] * len(sample)])[row]) for row in rows)
    return True, not all(np.allclose(*pair, atol=1e-4) for pair in apart)
