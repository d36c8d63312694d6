"""The speed targets, side by side with version 0.1.0 and with other environments.

python benchmarks/speed_targets.py [--only evaluate loop] [--rounds 9]

The first run installs that version from this clone's history, and gymnax, into .venv-benchmarks/.
Each of the three runs in a process of its own, and they take turns, one at a time.
"""

import argparse
import contextlib
import functools
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import steppers

ROOT = Path(__file__).resolve().parents[1]
INSTALLS = {
    "release": ["--no-deps", f"git+{ROOT.as_uri()}@f22e3b1"],
    "latest": ["--no-deps", f"git+{ROOT.as_uri()}@58a0d83"],
    "gymnax": ["gymnax==1.1.0", "jax==0.10.2"],
}
EPISODE = 1201
"""The steps of an episode that is held open, with its reset."""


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
    earlier: str | None = None
    """The task with which the release also runs against that rival."""


def races() -> Iterator[Race]:
    for name, released, episodes, target in (
        ("ppo", "ppo", 1000, 4),
        ("autosync", "autosync", 10_000, 2),
        ("robust(adaptive=False)", "robust", 1000, 2),
        ("robust", "robust", 1000, 1),
    ):
        ours = Entrant("now", f"evaluate {name}", episodes)
        rival = Entrant("release", f"evaluate {released}", episodes)
        yield Race("evaluate", f"evaluate {name}, × 0.1.0", ours, rival, target)
    pendulum = Entrant("now", "single Pendulum-v1 random", 10_000)
    for name, task, target, was_there in (
        ("loop with autosync", "loop GenSync-v0 autosync", 1, True),
        ("loop with certified, three PMUs", "loop GenSyncThreePmu-v0 certified", 1, False),
        ("loop with robust", "loop GenSync-v0 robust", None, True),
        ("loop with certified, real machine", "loop GenSyncField-v0 certified", None, False),
        ("one env, held open", "single GenSync-v0 open", 5, True),
    ):
        ours, earlier = Entrant("now", task, 8 * EPISODE), task if was_there else None
        yield Race("loop", f"{name}, × Pendulum-v1", ours, pendulum, target, earlier)
    for size, actions, threads, rival, target in (
        (1024, "open", 1, "CartPole", 3),
        (1024, "random", 1, "CartPole", 0.7),
        (65_536, "open", 1, "CartPole", None),
        (65_536, "open", 2, "CartPole", 1),
        (1024, "open", 1, "gymnax", None),
        (65_536, "open", 2, "gymnax", None),
    ):
        steps, task = (
            2 * EPISODE if size <= 1024 else EPISODE,
            f"vector GenSync-v0 {actions} {size}",
        )
        how = {"open": "held open", "random": "random actions"}[actions]
        name = f"{size:,} envs, {how}{', two threads' * (threads > 1)}, × {rival}"
        ours, theirs = Entrant("now", f"{task} {threads}", steps), steppers.POOL * (steps // 100)
        if rival == "gymnax":
            yield Race("gymnax", name, ours, Entrant(rival, f"gymnax {size}", theirs), target)
        else:
            cart_pole = Entrant("now", f"vector CartPole-v1 random {size} 1", theirs)
            earlier = f"{task} 1" if threads == 1 else None
            yield Race("vector", name, ours, cart_pole, target, earlier)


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
    if Path(folder).name in ("release", "latest"):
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


def result(race: Race, processes: Processes, rounds: int) -> list[str]:
    """Each ratio is taken within a round, so that a change in the machine's pace cancels."""
    entrants = [race.ours, race.rival]
    if race.earlier:
        entrants.append(Entrant("release", race.earlier, race.ours.count))
    taken = [[processes.seconds(entrant) for entrant in entrants] for _ in range(rounds)]
    ratios = sorted(times[1] / times[0] for times in taken)
    ratio, seconds = statistics.median(ratios), statistics.median(times[0] for times in taken)
    earlier = race.earlier and statistics.median(times[1] / times[2] for times in taken)
    pace = (
        f"{1 / seconds:,.0f} episodes/s" if race.group == "evaluate" else f"{1e6 * seconds:,.1f} µs"
    )
    verdict = race.target and f"{race.target:g}, {'met' if ratio >= race.target else 'missed'}"
    spread = f"{ratio:.2f} ({ratios[0]:.2f}–{ratios[-1]:.2f})"
    return [race.name, pace, spread, f"{earlier:.2f}" if earlier else "–", verdict or "–"]


def main() -> None:
    groups = list(dict.fromkeys(race.group for race in races()))
    parser = argparse.ArgumentParser(description="The speed targets.")
    parser.add_argument("--only", nargs="+", choices=groups, default=groups)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve(arguments.serve)
        return
    print("| | Pace | Ratio (range) | Ratio of 0.1.0 | Target |\n| --- |" + " ---: |" * 4)
    with Processes() as processes:
        for race in races():
            if race.group in arguments.only:
                print(f"| {' | '.join(result(race, processes, arguments.rounds))} |", flush=True)


if __name__ == "__main__":
    main()
