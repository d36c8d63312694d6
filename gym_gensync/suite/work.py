"""A benchmark as shards: the fixed cases, then the searches, then the spoofs that those found."""

from collections.abc import Callable
from dataclasses import dataclass

from gym_gensync.evaluation.job import Job, Result, Shard
from gym_gensync.evaluation.parallel.schedule import finish_shards
from gym_gensync.evaluation.parallel.store import ShardStore
from gym_gensync.evaluation.rollout import VALIDATION_SEED
from gym_gensync.plant.curves import Curve
from gym_gensync.suite.cases import Case, Setup, clean_scenario
from gym_gensync.suite.search import AttackSettings, find_attack

SEARCH = "search"
"""The name of the case that is searched for."""

Played = tuple[int, Case, list[Result]]
"""A controller's number, a case, and its shards in the order of their seeds."""


@dataclass(frozen=True)
class _Episodes:
    """A job for each value of a shard's ``case``."""

    names: tuple[str, ...]
    jobs: list[Job]

    def run(self, shard: Shard) -> Result:
        return self.jobs[shard.case].run(shard)


@dataclass(frozen=True)
class _Searches(_Episodes):
    """Each shard is a whole search, and its columns are the points of the spoof found."""

    settings: AttackSettings

    def run(self, shard: Shard) -> Result:
        found = find_attack(self.jobs[shard.case], self.settings, controller=shard.controller).spoof
        assert isinstance(found, Curve)
        return Result(dict(zip(("times_s", "values"), found.rows().T, strict=True)))


@dataclass
class Plan:
    """All that is to be run. The arguments from ``digests`` on are those of ``finish_shards``."""

    job: Job
    cases: list[Case]
    search: AttackSettings | None
    seed: int
    episodes: int
    digests: list[str | None]
    store: ShardStore | None
    where: int | str
    progress: Callable[[int, int], None]

    def carry_out(self) -> list[Played]:
        everyone = range(len(self.job.names))
        setups = dict.fromkeys(Setup.of(case.scenario) for case in self.cases)
        searches = len(setups) * len(everyone) if self.search else 0
        tried = self.search.candidates * self.search.episodes if self.search else 0
        self._done, self._jobs = 0, list[Job]()
        self._total = (len(self.cases) * len(everyone) + searches) * self.episodes
        self._total += searches * tried
        played = self._play([(case, everyone) for case in self.cases])
        if self.search:
            clean = [self._add(self.job.on(clean_scenario(*setup))) for setup in setups]
            shards = [Shard(n, VALIDATION_SEED, tried, case) for case in clean for n in everyone]
            work = _Searches(self.job.names, self._jobs, self.search)
            found, cases = self._finish(work, shards), []
            for shard in shards:
                spoof = Curve(**found[shard].columns)
                case = Case(SEARCH, True, self._jobs[shard.case].scenario.replace(spoof=spoof))
                cases.append((case, range(shard.controller, shard.controller + 1)))
            played += self._play(cases)
        return played

    def _add(self, job: Job) -> int:
        self._jobs.append(job)
        return len(self._jobs) - 1

    def _play(self, cases: list[tuple[Case, range]]) -> list[Played]:
        """Run each case with the controllers that have these numbers."""
        planned = []
        for case, numbers in cases:
            shards = self.job.shards(
                self.seed, self.episodes, self._add(self.job.on(case.scenario))
            )
            planned += [(n, case, [s for s in shards if s.controller == n]) for n in numbers]
        work = _Episodes(self.job.names, self._jobs)
        finished = self._finish(work, [shard for *_, shards in planned for shard in shards])
        return [(n, case, [finished[shard] for shard in shards]) for n, case, shards in planned]

    def _finish(self, work: _Episodes, shards: list[Shard]) -> dict[Shard, Result]:
        before, replay = self._done, not isinstance(work, _Searches)
        self._done += sum(shard.size for shard in shards)

        def progress(done: int, _: int) -> None:
            self.progress(before + done, self._total)

        return finish_shards(
            work, shards, self.digests, self.store, self.where, progress, replay=replay
        )
