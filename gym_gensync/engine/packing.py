"""A scenario as the arrays that the kernel reads."""

import zlib
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.records import LANES, Layout, Room
from gym_gensync.engine.outputs import ALWAYS, RUNNING_ON
from gym_gensync.engine.state import Bus, Parts, settings_layout, slot_layout
from gym_gensync.scenario.packing import draw_constants
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.certificate import packed_margins
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.scoring import score_constants
from gym_gensync.task.spaces import Spaces, wiring_of


class Packed(NamedTuple):
    settings: Array
    curves: Array
    wires: Array
    room: Room
    """The layout of a slot, with all that the parts have set aside."""
    infos: dict[str, str]
    """The keys of every step's info that follow those in ``ALWAYS``, each with its field."""


class _Table:
    """Runs of rows, stacked into one array."""

    def __init__(self, width: int) -> None:
        self.rows = np.empty((0, width))

    def add(self, rows: Any) -> dict[str, int]:
        self.rows = np.concatenate([self.rows, np.reshape(rows, (-1, self.rows.shape[1]))])
        return {"first": len(self.rows) - len(rows), "last": len(self.rows) - 1}


def pack(scenario: Scenario) -> Packed:
    """The scenario must hold no functions."""
    parts, curves, wires, spaces = Parts.of(scenario), _Table(2), _Table(4), Spaces.of(scenario)
    room, (actions, wiring) = Room(slot_layout(parts)), wiring_of(scenario)
    sensors = {sensor.name: sensor.constants(scenario, room) for sensor in parts.sensors}
    holds = scenario.shield == "hold"
    margins, shield_words = (
        packed_margins(Nominal.of(scenario), holds) if scenario.shield else ((), 0)
    )
    bus = Layout(Bus, LANES, {"grid": parts.equations.Grid})
    settings = sensors | {
        "last_step": scenario.horizon_steps,
        "first_truth": len(spaces.observation) if spaces.truth else 0,
        "shield": room.reserve(shield_words),
        "shield_words": shield_words,
        "decoy": room.place(bus, ["decoy"] * scenario.has_decoy),
        "draws": draw_constants(scenario, curves.add),
        "margins": None,
        "score": score_constants(scenario),
        "grid": scenario.plant_model.constants(scenario, curves.add),
    }
    infos = (RUNNING_ON if scenario.after_close == "run" else {}) | dict(wiring.infos)
    observed = {**wiring.observations, **(wiring.truths if spaces.truth else {})}
    entries, (redrawn, seeded) = spaces.whole.observation, _streams(scenario, room)
    driving = ["grid.governor", *(own for own in actions.values() if own.startswith("grid."))]
    by_kind: dict[str, list[Any]] = {
        "acted": [(own, spaces.action_names.index(name), -1, 1) for name, own in actions.items()],
        "held": [(own, 0, 0, 0) for own in driving if holds],
        "observed": [
            (own, entries.index(at), at.low, at.high) for at, own in observed.items() if own
        ],
        "reported": [(own, row, 0, 0) for row, own in enumerate(infos.values(), 1 + len(ALWAYS))],
        "redrawn": [(own, number, 0, 0) for own, number in redrawn.items()],
        "seeded": [(own, redrawn[own], 0, 0) for own in seeded],
    }
    settings["wires"] = {
        kind: wires.add([(room.word_of(own), *rest) for own, *rest in rows])
        for kind, rows in by_kind.items()
    }
    packed = (layout := settings_layout(parts)).pack(settings, scenario)
    packed[layout.word_of("margins.control_period_s") :][: len(margins)] = margins
    return Packed(packed, curves.rows, wires.rows, room, infos)


def _streams(scenario: Scenario, room: Room) -> tuple[dict[str, int], list[str]]:
    """The number of each stream of the plant's and the sensors', and those that the kernel seeds.

    A number follows from the stream's name unless its part pins it, and never from its place.
    """
    pinned: dict[str, int] = {}
    for part in (scenario.plant_model, *scenario.sensors):
        pinned |= part.pinned_streams(scenario) if hasattr(part, "pinned_streams") else {}
    sensors = tuple(f"{sensor.name}." for sensor in scenario.sensors)
    numbers = {
        name: pinned.get(name, 2**32 + zlib.crc32(name.encode()))
        for name, (_, dtype) in room.fields.items()
        if dtype == np.uint64
        and (name in pinned or name.startswith(("grid.", "decoy.grid.", *sensors)))
    }
    return numbers, [name for name in numbers if name.startswith(sensors) and name not in pinned]
