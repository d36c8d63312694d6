"""A stiff bus whose angle is a recording, for any plant that can have one."""

import functools
import math
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.random import uniform
from gym_gensync.plant import grid as base
from gym_gensync.plant.conditions import Conditions, Parameters
from gym_gensync.plant.grid import CurveSpan, load_at, row_before
from gym_gensync.plant.interface import AddCurve, Plant
from gym_gensync.plant.limits import HeldLimits
from gym_gensync.recordings.recording import Recording

# A recording's own noise would swamp the slope between two frames, so the true bus speed is the
# slope over this long, centred on the moment.
SPEED_WINDOW_S = 0.2
_SHORTEST_WINDOW_S = 1.0
_JITTER_WINDOW_S = 1.0
_TRIED_SHARES = 2.0 ** np.arange(-5, 3)
# About the time from the frames behind an estimate of the speed until contact.
_USUAL_LAG_S = 0.6


class RecordingParameters(Conditions):
    recording: Recording | None = None
    """A measured bus to replay: a ``Recording``, or in ``gym.make`` and scenario files also the
    path of a PMU file. It is for the plants ``"replay"`` and ``"field"``.
    """

    @model_validator(mode="after")
    def _frequency_is_the_recordings(self) -> Self:
        if self.recording and self.recording.nominal_frequency_hz != self.nominal_frequency_hz:
            raise ValueError(
                f"nominal_frequency_hz is {self.nominal_frequency_hz:g}, but the recording's is "
                f"{self.recording.nominal_frequency_hz:g}: leave it out, or give it to read_pmu or "
                "Recording too"
            )
        return self


class RecordedBus(Plant):
    """The part of a plant that replays the scenario's ``recording``, if it has one."""

    parameters: type[Parameters] = RecordingParameters

    def check(self, scenario: Any) -> None:
        if self.window_s(scenario) < min(_SHORTEST_WINDOW_S, scenario.horizon_s):
            raise ValueError(f"the recording has no {_SHORTEST_WINDOW_S:g} s without a long gap")

    def window_s(self, scenario: RecordingParameters) -> float:
        """The horizon, shortened to the recording's longest stretch without a long gap."""
        if scenario.recording is None:
            return scenario.horizon_s
        longest_s = float(np.diff(scenario.recording.stretches()).max(initial=0.0))
        return min(scenario.horizon_s, longest_s)

    def horizon_steps(self, scenario: RecordingParameters) -> int:
        """Rounded down, since there may be no more of the recording."""
        if scenario.recording is None:
            return super().horizon_steps(scenario)
        return max(1, math.floor(self.window_s(scenario) / scenario.control_period_s + 1e-9))

    def constants(self, scenario: Any, add_curve: AddCurve) -> dict[str, Any]:
        frames = stretches = np.empty((0, 2))
        if (recording := scenario.recording) is not None:
            frames = np.column_stack([recording.time_s, recording.angle_rad])
            stretches = self._stretches(scenario, recording)
        return super().constants(scenario, add_curve) | {
            "recording": add_curve(frames),
            "stretches": add_curve(stretches),
            "window": self._window(scenario),
        }

    def recorded_limits(self, scenario: RecordingParameters) -> dict[str, Any]:
        """The most that the bus does anywhere in the recording, as fields of ``MotionLimits``."""
        if (recording := scenario.recording) is None:
            return {}
        speed, change, stray = np.max(
            [_extremes(recording, *ends) for ends in self._stretches(scenario, recording).tolist()],
            axis=0,
        ).tolist()
        return {
            "bus_speed_rad_s": speed,
            "bus_acceleration_rad_s2": change / _JITTER_WINDOW_S,
            "bus_speed_jitter_rad_s": change,
            "bus_angle_jitter_rad": stray,
            "bus_jumps": False,
        }

    def held_limits(self, scenario: RecordingParameters) -> HeldLimits:
        """The ``motion_limits``, with a recording's noise counted once, as jitter.

        Many pairs of a jitter and an acceleration cover the recording. This takes the one that
        leaves the least doubt about the speed.
        """
        limits = self.motion_limits(scenario)
        if (recording := scenario.recording) is None:
            return HeldLimits(limits)
        paces = tuple((limits.bus_acceleration_rad_s2 * _TRIED_SHARES).tolist())
        stretches = self._stretches(scenario, recording).tolist()
        jitters = np.max([_jitters(recording, *ends, paces) for ends in stretches], axis=0)
        best = int(np.argmin(jitters + _USUAL_LAG_S * np.array(paces)))
        limits = limits._replace(
            bus_acceleration_rad_s2=paces[best], bus_speed_jitter_rad_s=float(jitters[best])
        )
        return HeldLimits(limits)

    def _stretches(self, scenario: RecordingParameters, recording: Recording) -> Array:
        """Those that can hold a whole window."""
        stretches = recording.stretches()
        return stretches[np.diff(stretches).ravel() >= self._window(scenario)]

    def _window(self, scenario: RecordingParameters) -> float:
        return min(
            self.window_s(scenario), self.horizon_steps(scenario) * scenario.control_period_s
        )


def _speeds(recording: Recording, start: float, end: float) -> tuple[Array, Array]:
    """The times of the speed's corners, which lie half a window from each frame, and its values."""
    times, angles = recording.time_s, recording.angle_rad
    half, inside = SPEED_WINDOW_S / 2, times[(times >= start) & (times <= end)]
    at = np.unique(np.clip(np.concatenate([inside - half, inside, inside + half]), start, end))
    early, late = np.maximum(at - half, start), np.minimum(at + half, end)
    return at, (np.interp(late, times, angles) - np.interp(early, times, angles)) / (late - early)


@functools.lru_cache(maxsize=16)
def _jitters(
    recording: Recording, start: float, end: float, accelerations: tuple[float, ...]
) -> tuple[float, ...]:
    """For each acceleration, the most by which the speed ever outruns it, up or down."""
    at, speeds = _speeds(recording, start, end)

    def outrun(ahead: Array) -> float:
        return float((ahead - np.minimum.accumulate(ahead)).max())

    return tuple(
        max(outrun(speeds - own * at), outrun(-speeds - own * at)) for own in accelerations
    )


@functools.lru_cache(maxsize=16)
def _extremes(recording: Recording, start: float, end: float) -> tuple[float, float, float]:
    """A stretch's greatest speed, range of speeds in a jitter window, and stray of the angle."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    at, speeds = _speeds(recording, start, end)
    size = int((np.searchsorted(at, at + _JITTER_WINDOW_S) - np.arange(at.size)).max()) + 2
    change = maximum_filter1d(speeds, size) - minimum_filter1d(speeds, size)
    turned = np.append(0, np.cumsum(np.diff(at) * (speeds[1:] + speeds[:-1]) / 2))
    stray = np.ptp(np.interp(at, recording.time_s, recording.angle_rad) - turned) / 2
    return float(np.abs(speeds).max()), float(change.max()), float(stray)


class Grid(base.Grid):
    window_start: float
    window_angle: float
    stretch_start: float
    stretch_end: float


class Constants(base.Constants):
    recording: CurveSpan
    stretches: CurveSpan
    """The (start, end) of each run without a long gap that can hold a whole window."""
    window: float


@equation
def _recorded_angle(constants: Constants, curves: Array, time: float) -> float:
    row = min(row_before(curves, constants.recording, time), constants.recording.last - 1)
    share = (time - curves[row, 0]) / (curves[row + 1, 0] - curves[row, 0])
    return curves[row, 1] + share * (curves[row + 1, 1] - curves[row, 1])


@equation
def read_bus(grid: Grid, constants: Constants, curves: Array, elapsed: float) -> None:
    now = grid.window_start + grid.time + elapsed
    # Only a contact after the last step can lie past the stretch: the bus keeps its speed there.
    inside = min(now, grid.stretch_end)
    early = max(inside - 0.5 * SPEED_WINDOW_S, grid.stretch_start)
    late = min(inside + 0.5 * SPEED_WINDOW_S, grid.stretch_end)
    turned = _recorded_angle(constants, curves, late) - _recorded_angle(constants, curves, early)
    grid.bus_speed = turned / (late - early)
    angle = _recorded_angle(constants, curves, inside) + grid.bus_speed * (now - inside)
    grid.bus_angle = angle - grid.window_angle
    grid.leader_power = load_at(grid, elapsed)


@equation
def start(grid: Grid, constants: Constants, curves: Array, stream: np.uint64) -> None:
    """Draw a window, uniformly over all that fit."""
    first, last = constants.stretches.first, constants.stretches.last
    room = 0.0
    for row in range(first, last + 1):
        room += curves[row, 1] - curves[row, 0] - constants.window
    offset = uniform(stream, 0, 0.0, max(room, 0.0))
    row = first
    while row < last and offset > curves[row, 1] - curves[row, 0] - constants.window:
        offset -= curves[row, 1] - curves[row, 0] - constants.window
        row += 1
    grid.stretch_start, grid.stretch_end = curves[row, 0], curves[row, 1]
    grid.window_start = grid.stretch_start + offset
    grid.window_angle = _recorded_angle(constants, curves, grid.window_start)
    read_bus(grid, constants, curves, 0.0)


@equation
def set_origin(grid: Grid, spoof: float) -> None:
    """A recorded bus has no nominal angle, so angles count from the first one that is reported."""
    grid.window_angle += spoof
    grid.bus_angle -= spoof
