"""The course of one episode, compiled: start, action, time, contact and measurement.

``equations`` is a plant's module of them. ``after_contact`` is the module of that name, or
None if contact ends the episode. Both are fixed when the kernel is compiled.
"""

import math
from typing import Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.maths import clip, wrap
from gym_gensync.compiled.random import substream
from gym_gensync.engine.state import Settings, Slot
from gym_gensync.scenario import draws
from gym_gensync.sensors.pmu import receive_frame, switch_on, take_frame
from gym_gensync.sensors.spoof import spoof_at
from gym_gensync.task.observation import CLOSED, COMMANDED, OPEN, measure_gap
from gym_gensync.task.scoring import POLE_SLIP_COST, judge, potential, reward_approach

_MACHINES, _LOAD, _LEADER, _PLANT, _FOLLOWER, _SPOOF, _NOISE, _DROPOUTS = range(8)
# Times are sums of floats: a contact this close to the end of a step falls in that step.
_SAME_TIME_S = 1e-9


@equation
def begin(
    equations: Any,
    slot: Slot,
    settings: Settings,
    curves: Array,
    in_transit: Array,
    row: int,
    placed: Array,
) -> None:
    """Draw the slot's next episode. ``placed`` holds a phase error and a slip, or NaN to draw."""
    grid, drawn = slot.grid, settings.draws
    seeded = substream(np.uint64(0), np.int64(slot.seed))  # type: ignore[arg-type]
    stream = substream(seeded, slot.episodes_begun)
    slot.episodes_begun += 1
    slot.steps, slot.running, slot.terminated, slot.breaker = 0, 1, 0, OPEN
    grid.time = grid.governor = grid.follower_power = grid.sharing.total = 0.0
    grid.out_of_step = grid.sharing.active = 0
    grid.follower_angle = grid.follower_speed = 0.0
    slot.contact.time = math.inf
    slot.contact.safe = slot.contact.meets_paper_rule = 0
    slot.contact.peak_bus_speed = slot.contact.peak_power = 0.0

    draws.draw_machines(grid, drawn, substream(stream, _MACHINES))
    draws.start_load(grid, slot.load, drawn, curves, substream(stream, _LOAD))
    draws.start_leader(grid, drawn, settings.grid.nominal_load, substream(stream, _LEADER))
    equations.release_follower(grid, settings.grid)
    equations.start(grid, settings.grid, curves, substream(stream, _PLANT))
    draws.start_spoof(slot.spoof, drawn, curves, substream(stream, _SPOOF))
    slot.spoof.value = spoof_at(slot.spoof, 0.0)
    equations.set_origin(grid, wrap(slot.spoof.value))

    follower = substream(stream, _FOLLOWER)
    phase, slip = placed[0], placed[1]
    if math.isnan(phase):
        phase = draws.draw_within(follower, 0, drawn.start_phase_error)
    if math.isnan(slip):
        slip = draws.draw_within(follower, 1, drawn.start_slip)
    grid.follower_angle, grid.follower_speed = grid.bus_angle + wrap(phase), grid.bus_speed + slip
    equations.release_follower(grid, settings.grid)

    slot.pmu.noise_stream = substream(stream, _NOISE)
    slot.pmu.dropout_stream = substream(stream, _DROPOUTS)
    # The follower has been counting turns since before the episode, so its count is right.
    switch_on(
        slot.pmu,
        settings.pmu,
        grid.bus_angle + wrap(slot.spoof.value),
        grid.bus_speed,
        in_transit,
        row,
    )
    measure_gap(slot.gap, slot.pmu, grid.follower_angle, grid.follower_speed)
    slot.score.reward = slot.score.cost = 0.0
    slot.score.potential = potential(grid)


@equation
def _relay_permits(slot: Slot, settings: Settings) -> bool:
    """A sync-check relay sees what the follower saw last, spoof and all."""
    in_phase = slot.gap.cos >= settings.relay_cosine
    in_step = abs(slot.gap.slip) <= settings.score.slip_limit
    return (settings.relay == 0) | (in_phase & in_step & (slot.pmu.fresh != 0))


@equation
def take_action(slot: Slot, settings: Settings) -> None:
    slot.grid.governor = clip(slot.governor_action, -1.0, 1.0) * settings.authority
    if (slot.breaker_action > 0.5) & (slot.breaker == OPEN) & _relay_permits(slot, settings):
        slot.breaker = COMMANDED
        slot.contact.time = slot.grid.time + settings.breaker_delay
    slot.steps += 1
    end = slot.steps * settings.period
    # The last step runs on until a commanded breaker has closed, so that it is judged.
    due = (slot.contact.time <= end + _SAME_TIME_S) | (slot.steps >= settings.last_step)
    slot.step_end = slot.contact.time if (slot.breaker == COMMANDED) & due else end


@equation
def integrate_open(equations: Any, slot: Slot, settings: Settings, curves: Array) -> None:
    """One integration step. It is usually the whole control period."""
    grid = slot.grid
    longest = grid.time + equations.open_step(grid, settings.grid) + _SAME_TIME_S
    until = min(min(slot.step_end, grid.load.until), longest)
    equations.advance_open(grid, settings.grid, curves, until - grid.time)
    grid.time = until


@equation
def needs_finishing(slot: Slot) -> bool:
    now = slot.grid.time
    due = min(min(slot.grid.load.until, slot.spoof.until), slot.contact.time)
    return (now < slot.step_end) | (now >= due) | (slot.grid.out_of_step != 0)


@subroutine
def finish_step(
    equations: Any, after_contact: Any, slot: Slot, settings: Settings, curves: Array
) -> None:
    """The seldom-run rest of a step: corners of the load or the spoof, contact, and after."""
    grid = slot.grid
    if slot.breaker != CLOSED:
        while True:
            draws.update_load(grid, slot.load, settings.draws, curves)
            if grid.time >= slot.step_end or grid.out_of_step:
                break
            integrate_open(equations, slot, settings, curves)
        if grid.time >= slot.contact.time:
            draws.update_spoof(slot.spoof, settings.draws, curves, grid.time)
            spoof = spoof_at(slot.spoof, grid.time)
            judge(slot.score, slot.contact, settings.score, grid, spoof)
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
    draws.update_spoof(slot.spoof, settings.draws, curves, grid.time)


@equation
def take_measurement(slot: Slot, settings: Settings) -> None:
    slot.spoof.value = spoof_at(slot.spoof, slot.grid.time)
    take_frame(slot.pmu, settings.pmu, slot.steps, slot.grid.bus_angle + slot.spoof.value)


@equation
def end_step(slot: Slot, settings: Settings) -> None:
    """Receive the frame, pay the reward, and decide whether the episode goes on.

    An ended episode is frozen by multiplying its updates by zero, because without AVX-512 a branch
    would stop the loop vectorising.
    """
    grid, running = slot.grid, slot.running != 0
    receive_frame(slot.pmu, settings.pmu, slot.steps, grid.time, running)
    measure_gap(slot.gap, slot.pmu, grid.follower_angle, grid.follower_speed)
    reward_approach(slot.score, settings.score, grid, running & (slot.breaker != CLOSED))
    slot.running = running & (slot.terminated == 0) & (slot.steps < settings.horizon_steps)
