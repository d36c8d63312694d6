"""The entries that ``observe="state"`` appends, compiled apart so that no other env pays."""

import functools
from collections.abc import Callable
from types import ModuleType

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import entry_point
from gym_gensync.compiled.maths import clip, sincos
from gym_gensync.compiled.records import LANES
from gym_gensync.engine.state import cache_of, sensor_of, settings_in, slot_at
from gym_gensync.plant.grid import load_at, phase_error, slip


@functools.cache
def truth_writer(equations: ModuleType) -> Callable[..., None]:
    """What fills the end of the chosen observations, in the order of ``truth_entries``."""

    def write_truth(
        memory: Array,
        packed: Array,
        has_load: bool,
        low: Observations,
        high: Observations,
        chosen: Flags,
        observations: Observations,
    ) -> None:
        settings = settings_in(equations, packed)
        pmus = settings.draws.pmus if settings.draws.pmus > 1 else 0
        first, first_pmu = observations.shape[1] - len(low), observations.shape[1] - pmus
        for row in range(observations.shape[0]):
            if not chosen[row]:
                continue
            slot = slot_at(equations, memory, row // LANES, row % LANES)
            grid = slot.grid
            sin, cos = sincos(phase_error(grid))
            load = load_at(grid, 0.0) if has_load else 0.0
            spoof, voltage = slot.spoof.value, grid.voltage_error
            values = (sin, cos, slip(grid), grid.bus_speed, spoof, load, grid.time, voltage)
            for entry in range(first_pmu - first):
                observations[row, first + entry] = clip(values[entry], low[entry], high[entry])
            for index in range(pmus):
                sensor = sensor_of(equations, slot, settings, index)
                observations[row, first_pmu + index] = sensor.pmu.spoofed

    return entry_point(write_truth, *cache_of(equations))
