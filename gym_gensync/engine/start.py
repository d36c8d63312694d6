"""The start of an episode, compiled: everything that it draws from its seed."""

import math
from typing import Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.maths import wrap
from gym_gensync.compiled.random import substream
from gym_gensync.engine.state import Settings, Slot, decoy_of, sensor_of
from gym_gensync.plant.grid import Grid
from gym_gensync.scenario.draws import draw_breaker_delay, draw_machines, draw_pmu, draw_within
from gym_gensync.scenario.load_draws import LoadDraws, start_leader, start_load
from gym_gensync.scenario.spoof_draws import start_spoof
from gym_gensync.sensors.pmu import false_angle, switch_on
from gym_gensync.sensors.spoof import DECOY, GIVEN, spoof_at
from gym_gensync.task.observation import OPEN, measure_gap
from gym_gensync.task.scoring import potential

_MACHINES, _LOAD, _LEADER, _PLANT, _FOLLOWER, _SPOOF, _NOISE, _DROPOUTS, _PMUS, _DECOY = range(10)
_BREAKER = 10


@subroutine
def _draw_bus(
    equations: Any,
    grid: Grid,
    load: LoadDraws,
    settings: Settings,
    curves: Array,
    stream: np.uint64,
) -> None:
    drawn = settings.draws
    grid.time = grid.governor = grid.follower_power = grid.sharing.total = 0.0
    grid.out_of_step = grid.sharing.active = 0
    grid.follower_angle = grid.follower_speed = 0.0
    draw_machines(grid, drawn, substream(stream, _MACHINES))
    start_load(grid, load, drawn, curves, substream(stream, _LOAD))
    start_leader(grid, load, drawn, settings.grid.nominal_load, substream(stream, _LEADER))
    equations.release_follower(grid, settings.grid)
    equations.start(grid, settings.grid, curves, substream(stream, _PLANT))


@equation
def _draw_pmus(equations: Any, slot: Slot, settings: Settings, stream: np.uint64) -> None:
    drawn, own = settings.draws, substream(stream, _PMUS)
    liars = drawn.spoofed_pmus
    for index in range(drawn.pmus):
        pmu = sensor_of(equations, slot, settings, index).pmu
        draw_pmu(pmu, drawn, substream(own, index), drawn.pmus - index, liars)
        liars -= int(pmu.spoofed)
    # Stored episodes rest on the first PMU's having these.
    slot.pmu.noise_stream = substream(stream, _NOISE)
    slot.pmu.dropout_stream = substream(stream, _DROPOUTS)


@equation
def _draw_spoof(
    equations: Any, slot: Slot, settings: Settings, curves: Array, stream: np.uint64, given: float
) -> tuple[float, float]:
    """Returns what the spoof adds to the first frame's angle, and to the speed before that."""
    grid, leg = slot.grid, slot.spoof
    start_spoof(leg, settings.draws, curves, substream(stream, _SPOOF))
    if not math.isnan(given):
        leg.kind, leg.origin, leg.size, leg.until = GIVEN, given, given, math.inf
    if leg.kind != DECOY:
        leg.value = spoof_at(leg, 0.0)
        equations.set_origin(grid, false_angle(slot.pmu, wrap(leg.value)))
        # The follower has been counting turns since before the episode, so its count is right.
        return wrap(leg.value), 0.0
    decoy = decoy_of(equations, slot, settings)
    _draw_bus(equations, decoy.grid, decoy.load, settings, curves, substream(stream, _DECOY))
    leg.value = leg.origin = leg.size = decoy.grid.bus_angle - grid.bus_angle
    equations.set_origin(grid, false_angle(slot.pmu, leg.value))
    equations.set_origin(decoy.grid, false_angle(slot.pmu, leg.value))
    return leg.value, decoy.grid.bus_speed - grid.bus_speed


@equation
def begin(
    equations: Any, slot: Slot, settings: Settings, curves: Array, history: Array, placed: Array
) -> None:
    """Draw the slot's next episode. ``placed`` holds each reset option, or NaN to draw it."""
    grid, drawn = slot.grid, settings.draws
    seeded = substream(np.uint64(0), np.int64(slot.seed))  # type: ignore[arg-type]
    stream = substream(seeded, slot.episodes_begun)
    slot.episodes_begun += 1
    slot.steps, slot.running, slot.terminated, slot.breaker = 0, 1, 0, OPEN
    slot.contact.time = math.inf
    slot.contact.delay = draw_breaker_delay(drawn, substream(stream, _BREAKER))
    slot.contact.safe = slot.contact.meets_paper_rule = 0
    slot.contact.peak_bus_speed = slot.contact.peak_power = 0.0

    _draw_bus(equations, grid, slot.load, settings, curves, stream)
    _draw_pmus(equations, slot, settings, stream)
    spoof, spoof_rate = _draw_spoof(equations, slot, settings, curves, stream, placed[3])

    # If no PMU shows the true bus, a start drawn around it would give the decoy away.
    hidden = 1.0 if slot.spoof.kind == DECOY and drawn.spoofed_pmus == drawn.pmus else 0.0
    follower = substream(stream, _FOLLOWER)
    phase, slip, grid.voltage_error = placed[0], placed[1], placed[2]
    if math.isnan(phase):
        phase = draw_within(follower, 0, drawn.start_phase_error) + hidden * spoof
    if math.isnan(slip):
        slip = draw_within(follower, 1, drawn.start_slip) + hidden * spoof_rate
    if math.isnan(grid.voltage_error):
        grid.voltage_error = draw_within(follower, 2, drawn.start_voltage_error)
    grid.follower_angle, grid.follower_speed = grid.bus_angle + wrap(phase), grid.bus_speed + slip
    equations.release_follower(grid, settings.grid)

    for index in range(drawn.pmus):
        sensor = sensor_of(equations, slot, settings, index)
        angle = grid.bus_angle + false_angle(sensor.pmu, spoof)
        speed = grid.bus_speed + sensor.pmu.spoofed * spoof_rate
        switch_on(sensor.pmu, settings.pmu, angle, speed, history[index])
        measure_gap(sensor.gap, sensor.pmu, grid.follower_angle, grid.follower_speed)
    slot.score.reward = slot.score.cost = 0.0
    slot.score.potential = potential(grid, settings.score)
