"""A suite as shards: the fixed cases, then the searches, then the spoofs that those found."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from gym_gensync.evaluation.job import Job, Result, Shard, Work
from gym_gensync.evaluation.parallel.schedule import finish_shards, is_stale
from gym_gensync.evaluation.parallel.store import ShardStore
from gym_gensync.evaluation.rollout import VALIDATION_SEED, ControllerError
from gym_gensync.plant.curves import Curve
from gym_gensync.suite.definition import SEARCH, Labels, Suite
from gym_gensync.suite.search import AttackSettings, find_attack

_CHECKED_STEPS = 600
"""About so many steps of each case are compared with the plain loop."""


class Match(NamedTuple):
    """A case, and the controllers that are to run it."""

    labels: Labels
    job: Job
    digests: dict[int, str | None]
    """The digest of the file of each of those controllers, by its number in the job."""


Played = tuple[int, Match, list[Result]]
"""A controller's number, a case, and its shards in the order of their seeds."""


@dataclass(frozen=True)
class _Episodes(Work):
    """A job for each value of a shard's ``case``."""

    names: tuple[str, ...]
    jobs: list[Job]
    excuses: bool

    def run(self, shard: Shard) -> Result:
        try:
            return self._run(self.jobs[shard.case], shard)
        except ControllerError as error:
            if not self.excuses:
                raise
            return Result({}, failure=error.reason)

    def found(self, shard: Shard) -> set[str]:
        return self.jobs[shard.case].found(shard)

    def close(self) -> None:
        self.jobs[0].close()

    def _run(self, job: Job, shard: Shard) -> Result:
        return job.run(shard)


@dataclass(frozen=True)
class _Searches(_Episodes):
    """Each shard is a whole search, and its columns are the points of the spoof found."""

    settings: AttackSettings

    def _run(self, job: Job, shard: Shard) -> Result:
        found = find_attack(job, self.settings, controller=shard.controller).spoof
        assert isinstance(found, Curve)
        points = dict(zip(("times_s", "values"), found.rows().T, strict=True))
        return Result(points, found=tuple(job.found(shard) - {"tried"}))


@dataclass
class Plan:
    """All that is to be run. The arguments from ``store`` on are those of ``finish_shards``."""

    suite: Suite
    matches: list[Match]
    seed: int
    episodes: int
    store: ShardStore | None
    where: int | str
    progress: Callable[[int, int], None]

    def carry_out(self) -> list[Played]:
        search, firsts = self.suite.search, dict[Labels, Match]()
        for match in self.matches if search else ():
            firsts.setdefault(match.labels[:-1], match)
        tried = search.candidates * search.episodes if search else 0
        self._done, self._matches = 0, list[Match]()
        self._total = sum(len(match.digests) for match in self.matches) * self.episodes
        self._total += sum(len(own.digests) for own in firsts.values()) * (tried + self.episodes)
        played = [*(fixed := self._play(self.matches))]
        if search:
            cases = {self._add(match): match for match in firsts.values()}
            shards = [Shard(n, VALIDATION_SEED, tried, c) for c in cases for n in cases[c].digests]
            found, attacked = self._finish(shards, search), []
            for shard in shards:
                number, (labels, job, digests) = shard.controller, cases[shard.case]
                if found[shard].failure:
                    played.append((number, cases[shard.case], [found[shard]]))
                    continue
                job = job.on(job.scenario.replace(spoof=Curve(**found[shard].columns)))
                attacked.append(Match((*labels[:-1], SEARCH), job, {number: digests[number]}))
            searched = self._play(attacked)
            if any(is_stale(own.job, Shard(n, 0, 0), parts[0]) for n, own, parts in fixed):
                self._total += sum(len(match.digests) for match in self.matches) * self.episodes
                played[: len(fixed)] = self._play(self.matches)
            played += searched
        return played

    def _add(self, match: Match) -> int:
        self._matches.append(match)
        return len(self._matches) - 1

    def _play(self, matches: list[Match]) -> list[Played]:
        planned = []
        for match in matches:
            shards = match.job.shards(self.seed, self.episodes, self._add(match), _CHECKED_STEPS)
            planned += [(n, match, [s for s in shards if s.controller == n]) for n in match.digests]
        finished = self._finish([shard for *_, shards in planned for shard in shards])
        return [(n, match, [finished[shard] for shard in shards]) for n, match, shards in planned]

    def _finish(
        self, shards: list[Shard], search: AttackSettings | None = None
    ) -> dict[Shard, Result]:
        jobs, before = [match.job for match in self._matches], self._done
        shared = (jobs[0].names, jobs, self.suite.excuses)
        self._done += sum(shard.size for shard in shards)
        if not shards:
            return {}
        return finish_shards(
            _Searches(*shared, search) if search else _Episodes(*shared),
            shards,
            lambda shard: self._matches[shard.case].digests[shard.controller],
            self.store,
            self.where,
            lambda done, _: self.progress(before + done, self._total),
            replay=not search,
        )
