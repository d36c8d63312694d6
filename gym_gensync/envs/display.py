"""What an env keeps in order to render. The drawing code is imported on the first frame."""

from collections import deque
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from gym_gensync.arrays import Array
from gym_gensync.engine.batch import Batch
from gym_gensync.engine.outputs import SPOOF, TIME, Outputs
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.certifier import CertifiedSet, Certifier, certifier_to_show
from gym_gensync.task.spaces import pmu_places, pmu_readings
from gym_gensync.validation import unknown

RENDER_MODES = ["rgb_array", "human"]
_MOST_STEPS = 300


def render_fps(scenario: Scenario) -> int:
    """Real time, as far as a screen can show it."""
    return min(max(round(1 / scenario.control_period_s), 1), 50)


class Display:
    def __init__(self, mode: str, modes: list[str]) -> None:
        if mode not in modes:
            raise ValueError(unknown("render_mode", mode, modes))
        self._history: deque[Array] = deque(maxlen=_MOST_STEPS)
        self._scope: Any = None
        self._drawn_for: Scenario | None = None
        self._window: Any = None
        self._recorded_for: Scenario | None = None
        self._certifier: Certifier | None = None
        self._certified: CertifiedSet | None = None
        self._state: Array | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_scope": None, "_window": None}

    def forget(self) -> None:
        """The next step does not follow from those so far."""
        self._history.clear()
        self._state = None

    def record(self, batch: Batch, out: Outputs) -> None:
        if batch.scenario is not self._recorded_for:
            self._recorded_for, self._certifier = batch.scenario, certifier_to_show(batch.scenario)
        if self._certifier is None:
            self._certified = self._state = None
        else:
            self._follow_certificate(self._certifier, out)
        self._history.append(out.values[TIME : SPOOF + 1].copy())
        self._observations = out.observations.copy()

    def _follow_certificate(self, certifier: Certifier, out: Outputs) -> None:
        time = out.values[TIME]
        found, state = certifier.update(out.observations, self._state, time == 0)
        if self._state is not None and self._certified is not None:
            # When some slots are reset, no time passes in the others.
            still = (time == self._history[-1][0]) & (time > 0)
            for new, old in zip((state, *found), (self._state, *self._certified), strict=True):
                new[still] = old[still]
        self._certified, self._state = found, state

    def frames(self, batch: Batch) -> list[NDArray[np.uint8]]:
        from gym_gensync.rendering.synchroscope import Moment, Synchroscope

        if not self._history:
            raise ResetNeeded("call reset() before render()")
        scenario = batch.scenario
        if self._scope is None or scenario is not self._drawn_for:
            self._drawn_for = scenario
            span_s = min(_MOST_STEPS * scenario.control_period_s, 15.0)
            self._scope = Synchroscope.of(scenario, span_s)
        history = np.array(self._history)
        places = pmu_places(batch.spaces.observation_names, scenario.pmus)
        gaps = pmu_readings(self._observations, places)[0]
        breaker, safe = batch.field("breaker"), batch.field("contact.safe")
        frames, voltages = [], np.empty((batch.size, 0))
        if scenario.voltage_limits_pu:
            voltages = np.column_stack([*map(batch.field, ("grid.voltage_error", "voltmeter.gap"))])
        for slot in range(batch.size):
            start = np.flatnonzero(history[:, 0, slot] == 0).max(initial=0)
            time, phase, slip, spoof = history[start:, :, slot].T
            first, *further = gaps[slot]
            now = (phase[-1], first, breaker[slot], safe[slot], further)
            found = self._certified and self._certified.row(slot)
            moment = Moment(time, slip, spoof, *now, found, voltages[slot])
            frames.append(self._scope.draw(moment))
        return frames

    def show(self, batch: Batch) -> None:
        from gym_gensync.rendering.window import Window

        (frame,) = self.frames(batch)
        if self._window is None:
            self._window = Window(frame, render_fps(batch.scenario))
        self._window.show(frame)

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None
