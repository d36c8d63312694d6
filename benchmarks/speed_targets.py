"""Our speed beside other environments' and, if asked, beside the latest release and our targets.

python benchmarks/speed_targets.py [--release] [--only loop vector] [--rounds 9]

The first run installs gymnax, and that release from this clone's history, into .venv-benchmarks/.
Each runs in a process of its own, and they take turns, one at a time.
"""

import argparse
import contextlib
import functools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import steppers
import wall_time

ROOT = Path(__file__).resolve().parents[1]
INSTALLS = {
    "latest": ["--no-deps", f"git+{ROOT.as_uri()}@58a0d83"],
    "gymnax": ["gymnax==1.1.0", "jax==0.10.2"],
}
EPISODE, FIELD_EPISODE = 1201, 3001
"""The steps of an episode that is held open, with its reset."""
MOST_COLD_SHARE = 0.5
"""The most that a cold start should take of the release's."""


class Entrant(NamedTuple):
    process: str
    """``"now"``, or a key of ``INSTALLS``."""
    task: str
    """A kind of work that ``prepare`` knows, and its arguments."""
    count: int
    """The steps or episodes in a round."""


class Race(NamedTuple):
    group: str
    name: str
    ours: Entrant
    rival: Entrant
    target: float | None
    """The least that our speed over the rival's should be."""


def races() -> Iterator[Race]:
    pendulum = Entrant("now", "single Pendulum-v1 random", 10_000)
    for name, task, target in (
        ("One env, held open", "single GenSync-v0 open", 5),
        ("Loop with `autosync`", "loop GenSync-v0 autosync", 1),
        ("Loop with `paper`", "loop GenSync-v0 paper", 1),
        ("Loop with `ppo`", "loop GenSync-v0 ppo", 1),
        ("Loop with `robust`", "loop GenSync-v0 robust", 0.6),
        ("Loop with `certified`, three PMUs", "loop GenSyncThreePmu-v0 certified", 1),
        ("Loop with `certified`, real machine", "loop GenSyncField-v0 certified", 0.7),
        ("Loop with `pulse`, real machine", "loop GenSyncField-v0 pulse", 0.7),
    ):
        ours = Entrant("now", task, 8 * EPISODE)
        yield Race("loop", f"{name}, × `Pendulum-v1`", ours, pendulum, target)
    for name, task, rival, target in (
        ("", "GenSync-v0 open 1024 1", "CartPole", 3),
        (", random actions", "GenSync-v0 random 1024 1", "CartPole", 0.7),
        (", three PMUs, shield", "GenSyncThreePmu-v0 open 1024 1 shield=True", "CartPole", 1),
        (", real machine, shield", "GenSyncField-v0 open 1024 1 shield=True", "CartPole", 0.6),
        ("", "GenSync-v0 open 65536 1", "CartPole", None),
        (", two threads", "GenSync-v0 open 65536 2", "CartPole", 1),
        ("", "GenSync-v0 open 1024 1", "gymnax", None),
        (", two threads", "GenSync-v0 open 65536 2", "gymnax", None),
    ):
        size = int(task.split()[2])
        steps = FIELD_EPISODE if "Field" in task else 2 * EPISODE if size <= 1024 else EPISODE
        name, theirs = f"{size:,} envs{name}, × {rival}", steppers.POOL * (steps // 100)
        ours = Entrant("now", f"vector {task}", steps)
        if rival == "gymnax":
            yield Race("gymnax", name, ours, Entrant(rival, f"gymnax {size}", theirs), target)
        else:
            cart_pole = Entrant("now", f"vector CartPole-v1 random {size} 1", theirs)
            yield Race("vector", name, ours, cart_pole, target)


@functools.cache
def prepare(task: str) -> steppers.Stepper:
    """In the entrant's own process: build the work, and compile it by running a little."""
    kind, name, *rest = task.split()
    run = _work(kind, name, *rest)
    run(steppers.POOL)
    return run


def _work(kind: str, name: str, *rest: str) -> steppers.Stepper:
    if kind == "gymnax":
        return steppers.gymnax_pendulum(int(name))
    import gym_gensync

    fields = dict(word.split("=") for word in rest if "=" in word)
    if kind == "state":
        return steppers.save_and_restore(name, *map(int, rest))
    if kind == "evaluate":
        return lambda episodes: gym_gensync.evaluate(name, episodes=episodes, seed=2**40) and None
    if kind == "vector":
        threads = {"threads": int(rest[2])} if rest[2] != "1" else {}
        return steppers.native(name, int(rest[1]), hold_open=rest[0] == "open", **threads, **fields)
    env = gym.make(name, **fields)
    if kind == "single":
        return steppers.single(env, hold_open=rest[0] == "open")
    return steppers.readme_loop(env, gym_gensync.make_controller(rest[0], env))


def serve(folder: str) -> None:
    """For each line of a count and a task, print the seconds that one of that count took."""
    if Path(folder).name == "latest":
        import gym_gensync

        if Path(folder) not in Path(gym_gensync.__file__).parents:
            raise SystemExit(f"{gym_gensync.__file__} was imported in place of the release")
    for line in sys.stdin:
        count, task = line.strip().split(maxsplit=1)
        run, began = prepare(task), time.perf_counter()
        run(int(count))
        print((time.perf_counter() - began) / int(count), flush=True)


class Processes(contextlib.ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self._started: dict[str, Any] = {}

    def seconds(self, entrant: Entrant) -> float:
        if entrant.process not in self._started:
            self._started[entrant.process] = self.enter_context(_start(entrant.process))
        process = self._started[entrant.process]
        print(entrant.count, entrant.task, file=process.stdin, flush=True)
        if not (answer := process.stdout.readline()):
            raise SystemExit(f"{entrant.task!r} failed in the process {entrant.process!r}")
        return float(answer)


def variables_of(name: str) -> dict[str, str]:
    """The environment of a process with this name. What it needs is installed the first time."""
    folder, variables = ROOT / ".venv-benchmarks" / name, {"OMP_NUM_THREADS": "1"}
    if name in INSTALLS:
        variables["PYTHONPATH"] = str(folder)
        if not folder.exists():
            install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-warn-conflicts"]
            subprocess.run([*install, "--target", str(folder), *INSTALLS[name]], check=True)
    return os.environ | variables


def _start(name: str) -> subprocess.Popen[str]:
    folder = ROOT / ".venv-benchmarks" / name
    command, pipe = [sys.executable, __file__, "--serve", str(folder)], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=variables_of(name))


def _spread(ratios: list[float]) -> str:
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f}–{max(ratios):.2f})"


def _verdict(target: float | None, is_met: bool) -> str:
    return f"{target:g}, {'met' if is_met else 'missed'}" if target else "–"


def result(race: Race, processes: Processes, rounds: int, with_release: bool) -> list[str]:
    """Each ratio is taken within a round, so that a change in the machine's pace cancels."""
    entrants = [race.ours, race.rival] + [race.ours._replace(process="latest")] * with_release
    taken = [[processes.seconds(entrant) for entrant in entrants] for _ in range(rounds)]
    ratios, seconds = [own[1] / own[0] for own in taken], [own[0] for own in taken]
    cells = [race.name, f"{1e6 * statistics.median(seconds):,.1f} µs", _spread(ratios)]
    if with_release:
        cells.append(f"{statistics.median(own[1] / own[2] for own in taken):.2f}")
        cells.append(_verdict(race.target, statistics.median(ratios) >= (race.target or 0)))
    return cells


def in_turn(number: int) -> tuple[str, ...]:
    """Neither side always goes first."""
    return ("now", "latest")[:: -1 if number % 2 else 1]


def cold_start(name: str, rounds: int) -> list[str]:
    """Here the ratio is our time over the release's."""
    taken: list[dict[str, float]] = [{} for _ in range(rounds)]
    for number in range(rounds):
        for side in in_turn(number):
            with tempfile.TemporaryDirectory() as cache:
                arguments = ["-c", wall_time.FIRST_STEPS[name]]
                taken[number][side] = wall_time.seconds(arguments, cache, variables_of(side))
    ratios = [own["now"] / own["latest"] for own in taken]
    now, then = (f"{statistics.median(own[side] for own in taken):.1f} s" for side in in_turn(0))
    verdict = _verdict(MOST_COLD_SHARE, statistics.median(ratios) <= MOST_COLD_SHARE)
    return [f"Cold first step, {name}, ÷ the release's", now, _spread(ratios), then, verdict]


def main() -> None:
    groups = [*dict.fromkeys(race.group for race in races()), "cold"]
    parser = argparse.ArgumentParser(description="Our speed beside other environments'.")
    parser.add_argument("--release", action="store_true", help="add the release and the targets")
    parser.add_argument("--only", nargs="+", choices=groups, default=groups)
    parser.add_argument("--rounds", type=int, default=9, help="a cold start has a third of them")
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve(arguments.serve)
        return
    rounds, with_release = arguments.rounds, arguments.release
    columns = ["Pace", "Ratio (range)"] + ["The release", "Target"] * with_release
    print(f"| | {' | '.join(columns)} |\n| --- |" + " ---: |" * len(columns))
    with Processes() as processes:
        for race in (own for own in races() if own.group in arguments.only):
            print(f"| {' | '.join(result(race, processes, rounds, with_release))} |", flush=True)
    for name in wall_time.FIRST_STEPS if with_release and "cold" in arguments.only else ():
        print(f"| {' | '.join(cold_start(name, -(-rounds // 3)))} |", flush=True)


if __name__ == "__main__":
    main()
