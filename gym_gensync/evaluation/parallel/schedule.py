"""Getting every shard done, from the disk or from workers, and making sure that they all agree.

No digest of files can see every import, setting or stale module that shapes a controller. So some
episodes from each other process are replayed in this one, and compared.
"""

import contextlib
import dataclasses
from collections.abc import Callable

import numpy as np

from gym_gensync.evaluation.job import Result, Shard, Work
from gym_gensync.evaluation.parallel import workers
from gym_gensync.evaluation.parallel.store import ShardStore

REPLAYED_EPISODES = 32
# Another processor, or another size of batch, rounds differently.
_TOLERANCE = 1e-4
_HOW_TO_SEED = "(give it a set_random_seed method)"

Digests = Callable[[Shard], str | None]


class _Auditor:
    """Replays the first shard of each controller's file from each process, and each failure."""

    def __init__(self, job: Work, digests: Digests, replay: bool) -> None:
        self._job, self._digests, self._replay = job, digests, replay
        self._audited: set[tuple[int, str, str, str]] = set()

    def file_changed(self, shard: Shard, result: Result) -> bool:
        return result.file_sha256 not in ("", self._digests(shard))

    def agrees(self, shard: Shard, result: Result) -> bool:
        kind = (shard.controller, result.origin, result.file_sha256, result.failure)
        if not self._replay or kind in self._audited:
            return True
        self._audited.add(kind)
        # A controller that draws lots gives a few episodes other actions than it gave the shard.
        sizes = dict.fromkeys([min(REPLAYED_EPISODES, shard.size), shard.size])
        replays = (self._job.run(dataclasses.replace(shard, size=size)) for size in sizes)
        return any(_starts_with(result, replay) for replay in replays)

    def repeats_itself(self, shard: Shard) -> bool:
        return _starts_with(self._job.run(shard), self._job.run(shard))


def _mismatch(name: str, repeats_itself: bool) -> str:
    if repeats_itself:
        return f"{name!r} acted otherwise than it does here and now"
    return f"{name!r} never acts the same twice, so it cannot be checked {_HOW_TO_SEED}"


def _starts_with(whole: Result, first: Result) -> bool:
    for name, expected in first.columns.items():
        if name not in whole.columns:
            return False
        found = whole.columns[name][: len(expected)]
        if expected.dtype.kind == "f":
            if not np.allclose(found, expected, _TOLERANCE, _TOLERANCE, equal_nan=True):
                return False
        elif not np.array_equal(found, expected):
            return False
    return bool(whole.failure) == bool(first.failure)


def finish_shards(
    job: Work,
    shards: list[Shard],
    digests: Digests,
    store: ShardStore | None,
    where: int | str,
    progress: Callable[[int, int], None],
    *,
    replay: bool = True,
) -> dict[Shard, Result]:
    """Every shard's result.

    Args:
        job: What to run.
        shards: Its pieces.
        digests: Gives the digest of the file of a shard's controller, as the results record it.
        store: Where shards are kept, if anywhere.
        where: A number of local processes, or the address of a Dask scheduler.
        progress: Called with the episodes done and their total.
        replay: False for shards that cannot be replayed in part. Others of the same controllers
            must then have been finished first, with the same store and workers.
    """
    finished = _kept(_Auditor(job, digests, replay), job.names, shards, store) if store else {}
    left = [shard for shard in shards if shard not in finished]
    if isinstance(where, str):
        results = workers.run_on_dask(job, left, where)
    elif where > 1:
        results = workers.run_on_processes(job, left, where)
    else:
        results = workers.run_here(job, left)
    done, total = (sum(shard.size for shard in group) for group in (finished, shards))
    progress(done, total)
    auditor = _Auditor(job, digests, replay)
    with contextlib.closing(results):
        for shard, result in results:
            _check_fresh(auditor, shard, result, where, job.names[shard.controller])
            if store and not result.failure:
                store.save(shard, result)
            finished[shard] = result
            done += shard.size
            progress(done, total)
    return finished


def _kept(
    auditor: _Auditor, names: tuple[str, ...], shards: list[Shard], store: ShardStore
) -> dict[Shard, Result]:
    kept = {shard: result for shard in shards if (result := store.load(shard)) is not None}
    for shard, result in kept.items():
        if not auditor.agrees(shard, result):
            if not store.overwrite:
                why = _mismatch(names[shard.controller], auditor.repeats_itself(shard))
                raise store.refusal(f"in which {why}:")
            store.clear()
            return {}
    return kept


def _check_fresh(
    auditor: _Auditor, shard: Shard, result: Result, where: int | str, name: str
) -> None:
    remedy = "start afresh in a new Python process, and leave its files alone while it runs"
    if isinstance(where, str):
        remedy = "give the workers the same files, restart them, and repeat the command"
    if auditor.file_changed(shard, result):
        raise RuntimeError(f"the file of {name!r} is not the one that the run began with: {remedy}")
    if where == 1 or auditor.agrees(shard, result):
        return
    # Local workers have just read the same files, so they may run what cannot be replayed.
    if (repeats_itself := auditor.repeats_itself(shard)) or isinstance(where, str):
        raise RuntimeError(f"on a worker, {_mismatch(name, repeats_itself)}: {remedy}")
