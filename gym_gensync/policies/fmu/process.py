"""Starting the process of an FMU, asking it, and saying why it ended."""

import contextlib
import importlib.util
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import weakref
from pathlib import Path
from typing import Any

MOST_CALL_S = 60.0
"""A call to an FMU that takes longer than this may be given up as a hang."""
_MOST_IDLE, _MOST_LOG_BYTES, _MOST_LINES = 4, 20_000, 3

_idle: list["FmuProcess"] = []
"""An evaluation builds its controller again for each batch or episode, and a start takes long."""


class FmuProcess:
    """One unpacked FMU and the process that runs it. After a failure it is of no more use."""

    def __init__(self, file: Path, digest: str) -> None:
        if importlib.util.find_spec("fmpy") is None:
            raise ValueError("it needs FMPy: pip install 'gym-gensync[fmu]'")
        self._key, folder = (os.getpid(), digest), Path(tempfile.mkdtemp(prefix="gensync-fmu-"))
        self._log, script = folder / "log", Path(__file__).with_name("host.py")
        with self._log.open("ab") as log:
            self._process: Any = subprocess.Popen(
                [sys.executable, "-P", "-u", script, file, folder, str(MOST_CALL_S)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
            )
        self._end = weakref.finalize(self, _end, self._process, folder, os.getpid())
        self.is_single, self.variables = self.ask()

    @classmethod
    def take(cls, file: Path, digest: str) -> "FmuProcess":
        """An idle one for a file with this content, or else a new one."""
        for own in _idle[:]:
            if own._key == (os.getpid(), digest) and own.is_alive:
                with contextlib.suppress(ValueError):  # Another thread was first.
                    _idle.remove(own)
                    return own
        return cls(file, digest)

    def give_back(self) -> None:
        if self.is_alive:
            self.ask("connect", [], [], [])
            _idle.append(self)
            del _idle[:-_MOST_IDLE]

    @property
    def is_alive(self) -> bool:
        """A process that was forked from this one must not share its pipes."""
        return self._key[0] == os.getpid() and self._end.alive and self._process.poll() is None

    def ask(self, *request: Any) -> Any:
        """The answer, or a ``ValueError`` with the cause and the last that the FMU said."""
        try:
            try:
                if request:
                    pickle.dump(request, self._process.stdin)
                    self._process.stdin.flush()
                result, error = pickle.load(self._process.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                result, error = None, _ending(self._process.wait(MOST_CALL_S))
            if error:
                raise ValueError(error + self._last_words())
        except BaseException:  # Even after an interrupt, the next answer would be this one's.
            self._end()
            raise
        return result

    def _last_words(self) -> str:
        with self._log.open("rb") as log:
            log.seek(max(self._log.stat().st_size - _MOST_LOG_BYTES, 0))
            text = log.read().decode(errors="replace").replace(f"{self._log.parent}/fmu/", "")
        lines = [" ".join(line.split()) for line in text.splitlines() if line.strip()]
        telling = [line for line in lines if re.search(r"\berror\b", line, re.IGNORECASE)]
        said = " / ".join(telling[:_MOST_LINES] or lines[-_MOST_LINES:])[:500]
        return f". It said: {said}" if said else ""


def _ending(status: int) -> str:
    if status >= 0:
        return f"it ended its process with the status {status}"
    return f"it crashed with signal {-status} ({signal.strsignal(-status)})"


def _end(process: Any, folder: Path, owner: int) -> None:
    if os.getpid() == owner:
        process.kill()
        process.wait()
        for pipe in (process.stdin, process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()
        shutil.rmtree(folder, ignore_errors=True)
