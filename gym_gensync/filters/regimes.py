"""How far the PMU and the bus may depart from what an estimator was told.

A regime is one level of jitter with one of liveliness. With a mode of the attacker it makes a mode
of ``hypotheses``. The levels and their chances were tuned on validation seeds.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.filters.hypotheses import CHANCE, NEXT_MODE
from gym_gensync.filters.spoof_prior import HOLDING, attacker_moves
from gym_gensync.plant.bus_model import BusModel


class Level(NamedTuple):
    size: float
    first_chance: float = 1.0
    gentle_spoofs: float = 1.0
    """Scales the chance of a slow ramp or a curve, and next that of a fast ramp.

    Where the bus or the PMU does as much unaided, the frames can never rule such a spoof out, and
    allowing for it would keep the breaker open for good.
    """
    fast_spoofs: float = 1.0


class Regimes(NamedTuple):
    jitters: tuple[Level, ...] = (Level(0.0),)
    """Each size is a standard deviation in rad, on top of the noise that was told."""
    livelinesses: tuple[Level, ...] = (Level(1.0),)
    """Each size is a factor on the disturbance of the bus model."""
    rises_per_s: float = 0.0
    """How often a level gives way to the next higher one, and next to the next lower one."""
    falls_per_s: float = 0.0
    spared: int = 0
    """How many of the first regimes always keep a hypothesis in which nothing has ever moved."""
    calm_rad_s: float = math.inf
    """A bus whose speed strays more than this in a second, as told, hides every gentle spoof."""

    @property
    def pairs(self) -> list[tuple[Level, Level]]:
        """Each regime's jitter and liveliness."""
        return list(itertools.product(self.jitters, self.livelinesses))

    def moves(self, model: BusModel, period_s: float) -> Array:
        """The table ``moves[regime, attacker's mode, move]`` for one control period."""
        is_calm = model.speed @ model.sampled(1.0)[1] @ model.speed <= self.calm_rad_s**2
        table = []
        for regime, (jitter, liveliness) in enumerate(self.pairs):
            gentle = jitter.gentle_spoofs * liveliness.gentle_spoofs if is_calm else 0.0
            own = attacker_moves(period_s, gentle, jitter.fast_spoofs * liveliness.fast_spoofs)
            own[..., NEXT_MODE] += len(own) * regime
            changes = self._changes(regime)
            changed = np.repeat(own[:, :1], len(changes), axis=1)
            for move, (per_s, other) in enumerate(changes):
                # A change while the spoof moves would only be a second name for that move.
                changed[HOLDING, move, CHANCE] = -math.expm1(-per_s * period_s)
                changed[:, move, NEXT_MODE] += len(own) * (other - regime)
            table.append(np.concatenate([own, changed], axis=1))
        moves = np.array(table)
        moves[..., 0, CHANCE] = 1 - moves[..., CHANCE].sum(axis=-1)
        return moves

    def _changes(self, regime: int) -> list[tuple[float, int]]:
        """How often it changes into each neighbour. Past an edge, it never changes into itself."""
        changes, width = [], len(self.livelinesses)
        for levels, stride in ((self.jitters, width), (self.livelinesses, 1)):
            level = regime // stride % len(levels)
            for step, per_s in ((1, self.rises_per_s), (-1, self.falls_per_s)):
                exists = 0 <= level + step < len(levels)
                if per_s:
                    changes.append((per_s, regime + step * stride) if exists else (0.0, regime))
        return changes


AS_TOLD = Regimes()
UNKNOWN = Regimes(
    jitters=(Level(0.0, 0.9), Level(0.015, 0.05, 0.0), Level(0.03, 0.05, 0.0)),
    livelinesses=(
        Level(1.0, 0.35, 0.55),
        Level(4.5, 0.59, 0.0),
        Level(8.0, 0.03, 0.0, 0.25),
        Level(25.0, 0.03, 0.0, 0.01),
    ),
    rises_per_s=0.002,
    falls_per_s=0.01,
    spared=5,
    calm_rad_s=0.03,
)
