"""The random generators that a controller can draw from: finding, seeding and restoring them."""

import contextlib
import functools
import gc
import itertools
import pickle
import random
import sys
import types
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gym_gensync.compiled.cache import names_in
from gym_gensync.control.isolation import TURN, is_library, parts_of

_MOST_PARTS, _MOST_IN_ONE = 5000, 500
_KINDS = (("torch", "Generator"), ("onnxruntime", "InferenceSession"))


def generators_of(controller: object) -> list[Any]:
    """Those in its attributes, its closures and the globals that its code names."""
    kinds: tuple[type, ...] = (random.Random, np.random.Generator, np.random.RandomState)
    kinds += tuple(getattr(sys.modules[name], kind) for name, kind in _KINDS if name in sys.modules)
    parts = itertools.islice(parts_of(controller, _held_by, 0), _MOST_PARTS)
    return [p for p in parts if issubclass(type(p), kinds) and type(p) is not random.SystemRandom]


def _held_by(part: Any) -> list[Any]:
    if type(part) is types.FunctionType:
        held = [part.__closure__, part.__defaults__, part.__kwdefaults__, vars(part)]
        known, names = part.__globals__, names_in(part.__code__)
        return [*held, *map(known.get, names)] if _is_users(known.get("__name__")) else held
    if issubclass(type(part), type | types.ModuleType):
        name = part.__module__ if isinstance(part, type) else part.__name__
        return gc.get_referents(part) * _is_users(name)
    return [own for own in gc.get_referents(part)[:_MOST_IN_ONE] if type(own) not in (str, float)]


def _is_users(name: Any) -> bool:
    place = getattr(sys.modules.get(name), "__file__", "?")
    return name in ("__main__", "__mp_main__") or not is_library(str(name), place)


def seed_own(seed: int, own: Sequence[Any]) -> None:
    seeds = np.random.SeedSequence(seed).generate_state(len(own)).tolist()
    for each, drawn in zip(own, seeds, strict=True):
        if isinstance(each, np.random.Generator):
            each.bit_generator.state = type(each.bit_generator)(drawn).state
        elif hasattr(each, "set_providers"):  # A session takes its seed as it is made again.
            sys.modules["onnxruntime"].set_seed(drawn // 2)
            each.set_providers([*each.get_provider_options().items()])
        else:
            getattr(each, "manual_seed", each.seed)(drawn)


def seed_generators(seed: int) -> None:
    """Make a controller that draws from the global generators repeat itself."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(seed)


def handles_of(each: Any) -> tuple[Callable[[], Any], Callable[[Any], Any]]:
    """What gives a generator's state, and what sets it."""
    if isinstance(each, np.random.Generator):
        bits = each.bit_generator
        return lambda: bits.state, functools.partial(setattr, bits, "state")
    if hasattr(each, "set_providers"):  # A session shows no state.
        return tuple, bool
    if hasattr(each, "manual_seed"):
        tensor = sys.modules["torch"].tensor
        return lambda: each.get_state().numpy(), lambda state: each.set_state(tensor(state))
    if hasattr(each, "getstate"):
        return each.getstate, each.setstate
    return each.get_state, each.set_state


@contextlib.contextmanager
def generators_preserved(own: Sequence[Any] = ()) -> Iterator[Callable[[], bytes]]:
    """Put these generators and the global ones back as they were. It gives a way to read them."""
    torch = sys.modules.get("torch")
    every = [random, np.random, *([torch.default_generator] if torch else []), *own]
    handles = [*map(handles_of, every)]
    states = [get() for get, _ in handles]
    try:
        yield lambda: pickle.dumps([get() for get, _ in handles])
    finally:
        for (_, put), state in zip(handles, states, strict=True):
            put(state)
        if not torch and (imported_since := sys.modules.get("torch")):
            imported_since.default_generator.seed()


@contextlib.contextmanager
def undisturbed(own: Sequence[Any] = ()) -> Iterator[None]:
    """Wait for this thread's turn, and then leave the generators and warning filters as found."""
    with TURN, generators_preserved(own):
        filters = warnings.filters[:]
        try:
            yield
        finally:
            warnings.filters[:] = filters  # type: ignore[index]
