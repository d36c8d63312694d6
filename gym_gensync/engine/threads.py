"""``threads=``: one of the kernel's functions over a large batch, on several cores.

Slots do not depend on each other, so the results are the same however they are shared out. The
threads end before the call returns, which leaves none for a fork to lose or for anyone to close.
"""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from gym_gensync.compiled.records import LANES

MOST_THREADS = 256
SLOTS_A_THREAD = 256 * LANES
"""With fewer, starting a thread costs about as much as it saves."""
_SHARES_A_THREAD = 8

Result = TypeVar("Result")


def usable_threads(threads: int, slots: int) -> int:
    return max(1, min(threads, slots // SLOTS_A_THREAD))


def share_out(
    function: Callable[..., Result], arguments: tuple[Any, ...], slots: int, threads: int
) -> list[Result]:
    """Call ``function(*arguments, first_slot, end_slot)`` on runs of whole blocks that cover all.

    Each thread takes the next run when it is free, so one that gets less of a core does less.
    """
    if threads == 1:
        return [function(*arguments, 0, slots)]
    length = LANES * -(-slots // (LANES * threads * _SHARES_A_THREAD))
    waiting = iter(range(0, slots, length))
    results: list[Result] = []
    errors: list[Exception] = []

    def work() -> None:
        try:
            for first in waiting:
                results.append(function(*arguments, first, min(first + length, slots)))
        except Exception as error:
            errors.append(error)

    helpers = []
    try:
        for _ in range(threads - 1):
            helper = threading.Thread(target=work, name="gym-gensync")
            helper.start()
            helpers.append(helper)
        work()
    finally:
        # After an interrupt the helpers finish the batch, so that no slot is left a step behind.
        for helper in helpers:
            helper.join()
    if errors:
        raise errors[0]
    return results
