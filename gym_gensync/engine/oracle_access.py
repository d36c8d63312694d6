"""The truth that only an oracle reads, and how an evaluation learns that it was read."""

import contextlib
import weakref
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, ClassVar, NamedTuple, Self

from gym_gensync.arrays import Array


class Truth(NamedTuple):
    phase_error_rad: Array
    slip_rad_s: Array


class TruthWatch:
    """While a controller is scored, its requests for the truth go to the batch that scores it.

    A controller can hold on to the env that it was built for, in an attribute, a closure or a
    global. That env stands still, so its truth would be the wrong one. An env that the controller
    resets for itself is its own simulation, and is left alone.
    """

    active: ClassVar[ContextVar["TruthWatch | None"]] = ContextVar("truth_watch", default=None)

    def __init__(self, scored: Any) -> None:
        self.was_read = False
        self._scored = scored
        self._simulations: weakref.WeakSet[Any] = weakref.WeakSet()

    @contextlib.contextmanager
    def watching(self) -> Iterator[Self]:
        token = self.active.set(self)
        try:
            yield self
        finally:
            self.active.reset(token)

    def note_reset(self, batch: Any) -> None:
        if batch is not self._scored:
            self._simulations.add(batch)

    def batch_to_read(self, asked: Any) -> Any:
        if asked in self._simulations:
            return asked
        self.was_read = True
        return self._scored
