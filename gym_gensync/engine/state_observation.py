"""The entries that ``observe="state"`` appends in every scenario, compiled."""

from gym_gensync.arrays import Observations
from gym_gensync.compiled.jit import subroutine
from gym_gensync.compiled.maths import clip, sincos
from gym_gensync.engine.state import Slot
from gym_gensync.plant.grid import load_at, phase_error, slip
from gym_gensync.task.spaces import COMMON_TRUTH

_LOW, _HIGH = zip(*((entry.low, entry.high) for entry in COMMON_TRUTH), strict=True)


@subroutine
def write_truth(
    slot: Slot, has_load: int, observations: Observations, row: int, first: int
) -> None:
    """Write the entries of ``COMMON_TRUTH``, from the column ``first`` on."""
    grid = slot.grid
    sin, cos = sincos(phase_error(grid))
    load = load_at(grid, 0.0) if has_load else 0.0
    values = (sin, cos, slip(grid), grid.bus_speed, slot.spoof.value, load, grid.time)
    for entry in range(len(values)):
        observations[row, first + entry] = clip(values[entry], _LOW[entry], _HIGH[entry])
