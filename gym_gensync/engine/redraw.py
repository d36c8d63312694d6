"""Another future for an episode under way, compiled. Its past and its present stay as they are.

Each random thing is drawn again from the scenario's own law, given what has happened so far.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import entry_point, equation
from gym_gensync.compiled.random import substream
from gym_gensync.compiled.references import block_reader, further, packed_reader, set_word
from gym_gensync.engine.state import PLACE, WORD, Parts, Slot, settings_layout, slot_layout
from gym_gensync.scenario.draws import DrawConstants, draw_breaker_delay
from gym_gensync.scenario.load_draws import redraw_load
from gym_gensync.scenario.spoof_draws import MOST_TRIES, redraw_spoof
from gym_gensync.sensors.observation import COMMANDED, OPEN
from gym_gensync.sensors.spoof import DECOY

_NOISE, _LOAD, _DECOY, _SPOOF, _BREAKER = range(5)
# The episodes that follow a redrawn one must not be those of a reset with the same seed.
_LATER_EPISODES = 2**62


@equation
def _redraw_breaker(slot: Slot, drawn: DrawConstants, stream: np.uint64) -> None:
    contact = slot.contact
    if slot.breaker == OPEN:
        contact.delay = draw_breaker_delay(drawn, stream)
    for attempt in range(MOST_TRIES if slot.breaker == COMMANDED else 0):
        delay = draw_breaker_delay(drawn, substream(stream, attempt))
        later = delay - contact.delay
        if contact.time + later > slot.grid.time:
            contact.time += later
            contact.delay = delay
            return


@functools.cache
def redrawer(parts: Parts) -> Callable[..., None]:
    """What redraws some ``rows``, each from its own of the ``seeds``."""
    block_at, settings_in = block_reader(slot_layout(parts)), packed_reader(settings_layout(parts))

    def redraw(
        memory: Array,
        packed: Array,
        curves: Array,
        wires: Array,
        rows: NDArray[np.intp],
        seeds: NDArray[np.uint64],
    ) -> None:
        settings = settings_in(packed)
        drawn = settings.draws
        for index in range(len(rows)):
            slot = block_at(memory, rows[index], 1)[0]
            # No episode has the number −1, so even the episode's own seed gives another future.
            stream = substream(substream(np.uint64(0), np.int64(seeds[index])), -1)  # type: ignore[arg-type]
            slot.seed, slot.episodes_begun = seeds[index], _LATER_EPISODES
            for wire in range(settings.wires.redrawn.first, settings.wires.redrawn.last + 1):
                own = substream(substream(stream, _NOISE), int(wires[wire, PLACE]))
                set_word(slot, int(wires[wire, WORD]), own)
            if settings.has_load and drawn.load_is_random and slot.grid.load.until < math.inf:
                redraw_load(slot.grid, slot.load, drawn.random_load, substream(stream, _LOAD))
                if slot.spoof.kind == DECOY:
                    decoy = further(slot, settings.decoy)
                    own = substream(stream, _DECOY)
                    redraw_load(decoy.grid, decoy.load, drawn.random_load, own)
            redraw_spoof(slot.spoof, drawn, curves, slot.grid.time, substream(stream, _SPOOF))
            _redraw_breaker(slot, drawn, substream(stream, _BREAKER))

    return entry_point(redraw, parts.name, parts.are_ours)
