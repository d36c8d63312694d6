"""The shield, compiled: a close command is ignored unless the certificate holds.

It sees each observation as the agent does, and nothing else. ``follow`` and ``certify`` are those
of the scenario's ``Certificate``.
"""

from typing import Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.references import set_word, words_in
from gym_gensync.engine.acting import commands_breaker
from gym_gensync.engine.outputs import SHIELD_BLOCKED
from gym_gensync.engine.state import WORD, Work
from gym_gensync.sensors.observation import COMMANDED
from gym_gensync.task.spaces import BREAKER_ACTION


@equation
def refuse_unproved(work: Work, certify: Any, actions: Array, commands: int) -> None:
    settings, flags = work.settings, work.out.flags
    for row in range(work.first, work.first + len(work.block)):
        flags[SHIELD_BLOCKED, np.uint64(row)] = False
    if not commands:
        return
    for row, slot in enumerate(work.block, work.first):
        if commands_breaker(slot, actions[row, BREAKER_ACTION]):
            kept = words_in(slot, settings.shield, settings.shield_words)
            flags[SHIELD_BLOCKED, row] = not certify(kept, settings.margins)[1]


@equation
def hold_setters(work: Work) -> None:
    for wire in range(work.settings.wires.held.first, work.settings.wires.held.last + 1):
        for slot in work.block:
            if slot.breaker == COMMANDED:
                set_word(slot, int(work.wires[wire, WORD]), 0.0)


@equation
def watch(work: Work, follow: Any, starts: bool) -> None:
    for row, slot in enumerate(work.block, work.first):
        kept = words_in(slot, work.settings.shield, work.settings.shield_words)
        follow(kept, work.out.observations[row], work.settings.margins, starts)
