"""Getting every shard done, from the disk or from workers, and making sure that they all agree.

No digest of files can see every import, setting or stale module that shapes a controller. So some
episodes from each other process are replayed in this one, and compared.
"""

import contextlib
import dataclasses
from collections.abc import Callable

import numpy as np

from gym_gensync.evaluation.checks import is_serial
from gym_gensync.evaluation.job import Result, Shard, Work
from gym_gensync.evaluation.parallel import workers
from gym_gensync.evaluation.parallel.store import ShardStore

REPLAYED_EPISODES = 32
# Another processor, or another size of batch, rounds differently.
_TOLERANCE = 1e-4

Digests = Callable[[Shard], str | None]


def is_stale(job: Work, shard: Shard, result: Result) -> bool:
    """Whether it was played as a batch, which its controller is now known not to suit."""
    return is_serial(job.found(shard)) and not (is_serial(result.found) or result.failure)


def _mismatch(job: Work, shard: Shard, result: Result) -> str | None:
    """Replay its first episodes here, and say why they are not the result's, if they are not."""
    # A batch of another size rounds otherwise, and gets other actions from our ``random``.
    for size in dict.fromkeys([min(REPLAYED_EPISODES, shard.size), shard.size]):
        replay = job.run(dataclasses.replace(shard, size=size))
        if _starts_with(result, replay) or is_stale(job, shard, result):
            return None
    why = "acted otherwise than it does here and now"
    if "memory" in job.found(shard):
        why = (
            "never acts the same twice, so it cannot be checked (give it reset or set_random_seed)"
        )
    return f"{job.names[shard.controller]!r} {why}"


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
    finished = _kept(job, shards, store, replay) if store else {}
    total, audited = sum(shard.size for shard in shards), set()
    while True:
        finished = {own: it for own, it in finished.items() if not is_stale(job, own, it)}
        progress(done := sum(shard.size for shard in finished), total)
        left = [shard for shard in shards if shard not in finished]
        with contextlib.closing(_results(job, left, where)) as results:
            for shard, result in results:
                job.found(shard).update(result.found)
                kind = (shard.controller, result.origin, result.file_sha256, result.failure)
                is_new = replay and where != 1 and kind not in audited
                audited.add(kind)
                _check_fresh(job, shard, result, digests(shard), where, is_new)
                if store and not result.failure:
                    store.save(shard, result)
                finished[shard] = result
                progress(done := done + shard.size, total)
        if not any(is_stale(job, *each) for each in finished.items()):
            return finished


def _results(job: Work, shards: list[Shard], where: int | str) -> workers.Results:
    if isinstance(where, str):
        return workers.run_on_dask(job, shards, where)
    return (
        workers.run_on_processes(job, shards, where) if where > 1 else workers.run_here(job, shards)
    )


def _kept(job: Work, shards: list[Shard], store: ShardStore, replay: bool) -> dict[Shard, Result]:
    """Of every case, the first shard from each process is replayed."""
    kept = {shard: result for shard in shards if (result := store.load(shard)) is not None}
    firsts = {(s.controller, s.case, own.origin): (s, own) for s, own in reversed(kept.items())}
    before = {shard: set(job.found(shard)) for shard in kept}
    for shard, result in kept.items():
        job.found(shard).update(result.found)
    for shard, result in reversed(firsts.values()) if replay else ():
        if why := _mismatch(job, shard, result):
            if not store.overwrite:
                raise store.refusal(f"in which {why}:")
            store.clear()
            for own, found in before.items():
                job.found(own).intersection_update(found)
            return {}
    return kept


def _check_fresh(
    job: Work, shard: Shard, result: Result, digest: str | None, where: int | str, replay: bool
) -> None:
    remedy = "start afresh in a new Python process, and leave its files alone while it runs"
    if isinstance(where, str):
        remedy = "give the workers the same files, restart them, and repeat the command"
    if result.file_sha256 not in ("", digest):
        name = job.names[shard.controller]
        raise RuntimeError(f"the file of {name!r} is not the one that the run began with: {remedy}")
    why = replay and _mismatch(job, dataclasses.replace(shard, checked_steps=0), result)
    # Local workers have just read the same files, so they may run what cannot be replayed.
    if why and (isinstance(where, str) or "memory" not in job.found(shard)):
        raise RuntimeError(f"on a worker, {why}: {remedy}")
