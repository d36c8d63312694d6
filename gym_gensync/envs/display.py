"""What an env keeps in order to render. The drawing code is imported on the first frame."""

from collections import deque
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from gym_gensync.arrays import Array
from gym_gensync.engine.batch import Batch
from gym_gensync.engine.outputs import SPOOF, TIME
from gym_gensync.scenario.scenario import Scenario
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

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_scope": None, "_window": None}

    def record(self, values: Array) -> None:
        self._history.append(values[TIME : SPOOF + 1].copy())

    def frames(self, batch: Batch) -> list[NDArray[np.uint8]]:
        from gym_gensync.rendering.synchroscope import Moment, Synchroscope

        if not self._history:
            raise ResetNeeded("call reset() before render()")
        scenario = batch.scenario
        if self._scope is None or scenario is not self._drawn_for:
            self._drawn_for = scenario
            span_s = min(_MOST_STEPS * scenario.control_period_s, 15.0)
            self._scope = Synchroscope(scenario.phase_limit_rad, scenario.slip_limit_rad_s, span_s)
        history = np.array(self._history)
        measured = np.arctan2(batch.field("gap.sin"), batch.field("gap.cos"))
        breaker, safe = batch.field("breaker"), batch.field("contact.safe")
        frames = []
        for slot in range(batch.size):
            start = np.flatnonzero(history[:, 0, slot] == 0).max(initial=0)
            time, phase, slip, spoof = history[start:, :, slot].T
            moment = Moment(time, slip, spoof, phase[-1], measured[slot], breaker[slot], safe[slot])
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
