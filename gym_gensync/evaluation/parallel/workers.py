"""Running shards here, on local processes, or on a Dask cluster.

A worker prints no warning. It hands them back with each result, and they are issued here.
"""

import atexit
import contextlib
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from gym_gensync.compiled import notice
from gym_gensync.control.isolation import TURN
from gym_gensync.evaluation.held_warnings import HeldWarning, holding, issue
from gym_gensync.evaluation.job import Result, Shard, Work

MOST_WORKERS = 256
_MOST_AT_ONCE = 61 if os.name == "nt" else MOST_WORKERS  # Windows refuses a larger pool.
_MOST_FRUITLESS_STARTS = 3
_CONNECT_S, _WAIT_FOR_WORKER_S = 10, 600

Results = Generator[tuple[Shard, Result], None, None]

_job: Work


@dataclass
class _Heard:
    """The warnings and the compiler's notices of one shard."""

    warned: dict[str, HeldWarning] = field(default_factory=dict)
    notices: set[str] = field(default_factory=set)

    @contextlib.contextmanager
    def listening(self) -> Iterator["_Heard"]:
        try:
            with holding(self.warned), notice.held_in(self.notices):
                yield self
        except Exception as error:
            vars(error)["heard_by_worker"] = self  # A warning often explains the error after it.
            raise

    def repeat(self) -> None:
        for line in sorted(self.notices):
            notice.say_once(line)
        issue(self.warned)


def _result(future: Any) -> Result:
    """A worker's result or its error, after its warnings."""
    try:
        result: Result
        result, heard = future.result()
    except Exception as error:
        vars(error).pop("heard_by_worker", _Heard()).repeat()
        raise
    heard.repeat()
    return result


def run_here(job: Work, shards: list[Shard]) -> Results:
    return ((shard, job.run(shard)) for shard in shards)


def _pickled(job: Work) -> bytes:
    try:
        with TURN:
            return bytes(cloudpickle.dumps(job))
    except Exception as error:
        raise ValueError(
            f"a controller or its wrappers cannot be sent to workers ({error}): pass a path, a "
            "class or a function that builds it"
        ) from error


def _start_worker(pickled_job: bytes) -> None:
    global _job
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    warnings.simplefilter("ignore")  # The parent has copied and will close the same controllers.
    _job = cloudpickle.loads(pickled_job)
    atexit.register(_job.close)
    threadpool_limits(1, "blas")  # The other workers have the other cores.


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _run_in_worker(shard: Shard) -> tuple[Result, _Heard]:
    with _Heard().listening() as heard:
        return _job.run(shard), heard


def run_on_processes(job: Work, shards: list[Shard], workers: int) -> Results:
    """If a worker dies, the unfinished shards go to a new set of workers."""
    left, fruitless = dict.fromkeys(shards), 0
    spawn, pickled = multiprocessing.get_context("spawn"), _pickled(job)
    while left:
        if fruitless >= _MOST_FRUITLESS_STARTS:
            raise RuntimeError(
                f"worker processes died {fruitless} times without finishing a shard: a controller "
                "may crash or run out of memory, or a script lacks `if __name__ == '__main__':`"
            )
        fruitless += 1
        pool = ProcessPoolExecutor(
            min(workers, len(left), _MOST_AT_ONCE), spawn, _start_worker, (pickled,)
        )
        try:
            futures = {pool.submit(_run_in_worker, shard): shard for shard in left}
            for future in as_completed(futures):
                yield futures[future], _result(future)
                del left[futures[future]]
                fruitless = 0
        except BrokenProcessPool:
            pass
        finally:
            # Shutting down would wait for the running shards, which may take hours.
            for process in list((pool._processes or {}).values()) if left else ():
                process.kill()
            pool.shutdown(cancel_futures=True)


def _run_pickled(pickled_job: bytes, shard: Shard) -> tuple[Result, _Heard]:
    with (
        TURN,
        _Heard().listening() as heard,
        contextlib.closing(cloudpickle.loads(pickled_job)) as job,
    ):
        return job.run(shard), heard


def run_on_dask(job: Work, shards: list[Shard], address: str) -> Results:
    """Dask itself runs a lost worker's shards again."""
    try:
        import distributed
    except ImportError:
        raise ValueError("a scheduler needs Dask: pip install 'gym-gensync[cluster]'") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError):
        raise ConnectionError(f"no Dask scheduler answers at {address}") from None
    with client:
        client.wait_for_workers(1, timeout=_WAIT_FOR_WORKER_S)
        # A task, unlike scattered data, outlives the worker that holds its result.
        pickled = client.submit(bytes, _pickled(job), pure=False)
        futures = {
            client.submit(_run_pickled, pickled, shard, pure=False): shard for shard in shards
        }
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures.pop(future), _result(future)
        except distributed.KilledWorker as error:
            raise RuntimeError(f"a shard keeps killing its worker: {error}") from None
