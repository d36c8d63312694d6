"""An FMU behind ``predict``, with one instance for each episode."""

import functools
import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.control.base import BatchController
from gym_gensync.policies.fmu.process import FmuProcess
from gym_gensync.policies.fmu.signals import Signals, Variable, read_names
from gym_gensync.task.nominal import Nominal
from gym_gensync.text import file_digest
from gym_gensync.validation import check_range, named

MOST_SUBSTEPS = 1000
_numbers = itertools.count()


class FmuController(BatchController):
    """The memory is in the instances, so a row of the state is only one's number and its steps."""

    stops_at_contact = True
    by_row = True

    def __init__(
        self, nominal: Nominal, path: Path, signals: Any = None, substeps: int = 1, **options: Any
    ) -> None:
        super().__init__(nominal)
        check_range("substeps", substeps, 1, MOST_SUBSTEPS)
        with named("signals"):
            names = read_names({} if signals is None else signals)
        self.observation_names = nominal.spaces.observation_names
        self.action_names = nominal.spaces.action_names
        self._path, self._steps = path.resolve(), dict[int, int]()
        self._again = functools.partial(type(self), nominal, self._path, names, substeps, **options)
        self._digest = file_digest(path) or ""
        self._process: FmuProcess | None = None
        with named(f"{path} is not a usable FMU"):
            process = FmuProcess.take(self._path, self._digest)
        self.is_single, variables = process.is_single, [Variable(*own) for own in process.variables]
        process.give_back()
        with named(str(path)):
            self._signals = Signals(variables, nominal.spaces, names, options)
        # These identify the controller in its results.
        self.content = np.frombuffer(bytes.fromhex(self._digest), np.uint8)
        self.substeps = int(substeps)
        self.connections = json.dumps([names, self._signals.fixed], sort_keys=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._again, ()

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        if self.is_single and len(observations) > 1:
            raise ValueError("the FMU allows a single instance, so it can run only one env")
        process = self._process
        if state is None:
            process, state = self._begin_anew(), np.zeros((len(observations), 2), np.int64)
        elif not (
            process and process.is_alive and {*map(tuple, state.tolist())} <= self._steps.items()
        ):
            raise ValueError(
                "an FMU keeps its own memory and cannot go back, so it needs the state that its "
                "last call returned. Build a controller for each loop"
            )
        elif ended := state[starts, 0].tolist():
            process.ask("free", ended)
            for number in ended:
                del self._steps[number]
        state = state.copy()
        for row in np.flatnonzero(starts):
            state[row] = next(_numbers), 0
        rows = [*zip(*state.T.tolist(), self._signals.read(observations).tolist(), strict=True)]
        outputs = process.ask("step", rows, self.nominal.control_period_s, self.substeps)
        state[:, 1] += 1
        self._steps.update(state.tolist())
        return self._signals.actions(np.reshape(outputs, (len(rows), self.substeps, -1))), state

    def _begin_anew(self) -> FmuProcess:
        if not (self._process and self._process.is_alive):
            if file_digest(self._path) != self._digest:
                raise ValueError(f"{self._path} has changed since this controller was built")
            self._process = FmuProcess.take(self._path, self._digest)
        self._steps.clear()
        signals = self._signals
        self._process.ask("connect", signals.fixed, signals.inputs, signals.outputs)
        return self._process

    def close(self) -> None:
        """Free the instances. The controller can still begin other episodes."""
        process, self._process = self._process, None
        if process:
            process.give_back()
