"""What a user's controller is made of, and copies of it that leave it as it was."""

import contextlib
import copyreg
import functools
import inspect
import io
import pickle
import re
import sys
import sysconfig
import threading
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

TURN = threading.RLock()
"""Threads share the global generators, the warning filters and the imports, so they take turns."""

_LIBRARIES = {
    "gym_gensync",
    "gymnasium",
    "stable_baselines3",
    "sb3_contrib",
    "__main__",
    "__mp_main__",
}
_LIBRARIES |= sys.stdlib_module_names
_INSTALLED = re.compile(f"(site|dist)-packages|^{re.escape(sysconfig.get_path('stdlib'))}")
_SHARED = (type, types.FunctionType, types.ModuleType)
_PLAIN = frozenset(
    [type(None), bool, int, float, str, bytes, bytearray, tuple, list, dict, set, frozenset]
)
_FOR_TRAINING_ONLY = ("env", "_logger", "replay_buffer", "rollout_buffer")


def is_library(name: str, place: str) -> bool:
    """Whether the module of this name and path is no user's own, even if installed as editable."""
    return name.partition(".")[0] in _LIBRARIES or not place or _INSTALLED.search(place) is not None


def parts_of(whole: object, inside: Callable[[Any], Iterable[Any]], end: int = -1) -> Iterator[Any]:
    """It and all that is ``inside`` it, each once. With ``end=0`` the nearest come first."""
    visited, waiting = {}, [whole]
    while waiting:
        if id(part := waiting.pop(end)) not in visited:
            visited[id(part)] = part  # Kept alive, so that its id is not used again.
            yield part
            waiting += inside(part)


def method_of(controller: Any, name: str) -> Callable[[], Any] | None:
    """Its ``reset`` or ``close``, or that of what it is made from, if that needs no argument."""
    while controller is not None:
        with contextlib.suppress(AttributeError, TypeError):
            method = getattr(controller, name)
            with contextlib.suppress(ValueError):  # Compiled code has no signature.
                inspect.signature(method).bind()
            return cast(Callable[[], Any], method)
        inner = "func" if isinstance(controller, functools.partial) else "users_function"
        controller = getattr(
            controller, "__self__" if inspect.ismethod(controller) else inner, None
        )
    return None


def call_any(controller: Any, name: str) -> None:
    if method := method_of(controller, name):
        method()


def is_sb3(candidate: object, module: str, name: str) -> bool:
    """Whether it is of this class of ``stable_baselines3.common``, without importing that."""
    imported = sys.modules.get(f"stable_baselines3.common.{module}")
    return imported is not None and isinstance(candidate, getattr(imported, name))


def is_sb3_model(candidate: object) -> bool:
    return is_sb3(candidate, "base_class", "BaseAlgorithm")


def is_torch_module(candidate: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(candidate, torch.nn.Module)


class Snapshot:
    """An object as it was at one moment, from which any number of separate copies can be made.

    Code is shared between the copies, and so is what cannot be pickled, such as a lock or an open
    file. An object that can be closed holds such a thing, and is shared whole. A Stable-Baselines3
    model is copied without its training env, logger and buffers.
    """

    def __init__(self, original: object) -> None:
        content = io.BytesIO()
        pickler = _Pickler(content)
        pickler.whole = original if method_of(original, "close") else None
        pickler.dump(original)
        self._content, self._shared = content.getvalue(), pickler.shared

    def copy(self) -> Any:
        return _Unpickler(self._content, self._shared).load()


class _Pickler(pickle.Pickler):
    whole: object = None

    def __init__(self, file: io.BytesIO) -> None:
        # From protocol 5 on, an array would hand over its memory and not a copy of it.
        super().__init__(file, protocol=4)
        self.shared: list[object] = []

    def persistent_id(self, part: object) -> int | None:
        if type(part) in _PLAIN:
            return None
        # A module from ``torch.export`` can be pickled, but not unpickled.
        is_graph = is_torch_module(part) and isinstance(part, sys.modules["torch"].fx.GraphModule)
        if not (
            isinstance(part, _SHARED) or is_graph or type(part) is object or part is self.whole
        ):
            with contextlib.suppress(Exception):
                # What is pickled by its name, as a decorated function is, counts as code.
                if not isinstance(part.__reduce_ex__(4), str):
                    return None
        self.shared.append(part)
        return len(self.shared) - 1

    def reducer_override(self, part: Any) -> Any:
        kind = type(part)
        if is_sb3_model(part):
            # Of the env, only the normaliser stays. It is pickled without what it wraps.
            state = vars(part) | dict.fromkeys(vars(part).keys() & _FOR_TRAINING_ONLY)
            state |= {"env": part.get_vec_normalize_env(), "set_random_seed": _leave_unseeded}
        elif hasattr(kind, "__getattr__") and not hasattr(kind, "__setstate__"):
            # Looking for ``__setstate__`` on an empty copy of a forwarding wrapper never ends.
            reduced = part.__reduce_ex__(4)
            if not (len(reduced) == 5 and isinstance(reduced[2], dict)):
                return reduced
            return (*reduced, _set_attributes)
        else:
            return NotImplemented
        return copyreg.__newobj__, (kind,), state  # type: ignore[attr-defined]


def _leave_unseeded(seed: int | None = None) -> None:
    """A copied model has no env to seed, and the evaluation seeds the global generators itself."""


def _set_attributes(copy: object, state: dict[str, Any]) -> None:
    vars(copy).update(state)


class _Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, shared: list[object]) -> None:
        super().__init__(io.BytesIO(content))
        self._shared = shared

    def persistent_load(self, number: int) -> object:
        return self._shared[number]
