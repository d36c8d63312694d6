"""The script in which an FMU's code runs, so that a crash or a hang ends this process alone.

Its arguments are the FMU and an empty folder. It answers first with a description of the FMU, and
then to each pickled request on standard input: the name of a method of ``_Host``, and arguments.
An answer is ``(result, error)``, and an error is the last. Standard error is a log, which gets all
that the FMU prints and is emptied at each request. To start fast, it imports nothing of ours.
"""

import copy
import os
import pickle
import shutil
import signal
import sys
import sysconfig
import threading
import time
import zipfile
from pathlib import Path
from typing import Any

import fmpy
from fmpy.fmi2 import FMU2Slave
from fmpy.fmi3 import FMU3Slave

MOST_BYTES, MOST_FILES = 2_000_000_000, 100_000

Group = tuple[str, list[int], list[Any]]
"""A type of variable, such as ``Real``, and their references. Then a value or a column for each."""


class _Library:
    """Finds a function under either of the names that FMI allows. One that is unused may lack."""

    def __init__(self, library: Any, prefix: str) -> None:
        self._library, self._prefix, self._handle = library, prefix, library._handle

    def __getattr__(self, name: str) -> Any:
        def lacking(*_: object) -> None:
            raise ValueError(f"its binary has no function {name}")

        return getattr(self._library, name, getattr(self._library, self._prefix + name, lacking))


def _unpack(file: str, folder: Path) -> Any:
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        if len(members) > MOST_FILES or sum(own.file_size for own in members) > MOST_BYTES:
            raise ValueError(f"it holds over {MOST_FILES:,} files or {MOST_BYTES // 10**9} GB")
        if "modelDescription.xml" not in archive.namelist():
            raise ValueError("it has no modelDescription.xml at its top")
        archive.extractall(folder)
    model = fmpy.read_model_description(folder, validate=False)
    if not model.fmiVersion.startswith(("2.", "3.")):
        raise ValueError(f"it is of FMI {model.fmiVersion}: export it for FMI 2 or 3")
    if model.coSimulation is None:
        raise ValueError("it has no solver of its own: export it for co-simulation")
    return model


def _provide_binary(model: Any, folder: Path) -> None:
    here = fmpy.platform if model.fmiVersion[0] == "2" else fmpy.platform_tuple
    name = model.coSimulation.modelIdentifier + fmpy.sharedLibraryExtension
    if (folder / "binaries" / here / name).is_file():
        return
    if not model.buildConfigurations:
        found = [own.relative_to(folder).as_posix() for own in sorted(folder.glob("binaries/*/*"))]
        raise ValueError(
            f"it has no sources, and no binary for this platform, which would be binaries/{here}/"
            f"{name}. It has {', '.join(found[:6]) or 'no binary at all'}"
        )
    from fmpy.build import build_platform_binary

    # CMake comes with FMPy, and lies beside this Python's other programs.
    os.environ["PATH"] = sysconfig.get_path("scripts") + os.pathsep + os.environ.get("PATH", "")
    try:
        build_platform_binary(folder)
    except Exception:
        raise ValueError(
            f"it has no binary for {here}, and its sources did not compile, which needs a C "
            "compiler and make"
        ) from None


class _Host:
    def __init__(self, file: str, folder: Path) -> None:
        self.model, self._folder = _unpack(file, folder), folder
        _provide_binary(self.model, folder)
        self._is_fmi2 = self.model.fmiVersion[0] == "2"
        self._loaded: Any = None
        self._instances: dict[int, Any] = {}
        self.progress = 0

    def describe(self) -> tuple[bool, list[tuple[Any, ...]]]:
        """Whether it allows a single instance, and the fields of each ``Variable``."""
        kinds = {"Enumeration": "Integer" if self._is_fmi2 else "Int64"}
        return self.model.coSimulation.canBeInstantiatedOnlyOncePerProcess, [
            (
                *(own.name, own.valueReference, kinds.get(own.type, own.type), own.causality),
                own.unit or getattr(own.declaredType, "unit", None),
                *(own.min, own.max, bool(own.dimensions)),
            )
            for own in self.model.modelVariables
        ]

    def connect(self, fixed: list[Group], inputs: list[Group], outputs: list[Group]) -> None:
        """Begin anew. Unloading the library also clears whatever it keeps in global variables."""
        self.free(list(self._instances))
        self._fixed, self._inputs, self._outputs = fixed, inputs, outputs

    def free(self, numbers: list[int]) -> None:
        for instance in map(self._instances.pop, numbers):
            instance.terminate()
            getattr(instance, f"fmi{self.model.fmiVersion[0]}FreeInstance")(instance.component)
            self.progress += 1
        if self._loaded and not self._instances:
            self._loaded.freeLibrary()
            self._loaded = None

    def step(self, rows: list[tuple[int, int, list[float]]], step_s: float, parts: int) -> Any:
        """Each row is an instance, its steps so far and its inputs. Each part gives the outputs."""
        results = []
        for number, steps, values in rows:
            if not steps:
                self._instances[number] = self._begin(values)
            self._set(instance := self._instances[number], values)
            for part in range(steps * parts, (steps + 1) * parts):
                events = instance.doStep(part * (step_s / parts), step_s / parts)
                if events and events[1]:
                    raise ValueError("it asked to end the simulation")
                for kind, references, _ in self._outputs:
                    results += getattr(instance, f"get{kind}")(references)
                self.progress += 1
        return results

    def _set(self, instance: Any, values: list[float]) -> None:
        for kind, references, columns in self._inputs:
            given = [values[column] for column in columns]
            is_real = kind.startswith(("Real", "Float"))
            getattr(instance, f"set{kind}")(references, given if is_real else [*map(round, given)])

    def _begin(self, values: list[float]) -> Any:
        self._loaded = self._loaded or self._load()
        (instance := copy.copy(self._loaded)).instantiate()
        if self._is_fmi2:
            instance.setupExperiment(startTime=0.0)
        for kind, references, given in self._fixed:
            getattr(instance, f"set{kind}")(references, given)
        instance.enterInitializationMode()
        self._set(instance, values)
        instance.exitInitializationMode()
        return instance

    def _load(self) -> Any:
        name = self.model.coSimulation.modelIdentifier

        def load_functions(slave: Any) -> None:
            slave.dll = _Library(slave.dll, f"{name}_")
            base._loadFunctions(slave)

        base = FMU2Slave if self._is_fmi2 else FMU3Slave
        # FMPy reads the version of FMI from the name of the class.
        lenient = type(base.__name__, (base,), {"_loadFunctions": load_functions})
        return lenient(guid=self.model.guid, modelIdentifier=name, unzipDirectory=str(self._folder))


def _watch(host: _Host, is_busy: threading.Event, most_s: float, answer: Any) -> None:
    """Give up on a call that does not return. The FMU's code leaves this thread running."""
    while is_busy.wait():
        seen = host.progress
        time.sleep(most_s)
        if is_busy.is_set() and host.progress == seen:
            answer(None, f"a call to it did not return within {most_s:g} s")
            os._exit(1)


def _serve(file: str, folder: str, most_s: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def answer(result: Any, error: str | None = None) -> None:
        pickle.dump((result, error), answers)
        answers.flush()

    try:
        host, is_busy = _Host(file, Path(folder, "fmu")), threading.Event()
        watching = host, is_busy, float(most_s), answer
        threading.Thread(target=_watch, args=watching, daemon=True).start()
        answer(host.describe())
        while requests.peek(1):
            method, *arguments = pickle.load(requests)
            os.ftruncate(2, 0)
            host.progress += 1
            is_busy.set()
            result = getattr(host, method)(*arguments)
            is_busy.clear()
            answer(result)
        shutil.rmtree(folder, ignore_errors=True)  # The caller has gone, and cannot.
    except Exception as error:  # FMPy, lxml and zipfile each have kinds of their own.
        answer(None, str(error).rstrip(".") or type(error).__name__)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
