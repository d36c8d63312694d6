"""How functions get compiled: called from other compiled code, or cached as entry points."""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import intrinsic, register_jitable

from gym_gensync.compiled.notice import announce_compiling

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math: vectorised and scalar code then round alike, so a slot of a batch equals a single
# env bit for bit. No reference counts: kernels allocate nothing, and counting blocks vectorising.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def equation(function: Function) -> Function:
    """Let compiled code call ``function``, inlined. From Python it stays a plain function."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Like ``equation``, for large or seldom-run code, which would compile slowly if inlined."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def summation(function: Function) -> Function:
    """A ``subroutine`` that may add in any order, and so vectorise a sum. Not for the kernel."""
    return cast(Function, register_jitable(fastmath={"reassoc", "nsz"}, **_OPTIONS)(function))


def intrinsic_for(in_python: Callable[..., Any]) -> Callable[[Any], Any]:
    """Declare an LLVM intrinsic, and what stands in for it under ``NUMBA_DISABLE_JIT=1``."""
    return lambda definition: in_python if numba.config.DISABLE_JIT else intrinsic(definition)


def entry_point(function: Function, variant: str = "", cache: bool = True) -> Function:
    """Compile ``function`` on its first call, keeping the machine code on disk where possible.

    Numba only watches the function's own file, so the cache is named after a digest of its whole
    folder and of the layers below. ``variant`` tells apart closures made from one definition.
    """
    if numba.config.DISABLE_JIT:
        # Compiled code divides by zero and wraps integers on purpose, and in silence.
        return np.errstate(all="ignore")(function)
    module = sys.modules[function.__module__]
    digest = _source_digest(module.__name__, Path(str(module.__file__)).parent)
    function.__qualname__ = f"{function.__name__}_{variant}_{digest}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    is_kept = False
    if cache:
        with contextlib.suppress(RuntimeError):  # No cache folder is writable.
            compiled._cache, is_kept = _QuickCache(function), True
    announce_compiling(compiled, is_kept)
    return cast(Function, compiled)


class _QuickCache(FunctionCache):
    """Loads machine code without first importing Numba's whole compiler, half of start-up."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)
            with self._guard_against_spurious_io_errors():
                return self._load_overload(sig, target_context)
        except AttributeError:  # These names are private, and a later Numba may drop them.
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk costs the cache, and not the result.
            super().save_overload(sig, data)


def _source_digest(module: str, own_folder: Path) -> str:
    """It covers the module's name, which loading imports, and which can be an alias."""
    digest, package = hashlib.sha256(module.encode()), Path(__file__).parents[1]
    for name in ("compiled", "plant", "sensors", "scenario", "task"):
        digest.update(_sources(package / name, "**/*.py"))
    digest.update(_sources(own_folder, "*.py"))
    return digest.hexdigest()[:12]


@functools.cache
def _sources(folder: Path, pattern: str) -> bytes:
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(folder.glob(pattern))))).digest()
