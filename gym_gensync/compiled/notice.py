"""Telling the user that a wait is the compiler's, and how long it has been.

The lines are warnings of the logger ``gym_gensync``, so by default they go to standard error.
"""

import gc
import logging
import threading
import time
import weakref
from typing import Any

from numba.core import event

EVERY_S = 5.0
_KEPT = "gym-gensync is compiling its code for this machine. Later starts will not need to."
_NOT_KEPT = "gym-gensync is compiling code that it cannot cache, so every start will need to."
_log = logging.getLogger("gym_gensync")


class _Notice(event.Listener):
    """Numba calls this around each compilation, with its lock held, and never for a cached one."""

    def __init__(self) -> None:
        self.first_lines: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()
        self._said: set[str] = set()
        self._spent_s, self._paused_gc = 0.0, False

    def on_start(self, compiling: Any) -> None:
        if (line := self.first_lines.get(compiling.data["dispatcher"])) is None:
            return
        if line not in self._said:
            self._said.add(line)
            _log.warning(line)
        self._began, self._ended = time.monotonic(), threading.Event()
        self._clock = threading.Thread(target=self._count, daemon=True)
        self._clock.start()
        # Collecting garbage among the compiler's many objects would take a tenth of its time.
        self._paused_gc |= gc.isenabled()
        gc.disable()

    def on_end(self, compiling: Any) -> None:
        if compiling.data["dispatcher"] in self.first_lines:
            if self._paused_gc:
                gc.enable()
                self._paused_gc = False
            self._ended.set()
            self._clock.join()
            self._spent_s += time.monotonic() - self._began

    def _count(self) -> None:
        wait_s = EVERY_S - self._spent_s % EVERY_S
        while not self._ended.wait(wait_s):
            wait_s, spent_s = EVERY_S, self._spent_s + time.monotonic() - self._began
            _log.warning("gym-gensync is still compiling: %.0f s so far.", spent_s)


_NOTICE = _Notice()
event.register("numba:compile", _NOTICE)


def announce_compiling(dispatcher: Any, is_kept: bool) -> None:
    _NOTICE.first_lines[dispatcher] = _KEPT if is_kept else _NOT_KEPT
