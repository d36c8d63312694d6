"""A batch whose slots can run episodes of other scenarios. The single env is such a batch of one.

That happens when an env's scenario has changed while an episode runs, and when a reset gives an
episode a spoof of its own. Such episodes run in a sub-batch, whose outputs replace their slots'.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_gensync.arrays import Array, Flags
from gym_gensync.compiled.records import LANES
from gym_gensync.engine.batch import Batch, Indices
from gym_gensync.engine.kernel import BAD_ACTION
from gym_gensync.engine.outputs import TERMINATED, TRUNCATED, Outputs
from gym_gensync.engine.placement import NOT_PLACED, Placement
from gym_gensync.scenario.scenario import Scenario


class SubBatch(NamedTuple):
    batch: Batch
    slots: Indices
    """For each of that batch's rows, the slot that it stands in for."""
    in_use: Flags
    """Which of the rows stand in for one now."""

    def copy_rows(self, theirs: Outputs, out: Outputs) -> None:
        slots = self.slots[self.in_use]
        out.observations[slots] = theirs.observations[self.in_use]
        out.values[:, slots] = theirs.values[:, self.in_use]
        out.flags[:, slots] = theirs.flags[:, self.in_use]


class MixedBatch(Batch):
    """Each method does what that of ``Batch`` does, and then the same for the sub-batches."""

    sub_batches: tuple[SubBatch, ...] = ()

    def _keep(self, sub_batches: Iterable[SubBatch]) -> None:
        self.sub_batches = tuple(sub for sub in sub_batches if sub.in_use.any())
        self._is_plain = not (self._needs_more or self.sub_batches)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"sub_batches": self.sub_batches}

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state)
        self._keep(state["sub_batches"])

    def change_scenario(self, scenario: Scenario) -> None:
        """Give each slot this scenario from its next reset on. It must have the same spaces."""
        changed, everyone = MixedBatch(scenario, self.size, self.threads), np.arange(self.size)
        changed.copy_seeding(everyone, self, everyone)
        begun = np.flatnonzero(self.fields["running"] | self.fields["steps"])
        changed._keep(self.sub_batches)
        changed.limit_steps(self.step_limit)
        if begun.size:
            batch, rows = changed.assign_slots(self.scenario, begun)
            batch.put(rows, self.take(begun))
        vars(self).update(vars(changed), warned_of=self.warned_of)

    def whereabouts(self) -> list[tuple[Batch, Indices, Indices]]:
        """Each batch that runs episodes of this one, their rows in it, and their slots here."""
        own, found = self._everyone.copy(), []
        for batch, slots, in_use in self.sub_batches:
            found.append((batch, np.flatnonzero(in_use), slots[in_use]))
            own[slots[in_use]] = False
        return [(self, np.flatnonzero(own), np.flatnonzero(own)), *found] if own.any() else found

    @property
    def running_batch(self) -> Batch:
        """Of a batch of one: the batch that runs its episode."""
        return self.sub_batches[0].batch if self.sub_batches else self

    def assign_slots(self, scenario: Scenario, slots: Indices) -> tuple[Batch, Indices]:
        """Drop these slots' episodes, and return the batch and rows for ones of this scenario."""
        kept = self._everyone.copy()
        kept[slots] = False
        for _, theirs, in_use in self.sub_batches:
            in_use &= kept[theirs]
        is_own = scenario is self.scenario or scenario == self.scenario
        assigned = (self, slots) if is_own else self._assign_to_sub_batch(scenario, slots)
        self._keep(self.sub_batches)
        return assigned

    def _assign_to_sub_batch(self, scenario: Scenario, slots: Indices) -> tuple[Batch, Indices]:
        for name in ("running", "steps"):
            self.fields[name][divmod(slots, LANES)] = 0
        alike = [sub for sub in self.sub_batches if sub.batch.scenario == scenario]
        found = next((sub for sub in alike if (~sub.in_use).sum() >= len(slots)), None)
        if found is None:
            # Each is as large as those before it together, so that there are few of them.
            size = min(len(slots) + sum(sub.batch.size for sub in alike), self.size)
            batch = Batch(scenario, size, self.threads)
            batch.limit_steps(self.step_limit)
            found = SubBatch(batch, np.zeros(size, np.intp), np.zeros(size, np.bool_))
            self.sub_batches += (found,)
        rows = np.flatnonzero(~found.in_use)[: len(slots)]
        found.slots[rows], found.in_use[rows] = slots, True
        return found.batch, rows

    def limit_steps(self, limit: int | None) -> None:
        super().limit_steps(limit)
        for sub in self.sub_batches:
            sub.batch.limit_steps(limit)

    def field(self, name: str) -> NDArray[Any]:
        values = super().field(name)
        for batch, slots, in_use in self.sub_batches:
            values[slots[in_use]] = batch.field(name)[in_use]
        return values

    def reader(self, slots: Indices) -> Callable[[str], NDArray[Any]]:
        if self.sub_batches:
            return lambda name: self.field(name)[slots]
        return Batch.reader(self, slots)

    def set_spoof(self, spoof_rad: Array, chosen: Flags) -> None:
        super().set_spoof(spoof_rad, chosen)
        for batch, slots, _ in self.sub_batches:
            batch.set_spoof(spoof_rad[slots], chosen[slots])

    def reset(self, chosen: Flags, out: Outputs, placed: Placement = NOT_PLACED) -> None:
        for scenario, wanted in placed.scenarios:
            if (slots := np.flatnonzero(chosen & wanted)).size and scenario != self.scenario:
                chosen = chosen & ~wanted
                self._reset_in_sub_batch(scenario, slots, out, placed.numbers)
        if self.sub_batches:
            self.assign_slots(self.scenario, np.flatnonzero(chosen))
        Batch.reset(self, chosen, out, placed)

    def _reset_in_sub_batch(
        self, scenario: Scenario, slots: Indices, out: Outputs, placed: Array
    ) -> None:
        batch, rows = self.assign_slots(scenario, slots)
        chosen, theirs = np.zeros(batch.size, np.bool_), batch.outputs()
        numbers, stand_ins = np.empty((batch.size, placed.shape[1])), np.zeros(batch.size, int)
        chosen[rows], stand_ins[rows] = True, slots
        numbers[rows] = placed[np.minimum(slots, len(placed) - 1)]
        batch.copy_seeding(rows, self, slots)
        batch.reset(chosen, theirs, Placement(numbers))
        self.copy_seeding(slots, batch, rows)
        SubBatch(batch, stand_ins, chosen).copy_rows(theirs, out)

    def report(self, out: Outputs | None = None) -> Outputs:
        out = Batch.report(self, out)
        for sub in self.sub_batches:
            sub.copy_rows(sub.batch.report(), out)
        return out

    def _step_with_more(self, *arguments: Any) -> int:
        ended = super()._step_with_more(*arguments)
        actions, *out = arguments[len(self.arguments) : -2]
        for sub in self.sub_batches if ended != BAD_ACTION else ():
            sub.copy_rows(sub.batch.step(actions[sub.slots])[0], Outputs(*out))
            ended = int((out[2][TERMINATED] | out[2][TRUNCATED]).sum())
        return ended
