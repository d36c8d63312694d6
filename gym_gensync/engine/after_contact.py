"""``after_close="run"``: the follower runs on its bus until the horizon, a pole slip or a trip."""

from typing import Any

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation
from gym_gensync.engine.state import Settings, Slot
from gym_gensync.plant.grid import begin_sharing, phase_error
from gym_gensync.scenario.load_draws import update_load
from gym_gensync.task.scoring import track_peaks


@equation
def make_contact(equations: Any, slot: Slot, settings: Settings) -> None:
    grid = slot.grid
    grid.follower_angle = grid.bus_angle + phase_error(grid)
    grid.sharing.start_time = max(settings.sharing_start_s, grid.time + settings.sharing_delay_s)
    equations.connect(grid, settings.grid)
    track_peaks(slot.contact, grid)


@equation
def run_on(equations: Any, slot: Slot, settings: Settings, curves: Array) -> None:
    """Run to the end of the step, taking the peaks at every integration step on the way."""
    grid, end = slot.grid, slot.steps * settings.control_period_s
    while grid.time < end and not (grid.out_of_step or grid.tripped):
        until = min(
            min(end, grid.load.until), grid.time + equations.closed_step(grid, settings.grid)
        )
        if not grid.sharing.active:
            if grid.time >= grid.sharing.start_time:
                begin_sharing(grid, settings.grid)
            else:
                until = min(until, grid.sharing.start_time)
        equations.advance_closed(grid, settings.grid, curves, until - grid.time)
        grid.time = until
        track_peaks(slot.contact, grid)
        update_load(grid, slot.load, settings.draws, curves)
