"""The course of one episode, compiled: action, time, contact and measurement.

``equations`` is a plant's module of them. ``after_contact`` is the module of that name, or
None if contact ends the episode. Both are fixed when the kernel is compiled.
"""

from typing import Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.maths import clip
from gym_gensync.engine.state import Sensor, Settings, Slot, decoy_of
from gym_gensync.plant.grid import Grid
from gym_gensync.scenario.load_draws import LoadDraws, update_load
from gym_gensync.scenario.spoof_draws import update_spoof
from gym_gensync.sensors.pmu import draw_dropout, false_angle, receive_frame, take_frame
from gym_gensync.sensors.spoof import DECOY, spoof_at
from gym_gensync.task.observation import CLOSED, COMMANDED, OPEN, measure_gap
from gym_gensync.task.scoring import POLE_SLIP_COST, judge, reward_approach

# Times are sums of floats: a contact this close to the end of a step falls in that step.
_SAME_TIME_S = 1e-9


@equation
def _relay_permits(slot: Slot, settings: Settings) -> bool:
    """A sync-check relay sees the first PMU's last reading, spoof and all."""
    in_phase = slot.gap.cos >= settings.relay_cosine
    in_step = abs(slot.gap.slip) <= settings.score.slip_limit
    return (settings.relay == 0) | (in_phase & in_step & (slot.pmu.fresh != 0))


@equation
def commands_breaker(slot: Slot, action: float) -> bool:
    return (action > 0.5) & (slot.breaker == OPEN) & (slot.running != 0)


@equation
def command_breaker(slot: Slot, settings: Settings) -> None:
    if _relay_permits(slot, settings):
        slot.breaker = COMMANDED
        slot.contact.time = slot.grid.time + slot.contact.delay


@equation
def begin_step(slot: Slot, settings: Settings, governor_action: float) -> None:
    """An ended episode gets no drive, and its count of steps stays."""
    authority = settings.authority if slot.running else 0.0
    slot.grid.governor = clip(governor_action, -1.0, 1.0) * authority
    slot.score.reward = slot.score.cost = 0.0
    slot.steps += slot.running
    end = np.int32(slot.steps) * settings.period
    # The last step runs on until a commanded breaker has closed, so that it is judged.
    due = (slot.contact.time <= end + _SAME_TIME_S) | (slot.steps >= settings.last_step)
    slot.step_end = slot.contact.time if (slot.breaker == COMMANDED) & due else end


@equation
def moves_freely(slot: Slot) -> bool:
    return (slot.running != 0) & (slot.breaker != CLOSED)


@equation
def open_until(equations: Any, grid: Grid, settings: Settings, end: float) -> float:
    """Where one integration step toward ``end`` ends. It is usually the whole control period."""
    longest = grid.time + equations.open_step(grid, settings.grid) + _SAME_TIME_S
    return min(min(end, grid.load.until), longest)


@equation
def integrate_open(
    equations: Any, grid: Grid, settings: Settings, curves: Array, end: float
) -> None:
    until = open_until(equations, grid, settings, end)
    equations.advance_open(grid, settings.grid, curves, until - grid.time)
    grid.time = until


@equation
def needs_finishing(slot: Slot) -> bool:
    now = slot.grid.time
    due = min(min(slot.grid.load.until, slot.spoof.until), slot.contact.time)
    unfinished = (now < slot.step_end) | (now >= due) | (slot.grid.out_of_step != 0)
    return unfinished & (slot.running != 0)


@subroutine
def _run_open(
    equations: Any, grid: Grid, load: LoadDraws, settings: Settings, curves: Array, end: float
) -> None:
    while True:
        update_load(grid, load, settings.draws, curves)
        if grid.time >= end or grid.out_of_step:
            break
        integrate_open(equations, grid, settings, curves, end)


@equation
def _move_spoof(equations: Any, slot: Slot, settings: Settings, curves: Array) -> None:
    if slot.spoof.kind == DECOY:
        decoy = decoy_of(equations, slot, settings)
        _run_open(equations, decoy.grid, decoy.load, settings, curves, slot.grid.time)
        slot.spoof.origin = slot.spoof.size = decoy.grid.bus_angle - slot.grid.bus_angle
    update_spoof(slot.spoof, settings.draws, curves, slot.grid.time)


@subroutine
def finish_step(
    equations: Any, after_contact: Any, slot: Slot, settings: Settings, curves: Array
) -> None:
    """The seldom-run rest of a step: corners of the load or spoof, a decoy, contact, and after."""
    grid = slot.grid
    if slot.breaker != CLOSED:
        if grid.time < slot.step_end or grid.time >= grid.load.until:
            _run_open(equations, grid, slot.load, settings, curves, slot.step_end)
        if grid.time >= slot.contact.time:
            _move_spoof(equations, slot, settings, curves)
            error = false_angle(slot.pmu, spoof_at(slot.spoof, grid.time))
            judge(slot.score, slot.contact, settings.score, grid, error)
            slot.breaker = CLOSED
            if after_contact is None:
                slot.terminated = 1
            else:
                after_contact.make_contact(equations, slot, settings)
    if after_contact is not None:  # noqa: SIM102 (Numba drops the branch only if it stands alone)
        if slot.breaker == CLOSED:
            after_contact.run_on(equations, slot, settings, curves)
    if grid.out_of_step:
        slot.terminated = 1
        slot.score.reward -= POLE_SLIP_COST
    _move_spoof(equations, slot, settings, curves)


@equation
def take_measurement(slot: Slot, sensor: Sensor, settings: Settings) -> None:
    """The slot itself serves as its first PMU's ``sensor``, here and below."""
    angle = slot.grid.bus_angle + false_angle(sensor.pmu, slot.spoof.value)
    take_frame(sensor.pmu, settings.pmu, slot.steps, angle)


@equation
def lose_frames(slot: Slot, sensor: Sensor, settings: Settings) -> None:
    draw_dropout(sensor.pmu, settings.pmu, slot.steps, slot.running != 0)


@equation
def receive_measurement(slot: Slot, sensor: Sensor, settings: Settings) -> None:
    receive_frame(sensor.pmu, settings.pmu, slot.grid.time, slot.running != 0)
    measure_gap(sensor.gap, sensor.pmu, slot.grid.follower_angle, slot.grid.follower_speed)


@equation
def end_step(slot: Slot, settings: Settings) -> None:
    """Pay the reward, and decide whether the episode goes on.

    An ended episode is frozen by multiplying its updates by zero, because without AVX-512 a branch
    would stop the loop vectorising.
    """
    grid, running = slot.grid, slot.running != 0
    reward_approach(slot.score, settings.score, grid, moves_freely(slot))
    slot.running = running & (slot.terminated == 0) & (slot.steps < settings.horizon_steps)
