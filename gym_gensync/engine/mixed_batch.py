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
from gym_gensync.sensors.spoof import held_leg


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

    def __init__(self, scenario: Scenario, size: int, threads: int = 1) -> None:
        super().__init__(scenario, size, threads)
        self._by_spoof: dict[Any, list[SubBatch]] = {}
        self._holders: dict[int, tuple[SubBatch, int]] = {}
        """The sub-batch and its row, for each slot that has one."""

    @property
    def sub_batches(self) -> list[SubBatch]:
        return [sub for alike in self._by_spoof.values() for sub in alike]

    def _keep(self, sub_batches: Iterable[SubBatch]) -> None:
        for sub in sub_batches:
            self._by_spoof.setdefault(sub.batch.scenario.spoof, []).append(sub)
            self._hold(sub, np.flatnonzero(sub.in_use))

    def _hold(self, sub: SubBatch, rows: Indices) -> None:
        self._holders |= {int(sub.slots[row]): (sub, row) for row in rows.tolist()}
        self._is_plain = False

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
        return self._holders[0][0].batch if self._holders else self

    def assign_slots(self, scenario: Scenario, slots: Indices) -> tuple[Batch, Indices]:
        """Drop these slots' episodes, and return the batch and rows for ones of this scenario."""
        left = {}
        for slot in self._holders.keys() & set(slots.tolist()) if self._holders else ():
            sub, row = self._holders.pop(slot)
            sub.in_use[row], left[id(sub)] = False, sub
        is_own = scenario is self.scenario or scenario == self.scenario
        assigned = (self, slots) if is_own else self._assign_to_sub_batch(scenario, slots)
        for sub in (sub for sub in left.values() if not sub.in_use.any()):
            spoof = sub.batch.scenario.spoof
            if others := [other for other in self._by_spoof.pop(spoof) if other is not sub]:
                self._by_spoof[spoof] = others
        self._is_plain = not (self._needs_more or self._holders)
        return assigned

    def _assign_to_sub_batch(self, scenario: Scenario, slots: Indices) -> tuple[Batch, Indices]:
        for name in ("running", "steps"):
            self.fields[name][divmod(slots, LANES)] = 0
        same_spoof = self._by_spoof.setdefault(scenario.spoof, [])
        alike = [sub for sub in same_spoof if sub.batch.scenario == scenario]
        found = next((sub for sub in alike if (~sub.in_use).sum() >= len(slots)), None)
        if found is None:
            # Each is as large as those before it together, so that there are few of them.
            size = min(len(slots) + sum(sub.batch.size for sub in alike), self.size)
            batch = Batch(scenario, size, self.threads)
            batch.limit_steps(self.step_limit)
            found = SubBatch(batch, np.zeros(size, np.intp), np.zeros(size, np.bool_))
            same_spoof.append(found)
        rows = np.flatnonzero(~found.in_use)[: len(slots)]
        found.slots[rows], found.in_use[rows] = slots, True
        self._hold(found, rows)
        return found.batch, rows

    def limit_steps(self, limit: int | None) -> None:
        super().limit_steps(limit)
        for sub in self.sub_batches:
            sub.batch.limit_steps(limit)

    def field(self, name: str) -> NDArray[Any]:
        values = super().field(name)
        for batch, slots, in_use in self.sub_batches if self._holders else ():
            values[slots[in_use]] = batch.field(name)[in_use]
        return values

    def reader(self, slots: Indices) -> Callable[[str], NDArray[Any]]:
        if self._holders:
            return lambda name: self.field(name)[slots]
        return Batch.reader(self, slots)

    def set_spoof(self, spoof_rad: Array, chosen: Flags) -> None:
        """Either every chosen slot changes, or none does."""
        places = [own for own in self.whereabouts() if chosen[own[2]].any()]
        if any(batch._attacker is not None for batch, _, _ in places):
            raise ValueError("the scenario's spoof is an attacker, which would move it again")
        for batch, rows, slots in places:
            wanted = chosen[slots] & (batch.fields["running"][divmod(rows, LANES)] != 0)
            for name, value in held_leg(spoof_rad[slots[wanted]]).items():
                batch.fields[f"spoof.{name}"][divmod(rows[wanted], LANES)] = value

    def reset(self, chosen: Flags, out: Outputs, placed: Placement = NOT_PLACED) -> None:
        chosen = chosen.copy() if placed.scenarios else chosen
        for scenario, wanted in placed.scenarios:
            if (slots := np.array(wanted)[chosen[wanted]]).size and scenario != self.scenario:
                chosen[slots] = False
                self._reset_in_sub_batch(scenario, slots, out, placed.numbers)
        if self._holders:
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
        for sub in self.sub_batches if self._holders else ():
            sub.copy_rows(sub.batch.report(), out)
        return out

    def _step_with_more(self, *arguments: Any) -> int:
        ended = super()._step_with_more(*arguments)
        actions, *out = arguments[len(self.arguments) : -2]
        if ended == BAD_ACTION or not self._holders:
            return ended
        for sub in self.sub_batches:
            sub.copy_rows(sub.batch.step(actions[sub.slots])[0], Outputs(*out))
        return int((out[2][TERMINATED] | out[2][TRUNCATED]).sum())
