"""The bus's voltage as the first PMU reports it, compiled, for a plant that has one.

A wrong clock turns a phasor and leaves its size alone, so no spoof enters here.
"""

from typing import Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.random import normal_pair, uniform
from gym_gensync.engine.state import Settings, Slot
from gym_gensync.task.scoring import voltage_share


@equation
def take_frame(slot: Any, settings: Settings, number: int) -> None:
    noise = settings.voltage_noise * normal_pair(slot.pmu.noise_stream, number)[1]
    slot.grid.voltage_frame = slot.grid.bus_voltage + slot.grid.voltage_offset + noise


@equation
def delay_frame(slot: Any, settings: Settings, number: int, history: Array) -> None:
    """``history`` is the first PMU's."""
    place = settings.first_voltage_place + number % settings.pmu.latency_frames
    history[place], slot.grid.voltage_frame = slot.grid.voltage_frame, history[place]


@equation
def receive_frame(slot: Any) -> None:
    """It comes with the angle's frame, and is dropped with it."""
    grid = slot.grid
    arrived = (slot.pmu.fresh != 0) & (slot.running != 0)
    grid.voltage_reading = grid.voltage_frame if arrived else grid.voltage_reading
    grid.voltage_gap_pu = grid.own_voltage_pu - grid.voltage_reading


@equation
def switch_on(slot: Slot, settings: Settings, history: Array) -> None:
    grid: Any = slot.grid
    stream: np.uint64 = slot.pmu.dropout_stream
    grid.voltage_offset = uniform(stream, -1, -settings.voltage_offset, settings.voltage_offset)
    for number in range(-settings.pmu.latency_frames, 1):
        take_frame(slot, settings, number)
        if settings.pmu.latency_frames:
            delay_frame(slot, settings, number, history)
    receive_frame(slot)


@equation
def relay_permits(slot: Any, settings: Settings) -> bool:
    """A sync-check relay also ignores a command while the measured voltage is out of limits."""
    return (settings.relay == 0) | (voltage_share(settings.score, slot.grid.voltage_gap_pu) <= 1)
