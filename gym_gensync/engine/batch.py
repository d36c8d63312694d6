"""A batch of one scenario's episodes: the kernel and its memory."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gym_gensync.arrays import Array, Flags
from gym_gensync.compiled.maths import wrap
from gym_gensync.compiled.records import LANES
from gym_gensync.engine.inputs import FLOATS, as_actions, refuse_infinite
from gym_gensync.engine.kernel import BAD_ACTION, kernel_for
from gym_gensync.engine.oracle_access import Truth, TruthWatch
from gym_gensync.engine.outputs import AFTER_CONTACT, ALWAYS, AT_CONTACT, Outputs
from gym_gensync.engine.packing import pack
from gym_gensync.engine.placement import NOT_PLACED, Placement
from gym_gensync.engine.redraw import redrawer
from gym_gensync.engine.state import Parts, layout_digest, settings_layout
from gym_gensync.engine.threads import MOST_THREADS, share_out, usable_threads
from gym_gensync.scenario.attacker import Attacker
from gym_gensync.scenario.checks import warn_of_short_recording
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.attack import Attack
from gym_gensync.task.spaces import Spaces, wiring_of
from gym_gensync.validation import check_range

MOST_SLOTS = 1 << 20
Indices = NDArray[np.intp]
_FLOAT32, _BOOL = np.dtype(np.float32), np.dtype(np.bool_)
_MOST_KEPT_BYTES = 30_000_000


def as_seeds(seeds: Sequence[int] | NDArray[np.integer]) -> NDArray[np.uint64]:
    """Seeds count modulo 2⁶⁴."""
    if isinstance(seeds, range) and seeds.step == 1:
        return np.arange(len(seeds), dtype=np.uint64) + np.uint64(seeds.start % 2**64)
    if isinstance(seeds, np.ndarray):
        return seeds.astype(np.uint64)
    return np.array([int(seed) % 2**64 for seed in seeds], np.uint64)


class Batch:
    """Slots whose episode has ended stand still until they are reset."""

    def __init__(self, scenario: Scenario, size: int, threads: int = 1) -> None:
        if isinstance(size, bool) or not isinstance(size, int | np.integer):
            raise ValueError(f"num_envs must be a whole number, got {size!r}")
        if not 1 <= size <= MOST_SLOTS:
            raise ValueError(f"num_envs must be from 1 to {MOST_SLOTS:,}, got {size:,}")
        check_range("threads", threads, 1, MOST_THREADS)
        warn_of_short_recording(scenario)
        self.threads, self._threads_used = int(threads), usable_threads(int(threads), int(size))
        self.scenario, self.size, self.spaces = scenario, int(size), Spaces.of(scenario)
        self.action_shape = (self.size, len(self.spaces.action_names))
        self.parts, packed, wiring = Parts.of(scenario), pack(scenario), wiring_of(scenario)[1]
        self.info_names, self.layout = (*ALWAYS, *packed.infos), layout_digest(self.parts)
        runs_on = scenario.after_close == "run"
        self.closure_infos = AT_CONTACT | (AFTER_CONTACT if runs_on else {})
        self.closure_infos |= wiring.closure_infos
        self.spoofed_infos = wiring.spoofed_infos
        self.trip_info = getattr(scenario.plant_model, "trip_info", "") if runs_on else ""
        self.has_usual_info = not (scenario.shield or packed.infos or scenario.info == "numeric")
        """Whether a step's info has only the keys that every scenario's has."""
        self._output_shapes = (
            (self.size, len(self.spaces.whole.observation)),
            (1 + len(self.info_names), self.size),
            (3 + bool(scenario.shield), self.size),
        )
        variant = (self.action_shape[1], scenario.after_close == "run", bool(scenario.shield))
        self.kernel, self.room = kernel_for(self.parts, *variant), packed.room
        self.memory = self.room.allocate(size)
        self.fields, flat = self.room.views(self.memory), self.memory.reshape(-1)
        blocks, lanes = divmod(np.arange(size), LANES)
        self._places = blocks * self.memory[0].size + lanes
        self._from_field = {
            k: flat[at * LANES :].view(t) for k, (at, t) in self.room.fields.items()
        }
        self.attack, spoof = Attack(scenario, self.fields, self.size), scenario.carried_spoof
        self._attacker = spoof.network if isinstance(spoof, Attacker) else None
        self.arguments = (self.memory, packed.settings, packed.curves, packed.wires)
        """What each of the kernel's functions takes first."""
        self._needs_more = self._attacker is not None or self._threads_used > 1
        self._is_plain = not self._needs_more
        self._actions = np.empty(self.action_shape)
        self.redraw = functools.partial(redrawer(self.parts), *self.arguments)
        """Takes rows and a seed for each, and gives them another future."""
        self._everyone, self._nobody = np.ones(size, np.bool_), np.zeros(size, np.bool_)
        # Once it has freed so large a block, glibc keeps a step's arrays for the next step, where
        # it would otherwise hand them back to the system and wait for fresh pages.
        np.empty(min(256 * self.size, _MOST_KEPT_BYTES), np.uint8)
        self.step_limit: int | None = None
        self.warned_of: set[str] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.scenario, self.size, self.threads), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        return {"layout": self.layout, "memory": self.memory, "step_limit": self.step_limit}

    def __setstate__(self, state: Any) -> None:
        if not isinstance(state, dict) or state["layout"] != self.layout:
            raise ValueError("the env was pickled by another version of gym-gensync")
        self.memory[:] = state["memory"]
        self.limit_steps(state["step_limit"])

    @property
    def advance(self) -> Callable[..., int]:
        """The kernel's ``step`` for all slots, on any threads and after any attacker's move."""
        return self.kernel.step if self._is_plain else self._step_with_more

    def _step_with_more(self, *arguments: Any) -> int:
        if not np.isfinite(arguments[len(self.arguments)]).all():
            return BAD_ACTION
        if self._attacker is not None:
            self.attack.move(self._attacker.forward(self.attack.observe(), np.empty(0))[0])
        return sum(share_out(self.kernel.step, arguments[:-2], self.size, self._threads_used))

    def limit_steps(self, limit: int | None) -> None:
        """Say that the caller ends episodes at this step, which then judges a pending closure."""
        self.step_limit, horizon = limit, self.scenario.horizon_steps
        word = settings_layout(self.parts).word_of("last_step")
        self.arguments[1].view(np.int64)[word] = horizon if limit is None else min(limit, horizon)

    def take(self, rows: Indices) -> Array:
        """A copy of these rows' memory."""
        return self.memory[rows // LANES, :, rows % LANES]

    def put(self, rows: Indices, memory: Array) -> None:
        self.memory[rows // LANES, :, rows % LANES] = memory

    def copy_seeding(self, slots: Indices, source: "Batch", rows: Indices) -> None:
        """Give these slots the sequences of episodes that those rows of the source have."""
        for name in ("seed", "episodes_begun"):
            self.fields[name][divmod(slots, LANES)] = source.fields[name][divmod(rows, LANES)]

    def field(self, name: str) -> NDArray[Any]:
        """A copy of one field of every slot, such as ``"grid.bus_angle"``."""
        return self.fields[name].flatten()[: self.size]

    def item(self, row: int, name: str) -> Any:
        """One field of one of this batch's own rows, as a plain number."""
        return self.fields[name].item(divmod(row, LANES))

    def reader(self, slots: Indices) -> Callable[[str], NDArray[Any]]:
        """``field`` for some slots only, at a cost that does not grow with the batch."""
        places = self._places[slots]
        return lambda name: self._from_field[name].take(places)

    def truth(self) -> Truth:
        """Each slot's true phase error and slip. In an evaluation, see ``TruthWatch``."""
        batch = self if (watch := TruthWatch.active.get()) is None else watch.batch_to_read(self)
        phase = batch.field("grid.follower_angle") - batch.field("grid.bus_angle")
        slip = batch.field("grid.follower_speed") - batch.field("grid.bus_speed")
        return Truth(wrap(phase), slip)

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

    def report(self, out: Outputs | None = None) -> Outputs:
        """Every slot's outputs as they stand. Nothing changes."""
        out = out or self.outputs()
        self._restart_and_report(self._nobody, self._everyone, NOT_PLACED, out)
        return out

    def step(self, actions: ArrayLike) -> tuple[Outputs, int]:
        """New outputs, and how many slots have ended."""
        checked, shape = self._actions, self.action_shape
        is_usual = (
            type(actions) is np.ndarray and actions.shape == shape and actions.dtype in FLOATS
        )
        checked[...] = actions if is_usual else as_actions(actions, shape)
        out = observations, values, flags = self.outputs()
        memory, packed, curves, wires = self.arguments
        step = self.kernel.step if self._is_plain else self._step_with_more
        ended = step(
            memory, packed, curves, wires, checked, observations, values, flags, 0, self.size
        )
        if ended == BAD_ACTION:
            refuse_infinite(checked)
        return out, ended
