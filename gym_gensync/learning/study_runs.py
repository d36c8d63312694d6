"""One run of a study: an algorithm on a task with a seed, which gives a learning curve."""

import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gym_gensync.control.generators import generators_preserved, seed_generators
from gym_gensync.evaluation.job import Result, Shard, Work
from gym_gensync.evaluation.rollout import VALIDATION_SEED
from gym_gensync.evaluation.run import evaluate
from gym_gensync.learning.settings import TrainingSettings, learning
from gym_gensync.policies.discovery import load_from_file
from gym_gensync.scenario.files import resolve_scenario
from gym_gensync.validation import check_range

OwnAlgorithm = Callable[[str, int, int], Iterator[tuple[int, Any]]]
Points = Iterator[tuple[int, float, float]]
"""The steps taken, and the shares of safe and of unsafe closures."""

# These seeds lie far from any that is scored, and below the 2³² that most libraries take.
_FIRST_SEED, _SEEDS_APART = 10**9, 10**6
# Runs draw from the global generators, so two threads of one Dask worker must take turns.
_TURN = threading.Lock()


def loaded(algorithm: str | OwnAlgorithm) -> OwnAlgorithm:
    function = (
        load_from_file(*algorithm.rsplit(":", 1)) if isinstance(algorithm, str) else algorithm
    )
    if not callable(function):
        raise ValueError(f"an algorithm must be a name or a function, got {repr(function)[:60]}")
    return function


@dataclass(frozen=True)
class Runs(Work):
    """All that a worker needs. A shard's controller is an algorithm, and its case is a task."""

    names: tuple[str, ...]
    algorithms: tuple[TrainingSettings | OwnAlgorithm | str, ...]
    env_ids: tuple[str, ...]
    marks: tuple[int, ...]
    """The steps at which a run is scored. The last is its budget."""
    episodes: int

    def run(self, shard: Shard) -> Result:
        algorithm, env_id = self.algorithms[shard.controller], self.env_ids[shard.case]
        which = f"{self.names[shard.controller]!r} on {env_id}, with seed {shard.first_seed},"
        with _TURN, generators_preserved(), threadpool_limits(1, "blas"):
            try:
                if isinstance(algorithm, TrainingSettings):
                    points = list(self._ours(algorithm.replace(seed=shard.first_seed), env_id))
                else:
                    points = list(self._theirs(loaded(algorithm), env_id, shard.first_seed))
            except Warning:  # The caller's filter has made an error of it.
                raise
            except Exception as error:
                raise RuntimeError(f"{which} failed: {type(error).__name__}: {error}") from error
        taken, safe, unsafe = map(np.array, zip(*points, strict=True))
        at = np.searchsorted(taken, self.marks)
        return Result({"steps_taken": taken[at], "safe": safe[at], "unsafe": unsafe[at]})

    def _ours(self, settings: TrainingSettings, env_id: str) -> Points:
        training = learning("training")
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", training.NeverClosedWarning)  # The report shows it.
            curve = training.train(resolve_scenario(env_id), settings, Path(folder))["curve"]
        return ((point["steps"], point["safe"], point["unsafe"]) for point in curve)

    def _theirs(self, algorithm: OwnAlgorithm, env_id: str, number: int) -> Points:
        seed_generators(seed := _FIRST_SEED + number * _SEEDS_APART)
        learner, budget, before = algorithm(env_id, self.marks[-1], seed), self.marks[-1], 0
        if not isinstance(learner, Iterator):
            raise ValueError("it must yield (steps so far, policy) as it learns, and not return")
        for given in learner:
            if not (isinstance(given, tuple) and len(given) == 2):
                raise ValueError(f"it must yield (steps so far, policy), got {repr(given)[:60]}")
            check_range("the steps so far", given[0], before, 10**12)
            if any(before < mark <= given[0] for mark in self.marks):
                yield int(given[0]), *self._scored(given[1], env_id)
            if (before := given[0]) >= budget:
                return
        raise ValueError(f"it stopped after {before:,} of its {budget:,} steps")

    def _scored(self, policy: Any, env_id: str) -> tuple[float, float]:
        result = evaluate({"policy": policy}, env_id, episodes=self.episodes, seed=VALIDATION_SEED)
        figures = result.summary["controllers"]["policy"]
        if figures["reads_truth"]:
            raise ValueError("its policy reads the truth")
        return figures["safe"]["rate"], figures["unsafe"]["rate"]
