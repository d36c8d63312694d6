"""How functions get compiled: called from other compiled code, or cached as entry points."""

import contextlib
import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

from gym_gensync.compiled.cache import Cache
from gym_gensync.compiled.notice import announce_compiling
from gym_gensync.compiled.pipeline import Pipeline, is_ours, register

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math: vectorised and scalar code then round alike, so a slot of a batch equals a single
# env bit for bit. No reference counts: kernels allocate nothing, and counting blocks vectorising.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _jitable(
    function: Function, forceinline: bool = False, fastmath: Any = False, vectors: int = 0
) -> Function:
    # The cache's fingerprint reads this.
    vars(function)["compiled_with"] = options = forceinline, fastmath, vectors
    register(function, *options)
    return function


def equation(function: Function) -> Function:
    """Let compiled code call ``function``, inlined. From Python it stays a plain function."""
    return _jitable(function, forceinline=True)


stage = equation
"""Its name for a loop over a block of slots."""


def interleaved(function: Function) -> Function:
    """An ``equation`` whose loops are long chains, in which each operation waits for the last.

    Each loop works on several vectors at once, so that the processor has something else to do.
    """
    return _jitable(function, forceinline=True, vectors=4)


def subroutine(function: Function) -> Function:
    """Like ``equation``, for large or seldom-run code, which would compile slowly if inlined."""
    return _jitable(function)


def summation(function: Function) -> Function:
    """A ``subroutine`` that may add in any order, and so vectorise a sum. Not for the kernel."""
    return _jitable(function, fastmath={"reassoc", "nsz"})


@equation
def nothing(*unused: Any) -> None:
    """What stands for an optional function."""


def in_turn(modules: Iterable[Any], name: str, join: Callable[[Any, Any], Any]) -> Any:
    """One compiled function that runs the modules' functions of this name. ``join`` chains two."""
    return functools.reduce(join, [getattr(own, name) for own in modules if hasattr(own, name)])


def intrinsic_for(in_python: Callable[..., Any]) -> Callable[[Any], Any]:
    """Declare an LLVM intrinsic, and what stands in for it under ``NUMBA_DISABLE_JIT=1``."""
    return lambda definition: in_python if numba.config.DISABLE_JIT else intrinsic(definition)


def entry_point(function: Function, variant: str = "", cache: bool = True) -> Function:
    """Compile ``function`` on its first call, keeping the machine code on disk where possible.

    ``variant`` tells apart the closures that are made from one definition. Their machine code
    needs different names, since one process may load several.
    """
    if numba.config.DISABLE_JIT:
        # Compiled code divides by zero and wraps integers on purpose, and in silence.
        return np.errstate(all="ignore")(function)
    function.__qualname__ = f"{function.__name__}_{variant}"
    vars(function)["compiled_with"] = _OPTIONS
    compiled = numba.njit(nogil=True, pipeline_class=Pipeline, **_OPTIONS)(function)
    is_kept = False
    if cache:
        with contextlib.suppress(RuntimeError):  # No cache folder is writable.
            compiled._cache, is_kept = Cache(function), True
    announce_compiling(compiled, is_kept)
    return cast(Function, compiled)


@functools.cache
def alone(function: Function) -> Function:
    """An entry point that only calls this equation or subroutine."""

    def call(*arguments: Any) -> Any:
        return function(*arguments)

    return cast(Function, entry_point(call, function.__name__, is_ours(function.__module__)))


def are_ours(*modules: Any) -> bool:
    """Code from outside the package may compile what a fingerprint cannot see, so is not cached."""
    return all(is_ours(module.__name__) for module in modules)
