"""A batch of episodes: the kernel and its memory. The single env is a batch of one."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gym_gensync.arrays import Array, Flags
from gym_gensync.compiled.maths import wrap
from gym_gensync.compiled.records import LANES, FlatFields, slot_places
from gym_gensync.engine import kernel
from gym_gensync.engine.attack import Attack
from gym_gensync.engine.inputs import FLOATS, as_actions, refuse_infinite
from gym_gensync.engine.outputs import INFO_NAMES, TERMINATED, TRUNCATED, Outputs
from gym_gensync.engine.packing import pack
from gym_gensync.engine.placement import NOT_PLACED, Placement
from gym_gensync.engine.redraw import redrawer
from gym_gensync.engine.state import allocate, history_places, noise_words, settings_layout
from gym_gensync.engine.threads import MOST_THREADS, share_out, usable_threads
from gym_gensync.engine.true_state import truth_writer
from gym_gensync.engine.truth import Truth, TruthWatch
from gym_gensync.scenario.attacker import Attacker
from gym_gensync.scenario.checks import warn_of_weak_decoy
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.sensors.spoof import held_leg
from gym_gensync.task.spaces import Spaces
from gym_gensync.validation import check_range

MOST_SLOTS = 1 << 20
Indices = NDArray[np.intp]
_FLOAT32, _BOOL = np.dtype(np.float32), np.dtype(np.bool_)
_MOST_KEPT_BYTES = 30_000_000
_SEEDING = ("seed", "episodes_begun")


def as_seeds(seeds: Sequence[int] | NDArray[np.integer]) -> NDArray[np.uint64]:
    """Seeds count modulo 2⁶⁴."""
    if isinstance(seeds, range) and seeds.step == 1:
        return np.arange(len(seeds), dtype=np.uint64) + np.uint64(seeds.start % 2**64)
    if isinstance(seeds, np.ndarray):
        return seeds.astype(np.uint64)
    return np.array([int(seed) % 2**64 for seed in seeds], np.uint64)


class _Apart(NamedTuple):
    """Episodes of another scenario, which run in their own batch: an earlier one, or a spoof's."""

    batch: "Batch"
    slots: Indices
    """For each of that batch's slots, the one here that it stands in for."""
    in_use: Flags
    """Which of them stand in for one now."""

    def copy_rows(self, theirs: Outputs, out: Outputs) -> None:
        slots = self.slots[self.in_use]
        out.observations[slots] = theirs.observations[self.in_use]
        out.values[:, slots] = theirs.values[:, self.in_use]
        out.flags[:, slots] = theirs.flags[:, self.in_use]


class Batch:
    """Slots whose episode has ended stand still until they are reset."""

    def __init__(self, scenario: Scenario, size: int, threads: int = 1) -> None:
        if isinstance(size, bool) or not isinstance(size, int | np.integer):
            raise ValueError(f"num_envs must be a whole number, got {size!r}")
        if not 1 <= size <= MOST_SLOTS:
            raise ValueError(f"num_envs must be from 1 to {MOST_SLOTS:,}, got {size:,}")
        check_range("threads", threads, 1, MOST_THREADS)
        warn_of_weak_decoy(scenario)
        self.threads, self._threads_used = int(threads), usable_threads(int(threads), int(size))
        self.scenario, self.size, self.spaces = scenario, int(size), Spaces.of(scenario)
        self.action_shape = (self.size, len(self.spaces.action_names))
        has_voltage = scenario.voltage_limits_pu is not None
        self.info_names = INFO_NAMES[scenario.after_close] + ("voltage_error_pu",) * has_voltage
        has_more = scenario.shield or self.info_names != INFO_NAMES["stop"]
        self.has_usual_info = not has_more and scenario.info != "numeric"
        """Whether a step's info has only the keys that every scenario's has."""
        self._output_shapes = (
            (self.size, len(self.spaces.whole.observation)),
            (1 + len(self.info_names), self.size),
            (3 + scenario.shield, self.size),
        )
        plant = scenario.plant_model
        variant = (scenario.after_close == "run", scenario.shield, has_voltage)
        self.kernel = kernel.kernel_for(plant.equations, Spaces.of_plant(plant), *variant)
        self.memory, self.fields = allocate(scenario, size)
        self._places = slot_places(self.memory, size)
        self._from_field = FlatFields(self.memory, self.fields)
        self.history = np.zeros((size, scenario.pmus, history_places(scenario)[1]))
        self.attack = Attack(scenario, self.fields, self.history)
        spoof = scenario.carried_spoof
        self._attacker = spoof.network if isinstance(spoof, Attacker) else None
        self.arguments = (self.memory, *pack(scenario), self.history)
        """What each of the kernel's functions takes first."""
        truth = Spaces(observation=self.spaces.truth).observation_bounds
        self._for_truth = (*self.arguments[:2], scenario.has_load, *truth)
        self._write_truth = truth_writer(plant.equations) if self.spaces.truth else None
        self._is_plain = not (self._attacker or self._write_truth or self._threads_used > 1)
        self._actions = np.empty(self.action_shape)
        noise = (self.memory.view(np.uint64), noise_words(scenario))
        self.redraw = functools.partial(
            redrawer(plant.equations), *self.arguments[:3], scenario.has_load, *noise
        )
        """Takes rows and a seed for each, and gives them another future."""
        self._everyone, self._nobody = np.ones(size, np.bool_), np.zeros(size, np.bool_)
        # Once it has freed so large a block, glibc keeps a step's arrays for the next step, where
        # it would otherwise hand them back to the system and wait for fresh pages.
        np.empty(min(256 * self.size, _MOST_KEPT_BYTES), np.uint8)
        self.step_limit: int | None = None
        self._apart: list[_Apart] = []

    def __reduce__(self) -> tuple[Any, ...]:
        state = (self.memory, self.history, self._apart, self.step_limit)
        return Batch, (self.scenario, self.size, self.threads), state

    def __setstate__(self, state: tuple[Array, Array, list[_Apart], int | None]) -> None:
        self.memory[:], self.history[:], self._apart, step_limit = state
        self.limit_steps(step_limit)

    @property
    def advance(self) -> Callable[..., int]:
        """The kernel's ``step`` for all slots, with any attacker's move before and truth after."""
        return self.kernel.step if self._is_plain else self._step_with_more

    def _step_with_more(self, *arguments: Any) -> int:
        actions, observations = arguments[len(self.arguments) :][:2]
        if not np.isfinite(actions).all():
            return kernel.BAD_ACTION
        if self._attacker is not None:
            self.attack.move(self._attacker.forward(self.attack.observe(), np.empty(0))[0])
        ended = sum(share_out(self.kernel.step, arguments[:-2], self.size, self._threads_used))
        if self._write_truth is not None:
            self._write_truth(*self._for_truth, self._everyone, observations)
        return ended

    def limit_steps(self, limit: int | None) -> None:
        """Say that the caller ends episodes at this step, which then judges a pending closure."""
        self.step_limit, horizon = limit, self.scenario.horizon_steps
        word = settings_layout(self.scenario.plant_model.equations).word_of("last_step")
        self.arguments[1].view(np.int64)[word] = horizon if limit is None else min(limit, horizon)
        for apart in self._apart:
            apart.batch.limit_steps(limit)

    def change_scenario(self, scenario: Scenario) -> None:
        """Give each slot this scenario from its next reset on. It must have the same spaces."""
        changed = Batch(scenario, self.size, self.threads)
        for name in _SEEDING:
            changed.fields[name][:] = self.fields[name]
        begun = np.flatnonzero(self.fields["running"] | self.fields["steps"])
        changed._apart = self._apart
        changed.limit_steps(self.step_limit)
        if begun.size:
            holder, rows = changed.make_room(self.scenario, begun)
            holder.put(rows, *self.take(begun))
        vars(self).update(vars(changed))

    def take(self, rows: Indices) -> tuple[Array, Array]:
        """A copy of these rows' memory and history."""
        return self.memory[rows // LANES, :, rows % LANES], self.history[rows]

    def put(self, rows: Indices, memory: Array, history: Array) -> None:
        self.memory[rows // LANES, :, rows % LANES], self.history[rows] = memory, history

    def holders(self) -> list[tuple["Batch", Indices, Indices]]:
        """Each batch that runs episodes of this one, their rows in it, and their slots here."""
        own, found = np.ones(self.size, np.bool_), []
        for batch, slots, in_use in self._apart:
            found.append((batch, np.flatnonzero(in_use), slots[in_use]))
            own[slots[in_use]] = False
        return [(self, np.flatnonzero(own), np.flatnonzero(own))] * bool(own.any()) + found

    @property
    def first_holder(self) -> "Batch":
        """Of a batch of one: the batch that runs its episode."""
        return self._apart[0].batch if self._apart else self

    def make_room(self, scenario: Scenario, slots: Indices) -> tuple["Batch", Indices]:
        """Drop these slots' episodes, and return the batch and rows for ones of this scenario."""
        kept = self._everyone.copy()
        kept[slots] = False
        for _, theirs, in_use in self._apart:
            in_use &= kept[theirs]
        is_own = scenario is self.scenario or scenario == self.scenario
        room = (self, slots) if is_own else self._room_apart(scenario, slots)
        self._apart = [apart for apart in self._apart if apart.in_use.any()]
        return room

    def _room_apart(self, scenario: Scenario, slots: Indices) -> tuple["Batch", Indices]:
        for name in ("running", "steps"):
            self.fields[name][divmod(slots, LANES)] = 0
        alike = [apart for apart in self._apart if apart.batch.scenario == scenario]
        found = next((apart for apart in alike if (~apart.in_use).sum() >= len(slots)), None)
        if found is None:
            # Each is as large as those before it together, so that there are few of them.
            size = min(len(slots) + sum(apart.batch.size for apart in alike), self.size)
            batch = Batch(scenario, size, self.threads)
            found = _Apart(batch, np.zeros(size, np.intp), np.zeros(size, np.bool_))
            found.batch.limit_steps(self.step_limit)
            self._apart.append(found)
        rows = np.flatnonzero(~found.in_use)[: len(slots)]
        found.slots[rows], found.in_use[rows] = slots, True
        return found.batch, rows

    def copy_seeding(self, slots: Indices, source: "Batch", rows: Indices) -> None:
        """Give these slots the sequences of episodes that those rows of the source have."""
        for name in _SEEDING:
            self.fields[name][divmod(slots, LANES)] = source.fields[name][divmod(rows, LANES)]

    def field(self, name: str) -> NDArray[Any]:
        """A copy of one field of every slot, such as ``"grid.bus_angle"`` or ``"2.pmu.offset"``."""
        values = self.fields[name].flatten()[: self.size]
        for batch, slots, in_use in self._apart:
            values[slots[in_use]] = batch.field(name)[in_use]
        return values

    def reader(self, slots: Indices) -> Callable[[str], NDArray[Any]]:
        """``field`` for some slots only, at a cost that does not grow with the batch."""
        if self._apart:
            return lambda name: self.field(name)[slots]
        places = self._places[slots]
        return lambda name: self._from_field[name].take(places)

    def truth(self) -> Truth:
        """Each slot's true phase error and slip. In an evaluation, see ``TruthWatch``."""
        batch = self if (watch := TruthWatch.active.get()) is None else watch.batch_to_read(self)
        phase = batch.field("grid.follower_angle") - batch.field("grid.bus_angle")
        slip = batch.field("grid.follower_speed") - batch.field("grid.bus_speed")
        return Truth(wrap(phase), slip)

    def set_spoof(self, spoof_rad: Array, chosen: Flags) -> None:
        """Hold each chosen slot's spoof at its value from now on, until its episode ends."""
        if self._attacker is not None:
            raise ValueError("the scenario's spoof is an attacker, which would move it again")
        running = np.flatnonzero(chosen & (self.fields["running"].ravel()[: self.size] != 0))
        for name, value in held_leg(spoof_rad[running]).items():
            self.fields[f"spoof.{name}"][divmod(running, LANES)] = value
        for batch, slots, _ in self._apart:
            batch.set_spoof(spoof_rad[slots], chosen[slots])

    def outputs(self) -> Outputs:
        observations, values, flags = self._output_shapes
        arrays = np.empty(observations, _FLOAT32), np.empty(values), np.empty(flags, _BOOL)
        return tuple.__new__(Outputs, arrays)

    def seed(self, slots: ArrayLike, seeds: Sequence[int] | NDArray[np.integer]) -> None:
        """Restart these slots' sequences of episodes."""
        place = np.divmod(slots, LANES)
        self.fields["seed"][place] = as_seeds(seeds)
        self.fields["episodes_begun"][place] = 0

    def reset(self, chosen: Flags, out: Outputs, placed: Placement = NOT_PLACED) -> None:
        """Begin the next episode of the chosen slots, and write their rows of ``out``."""
        for scenario, wanted in placed.scenarios:
            if (slots := np.flatnonzero(chosen & wanted)).size and scenario != self.scenario:
                chosen = chosen & ~wanted
                self._reset_apart(scenario, slots, out, placed.numbers)
        if self._apart:
            self.make_room(self.scenario, np.flatnonzero(chosen))
        self._restart_and_report(chosen, chosen, placed, out)
        if (watch := TruthWatch.active.get()) is not None:
            watch.note_reset(self)

    def _restart_and_report(
        self, chosen: Flags, reported: Flags, placed: Placement, out: Outputs
    ) -> None:
        threads = self._threads_used
        if threads > 1:
            # A reset takes as long as some eight steps.
            threads = usable_threads(threads, 8 * int(np.count_nonzero(reported)))
        arguments = (*self.arguments, chosen, reported, placed.numbers, *out)
        share_out(self.kernel.reset, arguments, self.size, threads)
        if self._write_truth is not None:
            self._write_truth(*self._for_truth, reported, out.observations)

    def _reset_apart(self, scenario: Scenario, slots: Indices, out: Outputs, placed: Array) -> None:
        holder, rows = self.make_room(scenario, slots)
        chosen, theirs = np.zeros(holder.size, np.bool_), holder.outputs()
        numbers, stand_ins = np.empty((holder.size, placed.shape[1])), np.zeros(holder.size, int)
        chosen[rows], stand_ins[rows] = True, slots
        numbers[rows] = placed[np.minimum(slots, len(placed) - 1)]
        holder.copy_seeding(rows, self, slots)
        holder.reset(chosen, theirs, Placement(numbers))
        self.copy_seeding(slots, holder, rows)
        _Apart(holder, stand_ins, chosen).copy_rows(theirs, out)

    def report(self, out: Outputs | None = None) -> Outputs:
        """Every slot's outputs as they stand. Nothing changes."""
        out = out or self.outputs()
        self._restart_and_report(self._nobody, self._everyone, NOT_PLACED, out)
        for apart in self._apart:
            apart.copy_rows(apart.batch.report(), out)
        return out

    def step(self, actions: ArrayLike) -> tuple[Outputs, int]:
        """New outputs, and how many slots have ended."""
        checked, shape = self._actions, self.action_shape
        is_usual = (
            type(actions) is np.ndarray and actions.shape == shape and actions.dtype in FLOATS
        )
        checked[...] = actions if is_usual else as_actions(actions, shape)
        out = observations, values, flags = self.outputs()
        memory, packed, curves, history = self.arguments
        step = self.kernel.step if self._is_plain else self._step_with_more
        ended = step(
            memory, packed, curves, history, checked, observations, values, flags, 0, self.size
        )
        if ended == kernel.BAD_ACTION:
            refuse_infinite(checked)
        for apart in self._apart:
            apart.copy_rows(apart.batch.step(checked[apart.slots])[0], out)
            ended = int((out.flags[TERMINATED] | out.flags[TRUNCATED]).sum())
        return out, ended
