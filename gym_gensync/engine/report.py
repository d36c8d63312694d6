"""Writing slots to their rows of the outputs, compiled.

Each pass writes only a few rows of ``values``, or it would not vectorise. A row's number is
unsigned, which spares each access the test for a negative index.
"""

from typing import Any

import numpy as np

from gym_gensync.arrays import Observations
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip
from gym_gensync.compiled.references import get_word
from gym_gensync.engine import outputs
from gym_gensync.engine.state import HIGH, LOW, PLACE, WORD, Slot, Work
from gym_gensync.engine.state_observation import write_truth
from gym_gensync.plant.grid import phase_error, slip
from gym_gensync.plant.interface import MOST_POWER, MOST_SPEED
from gym_gensync.sensors.observation import BREAKER, CLOSED, COMMON_ENTRIES, OWN_POWER, OWN_SPEED

_COMMON = len(COMMON_ENTRIES)


@equation
def _common_entries(reference: Any, slot: Slot, row: Any, observations: Observations) -> None:
    reference.write_reading(slot, observations, row)
    observations[row, OWN_SPEED] = clip(slot.grid.follower_speed, -MOST_SPEED, MOST_SPEED)
    observations[row, BREAKER] = slot.breaker
    observations[row, OWN_POWER] = clip(slot.grid.follower_power, -MOST_POWER, MOST_POWER)


@equation
def observe(work: Work, reference: Any, further_readings: Any) -> None:
    block, first, settings, _, wires, (observations, _, _) = work
    # Twice the same, since the compiler only vectorises rows of a length that it knows.
    if observations.shape[1] == _COMMON:
        for row, slot in enumerate(block, first):
            _common_entries(reference, slot, np.uint64(row), observations)
    else:
        for row, slot in enumerate(block, first):
            _common_entries(reference, slot, np.uint64(row), observations)
            if settings.first_truth:
                write_truth(slot, settings.has_load, observations, row, settings.first_truth)
        further_readings(block, first, settings, observations)
        for wire in range(settings.wires.observed.first, settings.wires.observed.last + 1):
            word, place = int(wires[wire, WORD]), np.uint64(wires[wire, PLACE])
            low, high = wires[wire, LOW], wires[wire, HIGH]
            for row, slot in enumerate(block, first):
                observations[np.uint64(row), place] = clip(get_word(slot, word), low, high)


@equation
def inform(work: Work) -> None:
    """The reward, the info and the flags."""
    block, first, settings, _, wires, (_, values, flags) = work
    for row, slot in enumerate(block, first):
        values[outputs.REWARD, np.uint64(row)] = slot.score.reward
        values[outputs.COST, np.uint64(row)] = slot.score.cost
    for row, slot in enumerate(block, first):
        values[outputs.TIME, np.uint64(row)] = slot.grid.time
        values[outputs.SPOOF, np.uint64(row)] = slot.spoof.value
    for row, slot in enumerate(block, first):
        values[outputs.PHASE_ERROR, np.uint64(row)] = phase_error(slot.grid)
        values[outputs.SLIP, np.uint64(row)] = slip(slot.grid)
    for wire in range(settings.wires.reported.first, settings.wires.reported.last + 1):
        word, place = int(wires[wire, WORD]), np.uint64(wires[wire, PLACE])
        for row, slot in enumerate(block, first):
            values[place, np.uint64(row)] = get_word(slot, word)
    for row, slot in enumerate(block, first):
        flags[outputs.TERMINATED, np.uint64(row)] = slot.terminated != 0
        flags[outputs.TRUNCATED, np.uint64(row)] = (slot.terminated == 0) & (slot.running == 0)
        flags[outputs.BREAKER_CLOSED, np.uint64(row)] = slot.breaker == CLOSED
