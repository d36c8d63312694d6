"""The start of an episode, compiled: everything that it draws from its seed."""

import math
from typing import Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.maths import wrap
from gym_gensync.compiled.random import substream
from gym_gensync.compiled.references import further, set_word
from gym_gensync.engine.state import PLACE, WORD, Settings, Slot, Work
from gym_gensync.plant.grid import Grid
from gym_gensync.scenario.draws import draw_breaker_delay, draw_machines, place_follower
from gym_gensync.scenario.load_draws import LoadDraws, start_leader, start_load
from gym_gensync.scenario.spoof_draws import start_spoof
from gym_gensync.sensors.interface import Start
from gym_gensync.sensors.observation import OPEN
from gym_gensync.sensors.spoof import DECOY, GIVEN, spoof_at
from gym_gensync.task.scoring import potential

# The substreams of an episode's own. The first sensor has those from 6 to 8.
_MACHINES, _LOAD, _LEADER, _PLANT, _FOLLOWER, _SPOOF = range(6)
_DECOY, _BREAKER = 9, 10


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
    grid.out_of_step = grid.tripped = grid.sharing.active = 0
    grid.follower_angle = grid.follower_speed = 0.0
    draw_machines(grid, drawn, substream(stream, _MACHINES))
    start_load(grid, load, drawn, curves, substream(stream, _LOAD))
    start_leader(grid, load, drawn, settings.grid.nominal_load, substream(stream, _LEADER))
    equations.release_follower(grid, settings.grid)
    equations.start(grid, settings.grid, curves, substream(stream, _PLANT))


@equation
def _draw_spoof(
    equations: Any, slot: Slot, settings: Settings, curves: Array, stream: np.uint64, given: float
) -> Start:
    grid, leg = slot.grid, slot.spoof
    start_spoof(leg, settings.draws, curves, substream(stream, _SPOOF))
    if not math.isnan(given):
        leg.kind, leg.origin, leg.size, leg.until = GIVEN, given, given, math.inf
    if leg.kind != DECOY:
        leg.value = spoof_at(leg, 0.0)
        # The follower has been counting turns since before the episode, so its count is right.
        return Start(stream, wrap(leg.value), 0.0)
    decoy = further(slot, settings.decoy)
    _draw_bus(equations, decoy.grid, decoy.load, settings, curves, substream(stream, _DECOY))
    leg.value = leg.origin = leg.size = decoy.grid.bus_angle - grid.bus_angle
    return Start(stream, leg.value, decoy.grid.bus_speed - grid.bus_speed)


@equation
def begin(
    work: Work, plant: Any, reference: Any, draw: Any, switch_on: Any, options: Array
) -> None:
    """Draw the next episode of a block's only slot. A reset option that is NaN is drawn too.

    ``reference`` is the first sensor's module, and ``draw`` and ``switch_on`` run every sensor's.
    """
    slot, settings, curves, wires = work.block[0], work.settings, work.curves, work.wires
    grid, drawn, placed = slot.grid, settings.draws, options[min(work.first, len(options) - 1)]
    seeded = substream(np.uint64(0), np.int64(slot.seed))  # type: ignore[arg-type]
    stream = substream(seeded, slot.episodes_begun)
    slot.episodes_begun += 1
    slot.steps, slot.running, slot.terminated, slot.breaker = 0, 1, 0, OPEN
    slot.contact.time = math.inf
    slot.contact.delay = draw_breaker_delay(drawn, substream(stream, _BREAKER))
    slot.contact.safe = slot.contact.meets_paper_rule = 0
    slot.contact.peak_bus_speed = slot.contact.peak_power = 0.0
    for wire in range(settings.wires.acted.first, settings.wires.acted.last + 1):
        set_word(slot, int(wires[wire, WORD]), 0.0)
    for wire in range(settings.wires.seeded.first, settings.wires.seeded.last + 1):
        set_word(slot, int(wires[wire, WORD]), substream(stream, int(wires[wire, PLACE])))

    _draw_bus(plant, grid, slot.load, settings, curves, stream)
    start = _draw_spoof(plant, slot, settings, curves, stream, placed[-1])
    draw(slot, settings, start)
    plant.set_origin(grid, reference.false_angle(slot, start.spoof))
    centre = (0.0, 0.0)
    if slot.spoof.kind == DECOY:
        decoy = further(slot, settings.decoy)
        plant.set_origin(decoy.grid, reference.false_angle(slot, start.spoof))
        if drawn.all_are_spoofed:  # A start around the true bus would give the decoy away.
            centre = (start.spoof, start.spoof_rate)
    place_follower(grid, drawn, substream(stream, _FOLLOWER), placed, centre)
    plant.release_follower(grid, settings.grid)
    switch_on(slot, settings, start)
    slot.score.reward = slot.score.cost = 0.0
    slot.score.potential = potential(grid, settings.score)
