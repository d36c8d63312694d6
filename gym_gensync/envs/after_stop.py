"""``after_close="stop"``: contact ends the episode. ``after_run`` has the same functions."""

from typing import Any

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.records import Array
from gym_gensync.envs.slot import Settings, Slot


@equation
def make_contact(plant: Any, slot: Slot, settings: Settings) -> None:
    slot.terminated = 1


@equation
def carry_on(plant: Any, slot: Slot, settings: Settings, table: Array) -> None:
    """The state stays that of the instant before the contacts met."""


@equation
def report(slot: Slot, row: int, values: Array) -> None:
    """Nothing is added to the usual outputs."""
