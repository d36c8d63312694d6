"""The stages in which time passes for a block, compiled: motion, contact, the spoof and the score.

``equations`` is a plant's module of them, and ``reference`` that of the first sensor.
``after_contact`` is the module of that name, or None if contact ends the episode. All are fixed
when the kernel is compiled.
"""

from typing import Any

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.references import further
from gym_gensync.engine.state import Settings, Slot, Work
from gym_gensync.plant.grid import Grid
from gym_gensync.scenario.load_draws import LoadDraws, update_load
from gym_gensync.scenario.spoof_draws import update_spoof
from gym_gensync.sensors.observation import CLOSED
from gym_gensync.sensors.spoof import DECOY, spoof_at
from gym_gensync.task.scoring import POLE_SLIP_COST, judge, reward_approach

SAME_TIME_S = 1e-9
"""Times are sums of floats: a contact this close to the end of a step falls in that step."""


@equation
def moves_freely(slot: Slot) -> bool:
    return (slot.running != 0) & (slot.breaker != CLOSED)


@equation
def open_until(equations: Any, grid: Grid, settings: Settings, end: float) -> float:
    """Where one integration step toward ``end`` ends. It is usually the whole control period."""
    longest = grid.time + equations.open_step(grid, settings.grid) + SAME_TIME_S
    return min(min(end, grid.load.until), longest)


@equation
def integrate_open(
    equations: Any, grid: Grid, settings: Settings, curves: Array, end: float
) -> None:
    until = open_until(equations, grid, settings, end)
    equations.advance_open(grid, settings.grid, curves, until - grid.time)
    grid.time = until


@equation
def advance_slots(work: Work, equations: Any) -> None:
    """One integration step for each slot whose breaker is open."""
    block, settings, curves = work.block, work.settings, work.curves
    moving = 0
    for slot in block:
        moving += moves_freely(slot)
    if moving == len(block):  # This spares the masked stores, which are slow with AVX2.
        for slot in block:
            integrate_open(equations, slot.grid, settings, curves, slot.step_end)
    elif moving:
        for slot in block:
            if moves_freely(slot):
                integrate_open(equations, slot.grid, settings, curves, slot.step_end)


@equation
def advance_block(work: Work, equations: Any) -> None:
    """The same, for a plant that takes a whole block at once."""
    for slot in work.block:
        until = open_until(equations, slot.grid, work.settings, slot.step_end)
        slot.grid.until = until if moves_freely(slot) else slot.grid.time
    equations.advance_block(work.block[0].grid, len(work.block), work.settings.grid, work.curves)
    for slot in work.block:
        slot.grid.time = slot.grid.until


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
        decoy = further(slot, settings.decoy)
        _run_open(equations, decoy.grid, decoy.load, settings, curves, slot.grid.time)
        slot.spoof.origin = slot.spoof.size = decoy.grid.bus_angle - slot.grid.bus_angle
    update_spoof(slot.spoof, settings.draws, curves, slot.grid.time)


@subroutine
def finish_step(
    equations: Any,
    reference: Any,
    after_contact: Any,
    slot: Slot,
    settings: Settings,
    curves: Array,
) -> None:
    """The seldom-run rest of a step: corners of the load or spoof, a decoy, contact, and after."""
    grid = slot.grid
    if slot.breaker != CLOSED:
        if grid.time < slot.step_end or grid.time >= grid.load.until:
            _run_open(equations, grid, slot.load, settings, curves, slot.step_end)
        if grid.time >= slot.contact.time:
            _move_spoof(equations, slot, settings, curves)
            slot.contact.spoof = spoof_at(slot.spoof, grid.time)
            error = reference.false_angle(slot, slot.contact.spoof)
            judge(slot.score, slot.contact, settings.score, grid, error)
            slot.breaker = CLOSED
            if after_contact is None:
                slot.terminated = 1
            else:
                after_contact.make_contact(equations, slot, settings)
    if after_contact is not None:  # noqa: SIM102 (Numba drops the branch only if it stands alone)
        if slot.breaker == CLOSED:
            after_contact.run_on(equations, slot, settings, curves)
            slot.terminated |= grid.tripped
    if grid.out_of_step:
        slot.terminated = 1
        slot.score.reward -= POLE_SLIP_COST
    _move_spoof(equations, slot, settings, curves)


@equation
def finish_steps(work: Work, equations: Any, reference: Any, after_contact: Any) -> None:
    unfinished = 0
    for slot in work.block:
        unfinished += needs_finishing(slot)
    if unfinished:
        for slot in work.block:
            if needs_finishing(slot):
                finish_step(equations, reference, after_contact, slot, work.settings, work.curves)


@equation
def move_spoofs(block: Any, settings: Settings) -> None:
    """Leaving out the sine where no spoof has one saves a twentieth of a step."""
    if settings.draws.spoof_may_be_sine:
        for slot in block:
            slot.spoof.value = spoof_at(slot.spoof, slot.grid.time, True)
    else:
        for slot in block:
            slot.spoof.value = spoof_at(slot.spoof, slot.grid.time, False)


@equation
def end_steps(block: Any, settings: Settings) -> int:
    """Pay the rewards, decide which episodes go on, and count those.

    An ended episode is frozen by multiplying its updates by zero, because without AVX-512 a branch
    would stop the loop vectorising.
    """
    running = 0
    for slot in block:
        reward_approach(slot.score, settings.score, slot.grid, moves_freely(slot))
        goes_on = (slot.terminated == 0) & (slot.steps < settings.horizon_steps)
        slot.running = (slot.running != 0) & goes_on
        running += slot.running
    return running
