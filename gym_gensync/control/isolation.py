"""Running a controller so that the run leaves no trace on it or on the caller's process."""

import contextlib
import copyreg
import io
import pickle
import random
import sys
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

_SHARED = (type, types.FunctionType, types.ModuleType)
_PLAIN = frozenset(
    [type(None), bool, int, float, str, bytes, bytearray, tuple, list, dict, set, frozenset]
)
_FOR_TRAINING_ONLY = ("env", "_logger", "replay_buffer", "rollout_buffer")


@contextlib.contextmanager
def generators_preserved() -> Iterator[None]:
    """Put the global generators of Python, NumPy and torch back as they were."""
    torch = sys.modules.get("torch")
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    torch_state = torch and torch.get_rng_state()
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        if torch:
            torch.set_rng_state(torch_state)
        elif imported_since := sys.modules.get("torch"):
            imported_since.default_generator.seed()


def seed_generators(seed: int) -> None:
    """Make a controller that draws from the global generators repeat itself."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(seed)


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
    file. A Stable-Baselines3 model is copied without its training env, logger and buffers.
    """

    def __init__(self, original: object) -> None:
        content = io.BytesIO()
        pickler = _Pickler(content)
        pickler.dump(original)
        self._content, self._shared = content.getvalue(), pickler.shared

    def copy(self) -> Any:
        return _Unpickler(self._content, self._shared).load()


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        # From protocol 5 on, an array would hand over its memory and not a copy of it.
        super().__init__(file, protocol=4)
        self.shared: list[object] = []

    def persistent_id(self, part: object) -> int | None:
        if type(part) in _PLAIN:
            return None
        # A module from ``torch.export`` can be pickled, but not unpickled.
        is_graph = is_torch_module(part) and isinstance(part, sys.modules["torch"].fx.GraphModule)
        if not (isinstance(part, _SHARED) or is_graph or type(part) is object):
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
