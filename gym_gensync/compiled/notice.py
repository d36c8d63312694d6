"""Telling the user that a wait is the compiler's, and how long it has been.

That it compiles is one warning of the logger ``gym_gensync``, which by default goes to standard
error. The time so far is logged as information, and a terminal shows it on one line of its own.
"""

import contextlib
import gc
import logging
import sys
import threading
import time
import weakref
from collections.abc import Iterator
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
        self.held: set[str] | None = None
        self._said: set[str] = set()
        self._spent_s, self._paused_gc = 0.0, False

    def say_once(self, line: str) -> None:
        if self.held is not None:
            self.held.add(line)
        elif line not in self._said:
            self._said.add(line)
            _log.warning(line)

    def on_start(self, compiling: Any) -> None:
        if (line := self.first_lines.get(compiling.data["dispatcher"])) is None:
            return
        self.say_once(line)
        self._began, self._ended = time.monotonic(), threading.Event()
        self._clock = threading.Thread(target=self._count, daemon=True)
        self._clock.start()
        # Collecting garbage among the compiler's many objects would take a tenth of its time.
        self._paused_gc |= gc.isenabled()
        gc.disable()

    def on_end(self, compiling: Any) -> None:
        if compiling.data["dispatcher"] in self.first_lines:
            if self._paused_gc:
                if not gc.get_freeze_count():  # This makes them old, or they would be visited now.
                    gc.freeze()
                    gc.unfreeze()
                gc.enable()
                self._paused_gc = False
            self._ended.set()
            self._clock.join()
            self._spent_s += time.monotonic() - self._began

    def _count(self) -> None:
        wait_s, shown = EVERY_S - self._spent_s % EVERY_S, ""
        while self.held is None and not self._ended.wait(wait_s):
            wait_s, spent_s = EVERY_S, self._spent_s + time.monotonic() - self._began
            _log.info(line := f"gym-gensync is still compiling: {spent_s:.0f} s so far.")
            if _can_rewrite_a_line():
                print(shown := f"\r{line}", end="", file=sys.stderr, flush=True)
        if shown:
            print(f"\r{' ' * len(shown)}\r", end="", file=sys.stderr, flush=True)


def _can_rewrite_a_line() -> bool:
    """A progress bar takes standard error over, and shows the time itself."""
    stream = sys.__stderr__
    is_terminal = stream is not None and stream is sys.stderr and stream.isatty()
    return is_terminal and _log.getEffectiveLevel() == logging.WARNING


_NOTICE = _Notice()
event.register("numba:compile", _NOTICE)
say_once = _NOTICE.say_once


@contextlib.contextmanager
def held_in(lines: set[str]) -> Iterator[None]:
    """A worker says nothing, and collects the lines for the process that it works for."""
    before, _NOTICE.held = _NOTICE.held, lines
    try:
        yield
    finally:
        _NOTICE.held = before


def announce_compiling(dispatcher: Any, is_kept: bool) -> None:
    _NOTICE.first_lines[dispatcher] = _KEPT if is_kept else _NOT_KEPT
