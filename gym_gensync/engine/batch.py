"""A batch of episodes: the kernel and its memory. The single env is a batch of one."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gym_gensync.arrays import Array, Flags
from gym_gensync.compiled.maths import wrap
from gym_gensync.compiled.records import LANES
from gym_gensync.engine import kernel
from gym_gensync.engine.attack import Attack
from gym_gensync.engine.inputs import PLACEMENT, as_actions, refuse_infinite
from gym_gensync.engine.outputs import INFO_NAMES, TERMINATED, TRUNCATED, Outputs
from gym_gensync.engine.packing import pack
from gym_gensync.engine.state import allocate, history_places, settings_layout
from gym_gensync.engine.truth import Truth, TruthWatch
from gym_gensync.scenario.attacker import Attacker
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.sensors.spoof import held_leg
from gym_gensync.task.spaces import Spaces

MOST_SLOTS = 1 << 20
_NOT_PLACED = np.full(len(PLACEMENT), np.nan)


class _Leftovers(NamedTuple):
    """Episodes that began under an earlier scenario, and run to their end in a batch apart."""

    batch: "Batch"
    slots: NDArray[np.intp]
    """For each of that batch's slots, the one here that it stands in for."""
    in_use: Flags
    """Which of them have not been reset since."""

    def copy_rows(self, theirs: Outputs, out: Outputs) -> None:
        slots = self.slots[self.in_use]
        out.observations[slots] = theirs.observations[self.in_use]
        out.values[:, slots] = theirs.values[:, self.in_use]
        out.flags[:, slots] = theirs.flags[:, self.in_use]


class Batch:
    """Slots whose episode has ended stand still until they are reset."""

    def __init__(self, scenario: Scenario, size: int) -> None:
        if isinstance(size, bool) or not isinstance(size, int | np.integer):
            raise ValueError(f"num_envs must be a whole number, got {size!r}")
        if not 1 <= size <= MOST_SLOTS:
            raise ValueError(f"num_envs must be from 1 to {MOST_SLOTS:,}, got {size:,}")
        self.scenario, self.size, self.spaces = scenario, int(size), Spaces.of(scenario)
        self.action_shape = (self.size, len(self.spaces.action_names))
        has_voltage = scenario.voltage_limits_pu is not None
        self.info_names = INFO_NAMES[scenario.after_close] + ("voltage_error_pu",) * has_voltage
        plant = scenario.plant_model
        variant = (scenario.after_close == "run", scenario.shield, has_voltage)
        self.kernel = kernel.kernel_for(plant.equations, Spaces.of_plant(plant), *variant)
        self._memory, self._fields = allocate(scenario, size)
        self._history = np.zeros((size, scenario.pmus, history_places(scenario)[1]))
        self.attack = Attack(scenario, self._fields, self._history)
        spoof = scenario.carried_spoof
        self._attacker = spoof.network if isinstance(spoof, Attacker) else None
        self.arguments = (self._memory, *pack(scenario), self._history)
        """What each of the kernel's functions takes first."""
        self.step_limit: int | None = None
        self._leftovers: list[_Leftovers] = []

    def __reduce__(self) -> tuple[Any, ...]:
        state = (self._memory, self._history, self._leftovers, self.step_limit)
        return Batch, (self.scenario, self.size), state

    def __setstate__(self, state: tuple[Array, Array, list[_Leftovers], int | None]) -> None:
        self._memory[:], self._history[:], self._leftovers, step_limit = state
        self.limit_steps(step_limit)

    @property
    def advance(self) -> Callable[..., int]:
        """The kernel's ``step``, before which a learned attacker makes its move."""
        return self.kernel.step if self._attacker is None else self._step_attacked

    def _step_attacked(self, *arguments: Any) -> int:
        assert self._attacker is not None
        if np.isfinite(arguments[len(self.arguments)]).all():
            self.attack.move(self._attacker.forward(self.attack.observe(), np.empty(0))[0])
        return self.kernel.step(*arguments)

    def limit_steps(self, limit: int | None) -> None:
        """Say that the caller ends episodes at this step, which then judges a pending closure."""
        self.step_limit, horizon = limit, self.scenario.horizon_steps
        word = settings_layout(self.scenario.plant_model.equations).word_of("last_step")
        self.arguments[1].view(np.int64)[word] = horizon if limit is None else min(limit, horizon)

    def change_scenario(self, scenario: Scenario) -> None:
        """Give each slot this scenario from its next reset on. It must have the same spaces."""
        changed = Batch(scenario, self.size)
        for name in ("seed", "episodes_begun"):
            changed._fields[name][:] = self._fields[name]
        changed._leftovers = self._leftovers
        changed.limit_steps(self.step_limit)
        begun = np.flatnonzero(self._fields["running"] | self._fields["steps"])
        if begun.size:
            apart = Batch(self.scenario, begun.size)
            (block, lane), (to_block, to_lane) = (
                divmod(begun, LANES),
                divmod(np.arange(begun.size), LANES),
            )
            apart._memory[to_block, :, to_lane] = self._memory[block, :, lane]
            apart.limit_steps(self.step_limit)
            apart._history[:] = self._history[begun]
            changed._leftovers.append(_Leftovers(apart, begun, np.ones(begun.size, np.bool_)))
        vars(self).update(vars(changed))

    def field(self, name: str) -> NDArray[Any]:
        """A copy of one field of every slot, such as ``"grid.bus_angle"`` or ``"2.pmu.offset"``."""
        values = self._fields[name].flatten()[: self.size]
        for batch, slots, in_use in self._leftovers:
            values[slots[in_use]] = batch.field(name)[in_use]
        return values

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
        running = np.flatnonzero(chosen & (self._fields["running"].ravel()[: self.size] != 0))
        for name, value in held_leg(spoof_rad[running]).items():
            self._fields[f"spoof.{name}"][divmod(running, LANES)] = value
        for batch, slots, _ in self._leftovers:
            batch.set_spoof(spoof_rad[slots], chosen[slots])

    def outputs(self) -> Outputs:
        return Outputs(
            np.empty((self.size, len(self.spaces.observation)), np.float32),
            np.empty((1 + len(self.info_names), self.size)),
            np.empty((3 + self.scenario.shield, self.size), np.bool_),
        )

    def seed(self, slots: ArrayLike, seeds: Sequence[int]) -> None:
        """Restart these slots' sequences of episodes. Seeds count modulo 2⁶⁴."""
        place = np.divmod(slots, LANES)
        self._fields["seed"][place] = np.array([int(seed) % 2**64 for seed in seeds], np.uint64)
        self._fields["episodes_begun"][place] = 0

    def reset(self, chosen: Flags, out: Outputs, placed: Array | None = None) -> None:
        """Begin the next episode of the chosen slots, and write their rows of ``out``."""
        placed = _NOT_PLACED if placed is None else placed
        self.kernel.reset(*self.arguments, chosen, chosen, placed, *out)
        if (watch := TruthWatch.active.get()) is not None:
            watch.note_reset(self)
        if self._leftovers:
            for _, slots, in_use in self._leftovers:
                in_use &= ~chosen[slots]
            self._leftovers = [earlier for earlier in self._leftovers if earlier.in_use.any()]

    def report(self) -> Outputs:
        """Every slot's outputs as they stand. Nothing changes."""
        out, everyone = self.outputs(), np.ones(self.size, np.bool_)
        self.kernel.reset(*self.arguments, ~everyone, everyone, _NOT_PLACED, *out)
        for earlier in self._leftovers:
            earlier.copy_rows(earlier.batch.report(), out)
        return out

    def step(self, actions: ArrayLike) -> tuple[Outputs, int]:
        """New outputs, and how many slots have ended."""
        checked = as_actions(actions, self.action_shape)
        out = self.outputs()
        ended = self.advance(*self.arguments, checked, *out)
        if ended == kernel.BAD_ACTION:
            refuse_infinite(checked)
        for earlier in self._leftovers:
            earlier.copy_rows(earlier.batch.step(checked[earlier.slots])[0], out)
            ended = int((out.flags[TERMINATED] | out.flags[TRUNCATED]).sum())
        return out, ended
