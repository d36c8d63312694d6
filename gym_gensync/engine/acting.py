"""The stages that take a block's actions, compiled."""

import math
from typing import Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip
from gym_gensync.compiled.references import set_word
from gym_gensync.engine.episode import SAME_TIME_S
from gym_gensync.engine.outputs import SHIELD_BLOCKED
from gym_gensync.engine.state import PLACE, WORD, Settings, Slot, Work
from gym_gensync.sensors.observation import COMMANDED, OPEN
from gym_gensync.task.spaces import BREAKER_ACTION, GOVERNOR_ACTION


@equation
def are_finite(actions: Array, first: int, end: int) -> bool:
    finite = True
    for number in range(first, end):
        finite &= math.fabs(actions.flat[np.uint64(number)]) < math.inf
    return finite


@equation
def _entry(actions: Array, row: int, width: int, entry: int) -> float:
    """``actions[row, entry]``, in a form that vectorises if the width is a constant."""
    return actions.flat[np.uint64(row * width + entry)]


@equation
def commands_breaker(slot: Slot, action: float) -> bool:
    return (action > 0.5) & (slot.breaker == OPEN) & (slot.running != 0)


@equation
def count_commands(work: Work, actions: Array, width: int) -> int:
    commands = 0
    for row, slot in enumerate(work.block, work.first):
        commands += commands_breaker(slot, _entry(actions, row, width, BREAKER_ACTION))
    return commands


@equation
def command_breakers(work: Work, permits: Any, shielded: bool, actions: Array) -> None:
    """A command that the shield and the sensors permit fixes the time of contact."""
    for row, slot in enumerate(work.block, work.first):
        is_asked = commands_breaker(slot, actions[row, BREAKER_ACTION])
        is_blocked = shielded and work.out.flags[SHIELD_BLOCKED, row]
        if is_asked and not is_blocked and permits(slot, work.settings):
            slot.breaker = COMMANDED
            slot.contact.time = slot.grid.time + slot.contact.delay


@equation
def _begin_step(slot: Slot, settings: Settings, governor_action: float) -> None:
    """An ended episode gets no drive, and its count of steps stays."""
    authority = settings.governor_authority_pu if slot.running else 0.0
    slot.grid.governor = clip(governor_action, -1.0, 1.0) * authority
    slot.score.reward = slot.score.cost = 0.0
    slot.steps += slot.running
    end = np.int32(slot.steps) * settings.control_period_s
    # The last step runs on until a commanded breaker has closed, so that it is judged.
    due = (slot.contact.time <= end + SAME_TIME_S) | (slot.steps >= settings.last_step)
    slot.step_end = slot.contact.time if (slot.breaker == COMMANDED) & due else end


@equation
def drive_followers(work: Work, actions: Array, width: int) -> None:
    block, first, settings, _, wires, _ = work
    for wire in range(settings.wires.acted.first, settings.wires.acted.last + 1):
        word, entry = int(wires[wire, WORD]), int(wires[wire, PLACE])
        for row, slot in enumerate(block, first):
            if slot.running:
                set_word(slot, word, clip(_entry(actions, row, width, entry), -1.0, 1.0))
    for row, slot in enumerate(block, first):
        _begin_step(slot, settings, _entry(actions, row, width, GOVERNOR_ACTION))
