"""Machine code on disk, kept under a fingerprint of all that it was compiled from.

Numba's own cache watches only the file of the function that is called, and fails if it is damaged.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from gym_gensync.compiled.records import Layout

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "numba", "llvmlite", "pydantic"}
_VALUES = (int, float, str, bytes, np.generic, np.dtype)


class Cache(FunctionCache):
    """Whatever cannot be read back whole counts as absent, and so is compiled and saved again."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return sig, codegen.magic_tuple(), fingerprint(self._py_func)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import its whole compiler, which is half of a warm start.
        rtsys.initialize(target_context)
        key = self._index_key(sig, target_context.codegen())
        try:
            checksum, content = self._cache_file.load(key)
            if checksum == _checksum(key, content):
                return self._impl.rebuild(target_context, pickle.loads(content))
        except Exception:  # A damaged pickle can raise anything.
            pass
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if not self._impl.check_cachable(data):
            return
        key, files = self._index_key(sig, data.codegen), self._cache_file
        content = files._dump(self._impl.reduce(data))
        with contextlib.suppress(OSError):  # A full disk costs the cache, and not the result.
            self._impl.locator.ensure_cache_path()
            try:
                files._load_index()
            except Exception:
                files.flush()
            files.save(key, (_checksum(key, content), content))


def _checksum(key: Any, content: bytes) -> bytes:
    """It covers the key too, since two processes that save at once can choose the same file."""
    return hashlib.sha256(str(key).encode() + content).digest()


def fingerprint(function: FunctionType) -> str:
    """A digest of the code, the constants and the records that the function can reach."""
    digest, waiting = hashlib.sha256(), list[Any]([function])
    seen: dict[Any, Any] = {}
    names: set[str] = set()
    while waiting:
        while waiting:
            part = waiting.pop()
            if isinstance(part, _VALUES):
                digest.update(repr(part).encode())
            elif isinstance(part, tuple):
                waiting += (*part, len(part))
            elif id(part) not in seen:
                seen[id(part)] = part
                waiting += _contents(part)
                names.update(part.co_names if isinstance(part, CodeType) else ())
            else:
                waiting.append(getattr(part, "__name__", ""))
        # A module can be an argument, so any name that any of the code uses may be one of its own.
        for module in [part for part in seen.values() if isinstance(part, ModuleType)]:
            if module.__name__.partition(".")[0] not in _LIBRARIES:
                used = [(name, vars(module)[name]) for name in sorted(names & vars(module).keys())]
                waiting += [own for own in used if (id(module), own[0]) not in seen]
                seen |= {(id(module), name): None for name, _ in used}
    return digest.hexdigest()


def _contents(part: Any) -> list[Any]:
    if isinstance(part, ModuleType):
        return [part.__name__]
    if isinstance(part, CodeType):
        return [part.co_code, part.co_consts, part.co_names]
    if isinstance(part, np.ndarray):
        return [part.dtype, part.shape, part.tobytes()]
    if isinstance(part, Layout):
        return [part.dtype]
    if isinstance(part, dict | list):
        return [*(part.items() if isinstance(part, dict) else part)]
    if isinstance(part, set | frozenset):
        return sorted(part, key=repr)
    if hasattr(part, "__wrapped__"):  # It is an intrinsic or a cached function.
        return [type(part).__name__, part.__wrapped__]
    if not isinstance(part, type | FunctionType) or part.__module__.split(".")[0] in _LIBRARIES:
        return [getattr(part, "__name__", type(part).__name__)]
    if isinstance(part, type):
        return [part.__name__, *(vars(base).get("__annotations__") for base in part.__mro__)]
    known, cells = part.__globals__, part.__closure__ or ()
    used = [(name, known[name]) for name in names_in(part.__code__) if name in known]
    return [part.__code__, part.__defaults__, vars(part), *used, *(c.cell_contents for c in cells)]


def names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from names_in(inner)
