"""Calling a user's function or torch module in the form that it takes."""

import contextlib
import inspect
import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from gym_gensync.arrays import Observations
from gym_gensync.control.generators import generators_of, undisturbed
from gym_gensync.control.isolation import call_any, is_torch_module

Reader = Callable[[np.ndarray], np.ndarray]
"""Turns the function's output, with a row for each observation, into actions, or else raises."""
BATCHES_ARE_CHECKED = ContextVar("batches_are_checked", default=False)
"""True while an evaluation plays a batch, which it compares with the plain loop."""


class _NoAction(ValueError):
    """The function ran, and returned something else."""


@dataclass
class Caller:
    """A controller that gives the function one observation at a time, unless it may batch them."""

    users_function: Callable[..., Any]
    read: Reader
    takes_tensors: bool
    takes_rows: bool
    """Whether one observation goes as it is, and not as a batch of one."""
    is_recurrent: bool
    _batched = False
    _takes_batches = True

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        size = len(observation)
        starts = np.full(size, state is None) | (False if episode_start is None else episode_start)
        with _for_inference(self.users_function):
            if size > 1 and self._takes_batches and (self._batched or BATCHES_ARE_CHECKED.get()):
                if self.is_recurrent and starts.any() != starts.all():
                    raise ValueError("a batch has one state, so its episodes must start together")
                try:
                    output, memory = self._call(observation, None if starts.any() else state, False)
                    return self._actions(output), memory
                except Exception:
                    if state is not None:
                        raise
                    self._takes_batches = False
            outputs, memories = [], np.empty(size, object)
            for row in range(size):
                memory = state[row] if self.is_recurrent and not starts[row] else None
                output, memories[row] = self._call(observation[[row]], memory, self.takes_rows)
                outputs.append(output)
        return self._actions(np.concatenate(outputs)), memories if self.is_recurrent else None

    def _actions(self, output: np.ndarray) -> np.ndarray:
        try:
            return self.read(output)
        except ValueError as error:
            raise _NoAction(str(error)) from None

    def _call(self, batch: Observations, memory: Any, as_row: bool) -> tuple[np.ndarray, Any]:
        given: Any = np.ascontiguousarray(batch[0] if as_row else batch)
        if self.takes_tensors:
            given = _as_tensor(given, self.users_function)
        output = self.users_function(given, *[memory] * self.is_recurrent)
        if self.is_recurrent:
            if not (isinstance(output, tuple | list) and len(output) == 2):
                raise ValueError("a function with a state must return a pair: (actions, state)")
            output, memory = output
        array = _as_array(output)[None if as_row else ...]
        if array.shape[:1] != (len(batch),):
            raise ValueError(f"it returned shape {array.shape} for {len(batch)} observations")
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


def parameters_of(function: Any) -> list[inspect.Parameter] | None:
    """None for compiled code, which does not say."""
    with contextlib.suppress(TypeError, ValueError):
        called = function.forward if is_torch_module(function) else function
        return list(inspect.signature(called).parameters.values())
    return None


def refuse_masks(function: Any) -> None:
    for name in (own.name for own in parameters_of(function) or () if "action_mask" in own.name):
        raise ValueError(
            f"{getattr(function, '__qualname__', 'it')} takes {name}, which no evaluation gives: "
            "pass a function that works out the mask from the observation, and then calls it"
        )


def _recurrences(function: Any) -> list[bool]:
    """Whether it may take a state: a second parameter that is required, or None by default."""
    if isinstance(declared := getattr(function, "is_recurrent", None), bool):
        return [declared]
    if (parameters := parameters_of(function)) is None:
        return [False, True]
    _, second, *_ = (*parameters, None, None)
    if second is None or second.kind not in (second.POSITIONAL_ONLY, second.POSITIONAL_OR_KEYWORD):
        return [False]
    return [True] if second.default is second.empty else [True, False][second.default is not None :]


def find_caller(
    function: Callable[..., Any], samples: list[Observations], read: Reader
) -> tuple[Caller, int]:
    """The form in which the function gives an action, and the first sample for which it does."""
    kinds = [True] if is_torch_module(function) else [False, True][: 1 + ("torch" in sys.modules)]
    ways = itertools.product(range(len(samples)), kinds, (True, False), _recurrences(function))
    faults: list[Exception] = []
    with undisturbed(generators_of(function)), warnings.catch_warnings(action="ignore"):
        for number, *way in ways:
            try:
                call_any(function, "reset")
                (caller := Caller(function, read, *way)).predict(samples[number][:1].copy())
                return caller, number
            except Exception as error:
                faults.append(error)
    # What it returned says more than what a call in the wrong way raised.
    fault = min(faults, key=lambda error: not isinstance(error, _NoAction))
    cause = str(fault) if isinstance(fault, _NoAction) else f"{type(fault).__name__}: {fault}"
    widths = " or ".join(str(sample[0].size) for sample in samples)
    raise ValueError(
        f"it gives no action for observations of {widths} entries, in a batch or singly: {cause}"
    ) from fault
