"""The compiled reset and step of a batch. Every environment runs these two.

Each stage of a step makes a few short passes over a block of slots. Most have no loops or calls
inside, so they vectorise.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.fetching import fetch_block
from gym_gensync.compiled.jit import entry_point, equation, in_turn
from gym_gensync.compiled.records import LANES
from gym_gensync.compiled.references import block_reader, packed_reader
from gym_gensync.engine import acting, after_contact, episode, report, shield, start
from gym_gensync.engine.outputs import SHIELD_BLOCKED, Outputs
from gym_gensync.engine.state import Parts, Work, settings_layout, slot_layout
from gym_gensync.task.certificate import certificate_for

BAD_ACTION = -1


class Kernel(NamedTuple):
    """Each works on the slots from ``first_slot``, which begins a block, up to ``end_slot``."""

    reset: Callable[..., None]
    """Writes the outputs of the ``reported`` slots, having restarted the ``chosen`` among them."""
    step: Callable[..., int]
    """Returns how many slots are not running, or ``BAD_ACTION`` having changed nothing."""


def _start_both(first: Any, second: Any) -> Any:
    def both(slot: Any, settings: Any, start: Any) -> None:
        first(slot, settings, start)
        second(slot, settings, start)

    return equation(both)


def _measure_both(first: Any, second: Any) -> Any:
    def both(block: Any, settings: Any) -> None:
        first(block, settings)
        second(block, settings)

    return equation(both)


def _both_permit(first: Any, second: Any) -> Any:
    return equation(lambda slot, settings: first(slot, settings) and second(slot, settings))


@functools.cache
def kernel_for(parts: Parts, width: int, runs_on: bool, shielded: bool) -> Kernel:
    """The kernel for a plant and its sensors, whose action has ``width`` entries.

    With ``runs_on``, contact does not end an episode. The shield is only compiled where it is used.
    """
    modules = [sensor.equations for sensor in parts.sensors]
    draw, switch_on = (in_turn(modules, name, _start_both) for name in ("draw", "switch_on"))
    measure = in_turn(modules, "measure", _measure_both)
    permits = in_turn(modules, "permits", _both_permit)
    plant, reference = parts.equations, modules[0]
    further = reference.write_further_readings
    advance = episode.advance_block if hasattr(plant, "advance_block") else episode.advance_slots
    after, (_, follow, certify) = after_contact if runs_on else None, certificate_for(parts.sensors)
    block_at, settings_in = block_reader(slot_layout(parts)), packed_reader(settings_layout(parts))

    def reset(
        memory: Array,
        packed: Array,
        curves: Array,
        wires: Array,
        chosen: Flags,
        reported: Flags,
        placed: Array,
        observations: Observations,
        values: Array,
        flags: Flags,
        first_slot: int,
        end_slot: int,
    ) -> None:
        settings, out = settings_in(packed), Outputs(observations, values, flags)
        for row in range(first_slot, end_slot):
            if reported[row]:
                work = Work(block_at(memory, row, 1), row, settings, curves, wires, out)
                if chosen[row]:
                    start.begin(work, plant, reference, draw, switch_on, placed)
                report.observe(work, reference, further)
                report.inform(work)
                if shielded:
                    flags[SHIELD_BLOCKED, row] = False
                    if chosen[row]:
                        shield.watch(work, follow, True)

    def step(
        memory: Array,
        packed: Array,
        curves: Array,
        wires: Array,
        actions: Array,
        observations: Observations,
        values: Array,
        flags: Flags,
        first_slot: int,
        end_slot: int,
    ) -> int:
        if not acting.are_finite(actions, first_slot * width, end_slot * width):
            return BAD_ACTION
        settings, out, running = settings_in(packed), Outputs(observations, values, flags), 0
        # Every other step goes backwards, and so begins with blocks that are still in the cache.
        backwards = block_at(memory, first_slot, 1)[0].steps & 1
        last = (end_slot - 1) // LANES * LANES
        for forwards in range(first_slot, end_slot, LANES):
            first = first_slot + last - forwards if backwards else forwards
            block = block_at(memory, first, min(LANES, end_slot - first))
            work = Work(block, first, settings, curves, wires, out)
            fetch_block(memory, first, settings.decoy)
            commands = acting.count_commands(work, actions, width)
            if shielded:
                shield.refuse_unproved(work, certify, actions, commands)
            if commands:
                acting.command_breakers(work, permits, shielded, actions)
            acting.drive_followers(work, actions, width)
            if shielded:
                shield.hold_setters(work)
            advance(work, plant)
            episode.finish_steps(work, plant, reference, after)
            episode.move_spoofs(block, settings)
            measure(block, settings)
            running += episode.end_steps(block, settings)
            report.observe(work, reference, further)
            report.inform(work)
            if shielded:
                shield.watch(work, follow, False)
        return end_slot - first_slot - running

    variant = f"{parts.name}_{width}_{'run' if runs_on else 'stop'}{'_shielded' * shielded}"
    return Kernel._make(entry_point(own, variant, parts.are_ours) for own in (reset, step))
