"""What the two vector envs share: seeding, a step limit, and the errors of a wrong order."""

import numbers
from collections.abc import Sequence

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from gym_gensync.compiled.records import Array, Flags
from gym_gensync.envs.batch import Batch
from gym_gensync.envs.outputs import TERMINATED, TRUNCATED, Outputs
from gym_gensync.scenario.scenario import Scenario

Seeds = int | Sequence[int | None] | None


class Episodes:
    """A batch in which slot i behaves as a single env seeded with ``seed + i``."""

    def __init__(self, scenario: Scenario, size: int, max_episode_steps: int | None) -> None:
        unlimited = max_episode_steps in (None, -1)
        if not (unlimited or _is_natural(max_episode_steps, 1)):
            raise ValueError(f"max_episode_steps must be positive or -1, got {max_episode_steps}")
        self.batch = Batch(scenario, size)
        self._limit = None if unlimited else max_episode_steps
        self.started = False

    def seed(self, seed: Seeds, chosen: Flags) -> None:
        """Seed the chosen slots. One with no seed yet gets its own from the operating system."""
        size = self.batch.size
        seeds: Sequence[int | None]
        if seed is None:
            seeds = ()
        elif isinstance(seed, Sequence | np.ndarray):
            if len(seed) != size:
                raise ValueError(f"expected {size} seeds, got {len(seed)}")
            seeds = seed
        elif _is_natural(seed, 0):
            seeds = range(int(seed), int(seed) + size)
        else:
            seeds = [seed]
        given = {slot: value for slot, value in enumerate(seeds) if value is not None}
        for value in () if isinstance(seeds, range) else given.values():
            if not _is_natural(value, 0):
                raise ValueError(f"a seed must be a whole number from 0, got {value!r}")
        if not self.started:
            entropy = np.random.default_rng().integers(2**63, size=size)
            self.batch.seed(np.arange(size), entropy.tolist())
        if slots := [slot for slot in given if chosen[slot]]:
            self.batch.seed(slots, [given[slot] for slot in slots])

    def reset(self, chosen: Flags, out: Outputs, placed: Array | None = None) -> None:
        self.batch.reset(chosen, out, placed)
        self.started = True

    def step(self, actions: ArrayLike) -> tuple[Outputs, Flags | None, Flags | None]:
        """The outputs, the slots that are done, and those whose own episode has ended.

        The two differ by the step limit, which like ``TimeLimit`` adds nothing to the info.
        Either is None where no slot is in it.
        """
        if not self.started:
            raise ResetNeeded("no episode has begun: call reset() before step()")
        out, count = self.batch.step(actions)
        done = ended = out.flags[TERMINATED] | out.flags[TRUNCATED] if count else None
        if self._limit is not None and (late := self.batch.field("steps") >= self._limit).any():
            out.flags[TRUNCATED] |= late
            done = out.flags[TERMINATED] | out.flags[TRUNCATED]
        return out, done, ended


def _is_natural(value: object, least: int) -> bool:
    return isinstance(value, numbers.Integral) and int(value) >= least
