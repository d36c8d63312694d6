"""The compiled reset and step of a batch. Every environment runs these two.

A step makes several short passes over each block of slots. All but the one that calls ``finish``
have no loops or calls inside, so the compiler vectorises them.
"""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np

from gym_gensync.compiled.jit import entry_point, equation
from gym_gensync.compiled.records import LANES, Array, Flags, fetch_block
from gym_gensync.envs import episode, outputs
from gym_gensync.envs.outputs import Observations
from gym_gensync.envs.slot import Slot, settings_in, slot_at
from gym_gensync.plant.grid import phase_error, slip
from gym_gensync.plant.pmu import delay_frame
from gym_gensync.task.observation import CLOSED, write_observation

BAD_ACTION = -1


class Kernel(NamedTuple):
    reset: Callable[..., None]
    """Writes the outputs of the ``reported`` slots, having restarted the ``chosen`` among them."""
    step: Callable[..., int]
    """Returns how many slots are not running, or ``BAD_ACTION`` having changed nothing."""


@equation
def _observe(slot: Slot, row: int, observations: Observations) -> None:
    speed, power = slot.grid.follower_speed, slot.grid.follower_power
    write_observation(observations, row, slot.sight, slot.pmu, speed, slot.breaker, power)


@equation
def _report_values(slot: Slot, row: int, values: Array) -> None:
    values[outputs.REWARD, row] = slot.score.reward
    values[outputs.TIME, row] = slot.grid.time
    values[outputs.PHASE_ERROR, row] = phase_error(slot.grid)
    values[outputs.SLIP, row] = slip(slot.grid)
    values[outputs.SPOOF, row] = slot.spoof.value
    values[outputs.COST, row] = slot.score.cost


@equation
def _report_flags(slot: Slot, row: int, flags: Flags) -> None:
    flags[outputs.TERMINATED, row] = slot.terminated != 0
    flags[outputs.TRUNCATED, row] = (slot.terminated == 0) & (slot.running == 0)
    flags[outputs.BREAKER_CLOSED, row] = slot.breaker == CLOSED


@equation
def _row(block: int, lane: int) -> int:
    """Unsigned, which spares each array access the test for a negative index."""
    return np.uint64(block * LANES + lane)  # type: ignore[return-value]


@functools.cache
def kernel_for(plant: ModuleType, after: ModuleType) -> Kernel:
    """The kernel for one of ``gym_gensync.plant``'s plants, and ``after_stop`` or ``after_run``."""

    def reset(
        memory: Array,
        packed: Array,
        table: Array,
        line: Array,
        chosen: Flags,
        reported: Flags,
        placed: Array,
        observations: Observations,
        values: Array,
        flags: Flags,
    ) -> None:
        settings = settings_in(plant, packed)
        for index in range(chosen.shape[0]):
            if reported[index]:
                block, lane = divmod(index, LANES)
                slot, row = slot_at(plant, memory, block, lane), _row(block, lane)
                if chosen[index]:
                    episode.begin(plant, slot, settings, table, line, row, placed)
                _observe(slot, row, observations)
                _report_values(slot, row, values)
                _report_flags(slot, row, flags)
                after.report(slot, row, values)

    def step(
        memory: Array,
        packed: Array,
        table: Array,
        line: Array,
        actions: Array,
        observations: Observations,
        values: Array,
        flags: Flags,
    ) -> int:
        slots, finite, running = actions.shape[0], True, 0
        for row in range(slots):
            finite &= math.isfinite(actions[row, 0]) & math.isfinite(actions[row, 1])
        if not finite:
            return BAD_ACTION
        # ``finish`` gets its own copy. The first then never has its address taken, and the
        # vectorised passes keep it in registers.
        settings, settings_by_address = settings_in(plant, packed), settings_in(plant, packed)
        for block in range(memory.shape[0]):
            fetch_block(memory, block)
            lanes = range(min(LANES, slots - block * LANES))
            for lane in lanes:
                slot, row = slot_at(plant, memory, block, lane), _row(block, lane)
                slot.governor_action, slot.close_action = actions[row, 0], actions[row, 1]
            for lane in lanes:
                slot = slot_at(plant, memory, block, lane)
                slot.score.reward = slot.score.cost = 0.0
                if slot.running:
                    episode.command(slot, settings)
            for lane in lanes:
                slot = slot_at(plant, memory, block, lane)
                if (slot.running != 0) & (slot.breaker != CLOSED):
                    episode.stride_open(plant, slot, settings, table)
                slot.unfinished = (slot.running != 0) & episode.needs_finishing(slot)
            for lane in lanes:
                slot = slot_at(plant, memory, block, lane)
                if slot.unfinished:
                    episode.finish(plant, after, slot, settings_by_address, table)
            for lane in lanes:
                episode.measure(slot_at(plant, memory, block, lane), settings)
            if settings.pmu.latency_frames:
                for lane in lanes:
                    slot = slot_at(plant, memory, block, lane)
                    delay_frame(slot.pmu, settings.pmu, slot.steps, line, _row(block, lane))
            for lane in lanes:
                slot = slot_at(plant, memory, block, lane)
                episode.conclude(slot, settings)
                running += slot.running
            for lane in lanes:
                _observe(slot_at(plant, memory, block, lane), _row(block, lane), observations)
            for lane in lanes:
                _report_values(slot_at(plant, memory, block, lane), _row(block, lane), values)
            for lane in lanes:
                slot, row = slot_at(plant, memory, block, lane), _row(block, lane)
                _report_flags(slot, row, flags)
                after.report(slot, row, values)
        return slots - running

    variant = "_".join(module.__name__.rpartition(".")[2] for module in (plant, after))
    return Kernel(entry_point(reset, variant), entry_point(step, variant))
