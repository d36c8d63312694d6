"""The compiled reset and step of a batch. Every environment runs these two.

A step makes several short passes over each block of slots. Apart from the shield's and those for
a command or for ``finish_step``, they have no loops or calls inside, so they vectorise.

``history_places`` in ``state`` says what ``history[slot, pmu]`` holds.
"""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.fetching import fetch_ahead, fetch_block, fits_cache
from gym_gensync.compiled.jit import entry_point, equation
from gym_gensync.compiled.maths import clip
from gym_gensync.compiled.records import LANES
from gym_gensync.engine import after_contact, episode, outputs, report, shield, start, voltage
from gym_gensync.engine.state import (
    busy_words,
    cache_of,
    sensor_of,
    settings_in,
    slot_at,
    slot_layout,
)
from gym_gensync.sensors.pmu import delay_frame
from gym_gensync.sensors.spoof import spoof_at
from gym_gensync.task.observation import (
    COMMON_ENTRIES,
)
from gym_gensync.task.spaces import ACTION_NAMES, BREAKER_ACTION, GOVERNOR_ACTION, Spaces

BAD_ACTION = -1


class Kernel(NamedTuple):
    """Each works on the slots from ``first_slot``, which begins a block, up to ``end_slot``."""

    reset: Callable[..., None]
    """Writes the outputs of the ``reported`` slots, having restarted the ``chosen`` among them."""
    step: Callable[..., int]
    """Returns how many slots are not running, or ``BAD_ACTION`` having changed nothing."""


@equation
def _row(block: int, lane: int) -> int:
    """Unsigned, which spares each array access the test for a negative index."""
    return np.uint64(block * LANES + lane)  # type: ignore[return-value]


@equation
def _entry(actions: Array, row: int, width: int, entry: int) -> float:
    """``actions[row, entry]``, in a form that vectorises if the width is a constant."""
    return actions.flat[row * np.uint64(width) + np.uint64(entry)]


@functools.cache
def kernel_for(
    equations: ModuleType, spaces: Spaces, runs_on: bool, shielded: bool, has_voltage: bool
) -> Kernel:
    """The kernel for a plant's equations, and its spaces with one PMU. It serves any number.

    With ``runs_on``, contact does not end an episode. The shield is only compiled where it is used.
    """
    after = after_contact if runs_on else None
    in_blocks = hasattr(equations, "advance_block")
    # The entries after the common ones are the plant's, and are fields of its ``Grid``. All that
    # follows is constant in the compiled code, so a plant without any pays nothing for them.
    first_own_action, action_width = len(ACTION_NAMES), len(spaces.action_names)
    first_own_entry, observation_width = len(COMMON_ENTRIES), len(spaces.observation)
    action_words = _words(equations, spaces.action_names, first_own_action)
    observation_words = _words(equations, spaces.observation_names, first_own_entry)
    low, high = spaces.observation_bounds
    busy = busy_words(equations)

    def reset(
        memory: Array,
        packed: Array,
        curves: Array,
        history: Array,
        chosen: Flags,
        reported: Flags,
        placed: Array,
        observations: Observations,
        values: Array,
        flags: Flags,
        first_slot: int,
        end_slot: int,
    ) -> None:
        settings = settings_in(equations, packed)
        for index in range(first_slot, end_slot):
            if reported[index]:
                block, lane = divmod(index, LANES)
                slot, row = slot_at(equations, memory, block, lane), _row(block, lane)
                if chosen[index]:
                    for entry in range(first_own_action, action_width):
                        memory[block, action_words[entry], lane] = 0.0
                    own = placed[min(index, placed.shape[0] - 1)]
                    start.begin(equations, slot, settings, curves, history[row], own)
                    if has_voltage:
                        voltage.switch_on(slot, settings, history[row, 0])
                report.observation(slot, row, observations)
                for entry in range(first_own_entry, observation_width):
                    value = memory[block, observation_words[entry], lane]
                    observations[row, entry] = clip(value, low[entry], high[entry])
                for pmu in range(1, settings.draws.pmus):
                    sensor = sensor_of(equations, slot, settings, pmu)
                    report.further_observation(sensor, observation_width, pmu, row, observations)
                if shielded:
                    flags[outputs.SHIELD_BLOCKED, row] = False
                    if chosen[index]:
                        shield.watch(history[row], settings, observations[row], True)
                report.score(slot, row, values)
                report.course(slot, row, values)
                report.errors(slot, row, values)
                report.ending(slot, row, flags)
                if runs_on:
                    report.powers(slot, row, values)
                if has_voltage:
                    values[outputs.VOLTAGE_ERROR, row] = slot.grid.voltage_error

    def step(
        memory: Array,
        packed: Array,
        curves: Array,
        history: Array,
        actions: Array,
        observations: Observations,
        values: Array,
        flags: Flags,
        first_slot: int,
        end_slot: int,
    ) -> int:
        finite, running = True, 0
        for number in range(first_slot * action_width, end_slot * action_width):
            finite &= math.fabs(actions.flat[np.uint64(number)]) < math.inf
        if not finite:
            return BAD_ACTION
        # Subroutines get their own copy. The first then never has its address taken, and the
        # vectorised passes keep it in registers.
        settings, settings_by_address = (
            settings_in(equations, packed),
            settings_in(equations, packed),
        )
        first_block, last_block = first_slot // LANES, (end_slot - 1) // LANES
        # Every other step goes backwards, and so begins with the blocks that are still cached.
        is_odd = slot_at(equations, memory, first_block, 0).steps % 2 == 1
        backwards = is_odd and fits_cache(memory)
        for number in range(last_block - first_block + 1):
            block = last_block - number if backwards else first_block + number
            lanes = range(min(LANES, end_slot - block * LANES))
            fetch_block(memory, block, busy)
            commands = moving = unfinished = 0
            for lane in lanes:
                slot, row = slot_at(equations, memory, block, lane), _row(block, lane)
                breaker = _entry(actions, row, action_width, BREAKER_ACTION)
                commands += episode.commands_breaker(slot, breaker)
                if shielded:
                    flags[outputs.SHIELD_BLOCKED, row] = False
            for lane in range(len(lanes) if commands else 0):
                slot, row = slot_at(equations, memory, block, lane), _row(block, lane)
                if episode.commands_breaker(slot, actions[row, BREAKER_ACTION]):
                    permitted = True
                    if shielded:
                        permitted = shield.permits(history[row], settings_by_address)
                        flags[outputs.SHIELD_BLOCKED, row] = not permitted
                    if has_voltage:
                        permitted &= voltage.relay_permits(slot, settings)
                    if permitted:
                        episode.command_breaker(slot, settings)
            for entry in range(first_own_action, action_width):
                for lane in lanes:
                    if slot_at(equations, memory, block, lane).running:
                        value = clip(actions[_row(block, lane), entry], -1.0, 1.0)
                        memory[block, action_words[entry], lane] = value
            for lane in lanes:
                slot, row = slot_at(equations, memory, block, lane), _row(block, lane)
                governor = _entry(actions, row, action_width, GOVERNOR_ACTION)
                episode.begin_step(slot, settings, governor)
                moving += episode.moves_freely(slot)
            fetch_ahead(memory, block, busy, 0)
            if in_blocks:
                for lane in lanes:
                    slot = slot_at(equations, memory, block, lane)
                    until = episode.open_until(equations, slot.grid, settings, slot.step_end)
                    slot.grid.until = until if episode.moves_freely(slot) else slot.grid.time
                first = slot_at(equations, memory, block, 0).grid
                equations.advance_block(first, len(lanes), settings_by_address.grid, curves)
                for lane in lanes:
                    slot = slot_at(equations, memory, block, lane)
                    slot.grid.time = slot.grid.until
            elif moving == len(lanes):  # This spares the masked stores, which are slow with AVX2.
                for lane in lanes:
                    slot = slot_at(equations, memory, block, lane)
                    episode.integrate_open(equations, slot.grid, settings, curves, slot.step_end)
            elif moving:
                for lane in lanes:
                    slot = slot_at(equations, memory, block, lane)
                    if episode.moves_freely(slot):
                        end = slot.step_end
                        episode.integrate_open(equations, slot.grid, settings, curves, end)
            fetch_ahead(memory, block, busy, 1)
            for lane in lanes:
                unfinished += episode.needs_finishing(slot_at(equations, memory, block, lane))
            for lane in range(len(lanes) if unfinished else 0):
                slot = slot_at(equations, memory, block, lane)
                if episode.needs_finishing(slot):
                    episode.finish_step(equations, after, slot, settings_by_address, curves)
            if settings.draws.spoof_may_be_sine:
                for lane in lanes:
                    slot = slot_at(equations, memory, block, lane)
                    slot.spoof.value = spoof_at(slot.spoof, slot.grid.time, True)
            else:
                for lane in lanes:
                    slot = slot_at(equations, memory, block, lane)
                    slot.spoof.value = spoof_at(slot.spoof, slot.grid.time, False)
            fetch_ahead(memory, block, busy, 2)
            for lane in lanes:
                slot = slot_at(equations, memory, block, lane)
                episode.take_measurement(slot, slot, settings)
                if has_voltage:
                    voltage.take_frame(slot, settings, slot.steps)
            for pmu in range(1, settings.draws.pmus):
                for lane in lanes:
                    slot = slot_at(equations, memory, block, lane)
                    sensor = sensor_of(equations, slot, settings, pmu)
                    episode.take_measurement(slot, sensor, settings)
            for pmu in range(settings.draws.pmus if settings.pmu.dropout_probability else 0):
                for lane in lanes:
                    slot = slot_at(equations, memory, block, lane)
                    episode.lose_frames(slot, sensor_of(equations, slot, settings, pmu), settings)
            for pmu in range(settings.draws.pmus if settings.pmu.latency_frames else 0):
                for lane in lanes:
                    slot, row = slot_at(equations, memory, block, lane), _row(block, lane)
                    sensor = sensor_of(equations, slot, settings, pmu)
                    delay_frame(sensor.pmu, settings.pmu, slot.steps, history[row, pmu])
                    if has_voltage:  # noqa: SIM102 (Numba drops the branch only if it stands alone)
                        if pmu == 0:
                            voltage.delay_frame(slot, settings, slot.steps, history[row, 0])
            for pmu in range(1, settings.draws.pmus):
                for lane in lanes:
                    slot = slot_at(equations, memory, block, lane)
                    sensor = sensor_of(equations, slot, settings, pmu)
                    episode.receive_measurement(slot, sensor, settings)
                for lane in lanes:
                    slot, row = slot_at(equations, memory, block, lane), _row(block, lane)
                    sensor = sensor_of(equations, slot, settings, pmu)
                    report.further_observation(sensor, observation_width, pmu, row, observations)
            fetch_ahead(memory, block, busy, 3)
            for lane in lanes:
                slot = slot_at(equations, memory, block, lane)
                episode.receive_measurement(slot, slot, settings)
                if has_voltage:
                    voltage.receive_frame(slot)
            fetch_ahead(memory, block, busy, 4)
            for lane in lanes:
                slot = slot_at(equations, memory, block, lane)
                episode.end_step(slot, settings)
                running += slot.running
            fetch_ahead(memory, block, busy, 5)
            # Twice the same, since the compiler only vectorises rows of a length that it knows.
            if observations.shape[1] == observation_width:
                for lane in lanes:
                    report.observation(
                        slot_at(equations, memory, block, lane), _row(block, lane), observations
                    )
            else:
                for lane in lanes:
                    report.observation(
                        slot_at(equations, memory, block, lane), _row(block, lane), observations
                    )
            for entry in range(first_own_entry, observation_width):
                for lane in lanes:
                    value = memory[block, observation_words[entry], lane]
                    observations[_row(block, lane), entry] = clip(value, low[entry], high[entry])
            if shielded:
                for lane in lanes:
                    row = _row(block, lane)
                    shield.watch(history[row], settings_by_address, observations[row], False)
            for lane in lanes:
                report.score(slot_at(equations, memory, block, lane), _row(block, lane), values)
            for lane in lanes:
                report.course(slot_at(equations, memory, block, lane), _row(block, lane), values)
            for lane in lanes:
                report.errors(slot_at(equations, memory, block, lane), _row(block, lane), values)
            for lane in lanes:
                slot, row = slot_at(equations, memory, block, lane), _row(block, lane)
                report.ending(slot, row, flags)
                if runs_on:
                    report.powers(slot, row, values)
                if has_voltage:
                    values[outputs.VOLTAGE_ERROR, row] = slot.grid.voltage_error
        return end_slot - first_slot - running

    name, cache = cache_of(equations)
    variant = f"{name}_{'run' if runs_on else 'stop'}{'_shielded' * shielded}"
    return Kernel(entry_point(reset, variant, cache), entry_point(step, variant, cache))


def _words(equations: ModuleType, names: tuple[str, ...], first: int) -> NDArray[np.intp]:
    """For each entry from ``first`` on, where the ``Grid`` field of its name lies in memory."""
    words = [slot_layout(equations).word_of(f"grid.{name}") for name in names[first:]]
    return np.array([0] * first + words, np.intp)
