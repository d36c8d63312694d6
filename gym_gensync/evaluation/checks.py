"""A score is what the plain loop gives: one episode at a time, each with a fresh controller.

A batch is only a faster way to the same rows. To check it, some of its episodes are played again
alone, and with other seeds for the controller. The env takes the actions of the batch once more, so
that rounding cannot grow, and the controller must choose those very actions.
"""

import itertools
import warnings
from collections import Counter, deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array, Columns
from gym_gensync.evaluation.player import Player
from gym_gensync.evaluation.rollout import ControllerError, play, score_episodes
from gym_gensync.sensors.observation import GAP_COS, SLIP_ESTIMATE
from gym_gensync.task.spaces import BREAKER_ACTION

FINDINGS = {
    "memory": "does not repeat itself: it keeps a memory that cannot be reset, so that earlier "
    "episodes may change its score, or it draws from a random generator that cannot be seeded. "
    "Give it a reset() or a set_random_seed(seed) method",
    "random": "acts at random, as a policy does that samples or has dropout left on. Its "
    "generators are seeded for each episode",
    "differs": "acts otherwise in a batch than alone: it mixes the rows, or its memory of them. "
    "A memory in a closure, a global or compiled code also needs a reset() method",
    "reset": "has a reset method",
    "single": "allows a single instance",
    "rows": "takes no batch",
    "fails": "fails on a batch",
    "asked": "was asked to be serial",
}
"""Why a controller is played one episode at a time. The first three draw a warning."""
RANDOM = {"memory", "random", "draws"}
"""The findings that mark it as random. The last is of our own ``random``, which keeps its batch."""
_AFTER_A_BATCH = ". It had just played a batch, and may keep a memory of that: give it a reset()"
_TOLERANCE, _FIRST_STEPS, _MOST_STEPS = 1e-4, 20, 10_000
_STEPS_TO_BUILD = 150
"""What beginning an episode counts as, against the steps that a check may take."""
_OTHER = 0x5F3759DF
"""It turns a seed into another."""


class _Tape(NamedTuple):
    """The actions that were taken in some episodes, with a row for each step."""

    seed: int
    actions: Array
    lengths: Any

    def of(self, slot: int) -> "_Tape":
        return _Tape(self.seed + slot, self.actions[:, [slot]], self.lengths[[slot]])


def is_serial(found: Any) -> bool:
    return bool(FINDINGS.keys() & found)


def reported(name: str, found: set[str]) -> dict[str, Any]:
    """Warn of what was found, and return what the results say of it."""
    cause = next((key for key in FINDINGS if key in found), None)
    if cause in ("memory", "random", "differs"):
        message = f"{name!r} was played one episode at a time. It {FINDINGS[cause]}"
        warnings.warn(message, stacklevel=5)
    why = cause and f"it {FINDINGS[cause].partition('. ')[0]}"
    return {"is_random": bool(found & RANDOM), "serial": why}


def played(player: Player, seed: int, size: int, checked_steps: int) -> list[Columns]:
    """The plain loop's rows for these episodes, of which so many steps are played again."""
    found, on_tape = player.entrant.found, _MOST_STEPS if checked_steps else 0
    try_first(player, seed)
    if size == 1 or is_serial(found):
        return [*_one_by_one(player, range(seed, seed + size), checked_steps)]
    try:
        columns, tape, nearest = _record(player, seed, size, on_tape)
    except ControllerError:
        parts = [*_one_by_one(player, range(seed, seed + size), checked_steps)]
        found.add("fails")
        return parts
    if checked_steps and not player.is_ours:
        _check_batch(player, tape, _telling_first(columns, nearest), checked_steps)
    try:
        return played(player, seed, size, checked_steps) if is_serial(found) else [columns]
    except ControllerError as error:
        error.reason += _AFTER_A_BATCH
        error.args = (f"{error}{_AFTER_A_BATCH}",)
        raise


def _one_by_one(player: Player, seeds: range, checked_steps: int) -> Iterator[Columns]:
    for seed in seeds:
        columns, tape, _ = _record(player, seed, 1, _MOST_STEPS)
        if (checked_steps > 0 or player.has_drawn) and not player.entrant.found & RANDOM:
            checked_steps -= len(tape.actions) + _STEPS_TO_BUILD
            _check_repeats(player, tape)
        yield columns


def try_first(player: Player, seed: int) -> None:
    """A few real steps, twice, before any batch can fill a memory that cannot be emptied."""
    found, failures = player.entrant.found, []
    while "tried" not in found:
        try:
            tape = _record(player, seed, 1, _FIRST_STEPS, to_end=False)[1]
        except ControllerError as error:
            failures.append(error)
            found ^= {"rows"}
            if len(failures) > 1:
                raise failures[0] from failures[0].__cause__
        else:
            found.update(["tried", *player.declared])
            _check_repeats(player, tape)


def _check_repeats(player: Player, tape: _Tape) -> None:
    if not player.is_ours and _strays(player, tape, tape.seed ^ _OTHER):
        player.entrant.found.add("memory" if _strays(player, tape, tape.seed) else "random")


def _check_batch(player: Player, tape: _Tape, slots: list[int], steps: int) -> None:
    """A network rounds otherwise in a batch, which may tip a choice of steering now and then."""
    has_drawn, strays, done = player.has_drawn, 0.0, 0
    for count, alone in enumerate(map(tape.of, slots)):
        if done + count * _STEPS_TO_BUILD >= steps or strays == np.inf:
            break
        strays += _strays(player, alone, alone.seed ^ _OTHER)
        done += min(alone.lengths[0], len(alone.actions))
    if differs := strays > (done + 800) // 1000:
        player.entrant.found.add("differs")
    if differs or has_drawn:
        _check_repeats(player, tape)


def _telling_first(columns: Columns, nearest: Array) -> list[int]:
    """The slots to check, with each outcome and kind of spoof in turn.

    A closing rule is most in doubt where it never fired though the machines came near to step, and
    where it fired though they did not.
    """
    outcomes, turns, taken = columns["outcome"], {}, Counter[Any]()
    for slot in np.argsort(np.where(outcomes == "open", nearest, -nearest)).tolist():
        taken[kind := (outcomes[slot], columns["spoof_kind"][slot])] += 1
        taken[outcomes[slot]] += 1
        turns[slot] = (taken[outcomes[slot]] > 1, taken[kind], taken[outcomes[slot]])
    return sorted(turns, key=turns.__getitem__)


def _record(
    player: Player, seed: int, size: int, steps: int, to_end: bool = True
) -> tuple[Columns, _Tape, Array]:
    """The rows, the actions of so many steps, and how near to step each episode seemed to come."""
    taken, nearest, columns = list[Array](), np.full(size, np.inf), {}

    def note(actions: Array) -> Array:
        if len(taken) < steps:
            taken.append(actions)
            cos, slip = stepper.last.observations[:, [GAP_COS, SLIP_ESTIMATE]].T
            np.minimum(nearest, 2 - 2 * cos + slip**2 / 4, out=nearest)
        return actions

    with player.trial(seed, size) as (stepper, controller, _):
        stepper.on_actions = note if steps and not player.is_ours else None
        if to_end:
            columns = score_episodes(stepper, controller, player.name)
        else:
            deque(itertools.islice(play(stepper, controller, player.name, False), steps + 1), 0)
    return columns, _Tape(seed, np.array(taken), stepper.env.batch.field("steps")), nearest


def _strays(player: Player, tape: _Tape, lots: int) -> float:
    """In how many steps it steers otherwise than on the tape. Any other difference is infinite."""
    chosen, wanted = list[Array](), tape.actions[: tape.lengths.max()]

    def follow(actions: Array) -> Array:
        chosen.append(actions)
        return np.asarray(wanted[min(len(chosen), len(wanted)) - 1])

    try:
        with player.trial(tape.seed, len(tape.lengths), lots) as (stepper, controller, _):
            stepper.on_actions = follow
            steps = play(stepper, controller, player.name, False)
            deque(itertools.islice(steps, len(wanted) + 1), 0)
    except ControllerError:
        return np.inf
    both = np.clip([chosen[: len(wanted)], wanted], -1.0, 1.0)
    both[..., BREAKER_ACTION] = both[..., BREAKER_ACTION] > 0.5
    off = (abs(both[0] - both[1]) > _TOLERANCE)[np.arange(len(wanted))[:, None] < tape.lengths]
    return np.inf if off[0].any() or off[:, BREAKER_ACTION].any() else off.any(axis=1).sum()
