import contextlib
import gc
import io
import os
import re
import subprocess
import sys
import threading
import time

import numba
import pytest
from numba.extending import intrinsic

from gym_gensync.compiled import notice
from gym_gensync.compiled.jit import entry_point

FIRST_CALL = """
import numpy as np
from gym_gensync.control.base import _clipped
print(_clipped(np.array([[2.0]])).item())
"""


@pytest.mark.slow
def test_a_cold_start_says_that_it_compiles_and_a_warm_one_is_silent(tmp_path):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    cold, warm = (
        subprocess.run(
            [sys.executable, "-c", FIRST_CALL], env=variables, capture_output=True, text=True
        )
        for _ in range(2)
    )
    assert cold.stderr.startswith("gym-gensync is compiling its code for this machine")
    assert (cold.stdout, warm.stdout, warm.stderr) == ("1.0\n", "1.0\n", "")


def test_the_time_is_shown_until_the_compiler_is_done(monkeypatch, caplog):
    def shown():
        return [line for line in caplog.messages if line.endswith("s so far.")]

    @intrinsic
    def slow_to_compile(_):
        give_up = time.monotonic() + 30
        while len(shown()) < 3 and time.monotonic() < give_up:
            time.sleep(0.01)
        return numba.void(), lambda *_: None

    caplog.set_level("INFO", "gym_gensync")
    monkeypatch.setattr(notice, "EVERY_S", 0.02)
    monkeypatch.setattr(notice._NOTICE, "_said", set())
    threads = set(threading.enumerate())
    entry_point(lambda: slow_to_compile(), cache=False)()
    assert "cannot cache" in caplog.messages[0]
    assert len(shown()) >= 3
    assert set(threading.enumerate()) <= threads
    assert gc.isenabled()


@pytest.mark.parametrize("where", ["terminal", "file", "worker"])
def test_only_a_terminal_shows_the_time_and_on_one_line(monkeypatch, caplog, where):
    @intrinsic
    def slow_to_compile(_):
        time.sleep(0.1)
        return numba.void(), lambda *_: None

    stream, held = io.StringIO(), set()
    stream.isatty = lambda: where != "file"
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(sys, "__stderr__", stream)
    monkeypatch.setattr(notice, "EVERY_S", 0.01)
    monkeypatch.setattr(notice._NOTICE, "_said", set())
    with notice.held_in(held) if where == "worker" else contextlib.nullcontext():
        entry_point(lambda: slow_to_compile(), cache=False)()
    said = [notice._NOT_KEPT]
    assert (caplog.messages, [*held]) == (([], said) if where == "worker" else (said, []))
    rewritten = r"(\rgym-gensync is still compiling: \d+ s so far\.)+\r +\r"
    assert re.fullmatch(rewritten if where == "terminal" else "", stream.getvalue())


def test_a_users_own_compiling_is_not_announced(monkeypatch, caplog):
    monkeypatch.setattr(notice._NOTICE, "_said", set())
    assert (numba.njit(lambda: 1)(), caplog.messages) == (1, [])
