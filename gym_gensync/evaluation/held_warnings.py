"""Warnings that are held where a controller runs, and then issued to the caller, each once."""

import contextlib
import sys
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gym_gensync.control.isolation import TURN


@dataclass(frozen=True)
class HeldWarning:
    """A warning and the place that it names. It can be sent to another process."""

    message: Warning
    filename: str
    lineno: int

    def __reduce__(self) -> tuple[Any, ...]:
        kinds = [kind for kind in type(self.message).__mro__ if issubclass(kind, Warning)]
        names = [(kind.__module__, kind.__qualname__) for kind in kinds]
        return _received, (str(self.message), names, self.filename, self.lineno)


def _received(text: str, kinds: list[tuple[str, str]], filename: str, lineno: int) -> HeldWarning:
    """Its class is the nearest that this process has, and can build from the text alone."""
    for module, name in kinds:
        with contextlib.suppress(Exception):
            if str(message := getattr(sys.modules[module], name)(text)) == text:
                break
    return HeldWarning(message, filename, lineno)


@contextlib.contextmanager
def holding(held: dict[str, HeldWarning]) -> Iterator[None]:
    """Put every warning in ``held``, by its text, whatever this process's filters say."""

    def hold(message: Any, category: Any, filename: str, lineno: int, *_: Any, **__: Any) -> None:
        warning = message if isinstance(message, Warning) else category(message)
        held.setdefault(str(message), HeldWarning(warning, filename, lineno))

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = hold
        yield


def issue(held: dict[str, HeldWarning]) -> None:
    """Raise the warnings here, where the caller's filters govern them."""
    loaded = sys.modules.copy().items() if held else ()
    files = {getattr(module, "__dict__", {}).get("__file__"): name for name, module in loaded}
    for own in held.values():
        module = files.get(own.filename, Path(own.filename).stem)
        with TURN:
            warnings.warn_explicit(own.message, Warning, own.filename, own.lineno, module)


@contextlib.contextmanager
def issued_afterwards() -> Iterator[None]:
    """A filter that makes errors of warnings then stops the caller, and fails no controller."""
    held: dict[str, HeldWarning] = {}
    try:
        with holding(held):
            yield
    finally:
        issue(held)


class _Once:
    """It stands in for ``warnings.showwarning`` while any thread is in ``each_warning_once``."""

    def __init__(self) -> None:
        self.shown_by_thread: dict[int, set[str]] = {}
        self.show = warnings.showwarning

    def __call__(self, message: Any, *arguments: Any, **keywords: Any) -> None:
        shown = self.shown_by_thread.get(threading.get_ident(), set())
        if str(message) not in shown:
            shown.add(str(message))
            self.show(message, *arguments, **keywords)


_ONCE = _Once()


@contextlib.contextmanager
def each_warning_once() -> Iterator[None]:
    """Of this thread's warnings that have the same text, show only the first."""
    threads, thread = _ONCE.shown_by_thread, threading.get_ident()
    if thread in threads:
        yield
        return
    with TURN:
        if not threads and warnings.showwarning is not _ONCE:
            _ONCE.show, warnings.showwarning = warnings.showwarning, _ONCE
        threads[thread] = set()
    try:
        yield
    finally:
        with TURN:
            del threads[thread]
            if not threads and warnings.showwarning is _ONCE:
                warnings.showwarning = _ONCE.show
