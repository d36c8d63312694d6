"""``threads=``: one of the kernel's functions over a large batch, on several cores.

Slots do not depend on each other, so the results are the same however they are shared out. The
threads end with the call, which leaves none for a fork to lose or for anyone to close.
"""

import contextlib
import functools
import itertools
from _thread import LockType, allocate_lock, start_new_thread
from collections.abc import Callable
from typing import Any, TypeVar

from gym_gensync.compiled.records import LANES

MOST_THREADS = 256
SLOTS_A_THREAD = 256 * LANES
"""With fewer, starting a thread costs about as much as it saves."""

Result = TypeVar("Result")


def usable_threads(threads: int, slots: int) -> int:
    return max(1, min(threads, slots // SLOTS_A_THREAD))


@functools.lru_cache
def _runs(slots: int, threads: int) -> list[tuple[int, int]]:
    """They get shorter and shorter, so that the threads finish at nearly the same time."""
    ends = [0]
    while (left := slots - ends[-1]) > 0:
        length = max(left // (2 * threads), SLOTS_A_THREAD // 16, 1)
        ends.append(min(ends[-1] + LANES * -(-length // LANES), slots))
    return list(itertools.pairwise(ends))


def share_out(
    function: Callable[..., Result], arguments: tuple[Any, ...], slots: int, threads: int
) -> list[Result]:
    """Call ``function(*arguments, first_slot, end_slot)`` on runs of whole blocks that cover all.

    Each thread takes the next run when it is free, so one that gets less of a core does less.
    """
    if threads == 1:
        return [function(*arguments, 0, slots)]
    waiting = iter(_runs(slots, threads))
    results: list[Result] = []
    errors: list[Exception] = []

    def work() -> None:
        try:
            for run in waiting:
                results.append(function(*arguments, *run))
        except Exception as error:
            errors.append(error)

    def help_then_release(busy: LockType) -> None:
        try:
            work()
        finally:
            busy.release()

    helpers = []
    try:
        with contextlib.suppress(RuntimeError):  # The system may have no more threads to give.
            for _ in range(threads - 1):
                (busy := allocate_lock()).acquire()
                # ``threading.Thread`` would wait for it to start, a twentieth of a step.
                start_new_thread(help_then_release, (busy,))
                helpers.append(busy)
        work()
    finally:
        # After an interrupt the helpers finish the batch, so that no slot is left a step behind.
        for busy in helpers:
            busy.acquire()
    if errors:
        raise errors[0]
    return results
