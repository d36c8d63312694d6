"""The state of a batch's episodes: saving it, and putting it back."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array, Flags
from gym_gensync.engine.batch import Indices, as_seeds
from gym_gensync.engine.mixed_batch import MixedBatch
from gym_gensync.engine.state import Parts, layout_digest
from gym_gensync.scenario.files import differing_fields
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.scenario.told import PRESENTATION
from gym_gensync.version import __version__

FIRST = np.zeros(1, np.intp)


class Episodes(NamedTuple):
    """Those of one scenario, with a row for each."""

    scenario: Scenario
    slots: Indices
    memory: Array
    layout: str
    """The digest of the memory's layout."""


class EnvState:
    """A snapshot of an env's episodes, which ``get_state`` returns and ``set_state`` takes.

    A slot is one of the episodes that a vector env runs side by side. ``len(state)`` counts the
    slots, and ``state[i]`` is the state of one. A slice, a list or a mask picks several. A state
    holds the truth, so a planner that starts from it knows more than a controller may. It can be
    pickled, but only the same version of the package takes it back. Get one from an env, and do not
    build it yourself.

    Args:
        scenario: The scenario of the env that was saved.
        size: The number of slots.
        parts: The slots' memory, grouped by the scenario under which each episode began.

    Attributes:
        scenario: The scenario of the env that was saved. An env that is made with
            ``scenario=state.scenario`` accepts the state.
        size: The number of slots.
        version: The version of the package that saved the state.
    """

    __slots__ = ("_places", "extras", "parts", "scenario", "size", "version")

    def __init__(self, scenario: Scenario, size: int, parts: Sequence[Episodes]) -> None:
        self.scenario, self.size, self.parts, self.version = scenario, size, parts, __version__
        self.extras: dict[str, Any] = {}
        """What a filter or an opponent remembers, by its name."""

    def __len__(self) -> int:
        return self.size

    def __iter__(self) -> Iterator["EnvState"]:
        return (self[slot] for slot in range(self.size))

    def __getitem__(self, which: Any) -> "EnvState":
        if not hasattr(self, "_places"):
            self._places = np.empty((self.size, 3), np.intp)
            for number, (_, slots, _, _) in enumerate(self.parts):
                self._places[slots] = np.column_stack(
                    [slots, 0 * slots + number, range(len(slots))]
                )
        try:
            slots, numbers, rows = self._places[which, :].reshape(-1, 3).T
            slots[0]
        except IndexError:
            raise IndexError(f"the state has {self.size} slots, and no slot {which!r}") from None
        parts, order = [], np.argsort(numbers, kind="stable")
        for here in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            part = self.parts[numbers[here[0]]]
            parts.append(part._replace(slots=here, memory=part.memory[rows[here]]))
        own = EnvState(self.scenario, len(slots), parts)
        own.version = self.version
        own.extras = {k: rows_of(kept, slots, self.size) for k, kept in self.extras.items()}
        return own


def rows_of(kept: Any, rows: Sequence[int] | Indices, size: int) -> Any:
    """A copy of some rows of a controller's or a filter's state, which has ``size`` of them."""
    if kept is None or isinstance(kept, bytes):
        return kept
    if isinstance(kept, tuple | list):
        parts = [rows_of(part, rows, size) for part in kept]
        return getattr(type(kept), "_make", type(kept))(parts)
    if isinstance(kept, np.ndarray) and kept.ndim in (1, 2) and len(kept) == size:
        picked = kept[rows]
        for place in range(len(picked)) if kept.dtype == object else ():
            picked[place] = copy.deepcopy(picked[place])
        return picked
    raise ValueError(
        f"the controller keeps a state of type {type(kept).__name__} that has no plain row for "
        "each slot, so it can only be restored whole, in an env with as many slots"
    )


def save(batch: MixedBatch, scenario: Scenario) -> EnvState:
    """``scenario`` is the env's, which its next episodes get."""
    parts = [
        Episodes(runner.scenario, slots, runner.take(rows), runner.layout)
        for runner, rows, slots in batch.whereabouts()
    ]
    return EnvState(scenario, batch.size, parts)


def check_fits(state: Any, scenario: Scenario, batch: MixedBatch) -> None:
    size = batch.size
    if not isinstance(state, EnvState):
        raise ValueError(f"expected what get_state returned, got {repr(state)[:60]}")
    if state.version != __version__:
        raise ValueError(f"the state is of gym-gensync {state.version}, and this is {__version__}")
    if state.size not in (1, size):
        raise ValueError(
            f"the state has {state.size} slots and the env {size}: pass one of them, as state[0]"
        )
    if state.scenario is not scenario:
        first, layout = state.parts[0].scenario, str(state.parts[0].layout)
        if layout != batch.layout and layout != layout_digest(Parts.of(first)):
            raise ValueError("the state is of another build of gym-gensync, with another layout")
        differing = differing_fields(state.scenario, scenario)
        if names := [name for name in differing if name not in PRESENTATION]:
            raise ValueError(
                f"the state is of an env with another {', '.join(names)}: make this one with "
                "scenario=state.scenario"
            )


def restore(batch: MixedBatch, state: EnvState, chosen: Flags, seeds: Sequence[int] | None) -> None:
    """Put a state that fits into the chosen slots. There is a seed for every slot, or none."""
    keys = None if seeds is None else as_seeds(seeds)
    for scenario, slots, memory, _ in state.parts:
        if state.size > 1:
            wanted = chosen[slots]
            slots, memory = slots[wanted], memory[wanted]
        else:
            slots = np.flatnonzero(chosen)
        if slots.size:
            runner, rows = batch.assign_slots(_as_presented(scenario, state, batch.scenario), slots)
            runner.put(rows, memory)
            if keys is not None:
                runner.redraw(rows, keys[slots])
            if runner is not batch:
                batch.copy_seeding(slots, runner, rows)


def _as_presented(episodes: Scenario, state: EnvState, envs: Scenario) -> Scenario:
    if episodes is state.scenario:
        return envs
    changes = {name: getattr(envs, name) for name in PRESENTATION}
    return episodes.model_copy(update=changes)
