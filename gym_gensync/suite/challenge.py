"""``challenge``: six open tasks, each as it is and under a shift, and one score."""

from collections.abc import Callable, Sequence
from typing import Any

from gym_gensync.evaluation.lineup import Controllers, WrappersByController
from gym_gensync.evaluation.request import Seed
from gym_gensync.evaluation.run import Evaluation
from gym_gensync.plant.load import RandomLoad
from gym_gensync.scenario.files import PathLike, resolve_scenario
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.suite.challenge_score import challenge_report, scored
from gym_gensync.suite.definition import Suite
from gym_gensync.suite.run import run_suite
from gym_gensync.validation import as_list, unknown

CHALLENGE_VERSION = 1
"""Published scores name this, so any change to a task, a shift or the score raises it."""
EPISODES = 2000

# The steam unit of the 240-bus model of the western US grid.
_OTHER_UNIT = {"H": 4.26, "Td0": 6, "governor": {"R": 0.08, "T1": 2, "T2": 3, "T3": 15, "Dt": 0.4}}
SHIFTS: dict[str, dict[str, Any]] = {
    "Deadline": {"parameter_spread": 0.2},
    "Spoof": {"noise_std_rad": 0.009},
    "Liar": {"load": RandomLoad(swing_pu=0.06, rate_pu_s=0.03)},
    "Swing": {"noise_std_rad": 0.0015},
    "Machine": {"machine": _OTHER_UNIT, "parameter_spread": 0.2},
    "Blind": {"local_relay": {"poll_s": 4}},
}
"""What each task's shift changes. Nothing that we ship is tuned or trained on these."""


def untold(scenario: Scenario, changes: dict[str, Any]) -> Scenario:
    """The scenario with changes that controllers are not told of."""
    return scenario.replace(**changes, told={name: getattr(scenario, name) for name in changes})


def conditions(task: str) -> dict[str, Scenario]:
    """A task's two scenarios. In both, controllers are told the standard one."""
    standard = resolve_scenario(f"GenSyncChallenge/{task}-v0")
    return {"standard": standard, "shifted": untold(standard, SHIFTS[task])}


def challenge(
    controllers: Controllers,
    tasks: str | Sequence[str] | None = None,
    episodes: int = EPISODES,
    seed: Seed = 0,
    *,
    wrappers: WrappersByController = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    serial: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Evaluation:
    """Score controllers on the six tasks of the challenge, which docs/challenge.md describes.

    Each task is run in two conditions: ``"standard"``, and ``"shifted"``, of which controllers are
    not told. A condition's score is the percentage of safe closures less ten times that of unsafe
    ones, and at least 0. A task's is the mean of its two conditions, and the challenge's is the
    mean of the tasks. A controller that cannot run a task scores 0 there, with a warning.

    ``summary["results"]`` has a record for each controller, from the best down, with these keys:

    - ``controller`` and ``score``, with the ends of its 95% interval as ``low`` and ``high``.
    - ``unsafe``, which is the ``rate`` of unsafe closures in the tasks that it ran, with its own
      ``low`` and ``high``, or None if it ran none.
    - ``tasks``, which maps a task's name to a record with the same figures, the ``reason`` for
      which it was not run or else None, and the figures of its ``conditions``.

    Args:
        controllers: One controller, a list of them, or a mapping from the names that the results
            are to use. ``{task}`` in a path stands for each task's name.
        tasks: The names or the ids of the tasks to run. By default all six are.
        episodes: How many episodes each controller runs in each condition.
        seed: The seed of the first episode of each condition, or ``"fresh"`` to draw it.
        wrappers: The wrappers that a policy was trained on, as for ``run_suite``.
        out: A folder for the results, with which an interrupted call resumes.
        overwrite: Whether earlier results in ``out`` may be replaced.
        workers: How many local processes share the work, from 1 to 256.
        scheduler: The address of a Dask scheduler to use in place of local processes.
        serial: Whether to play one episode at a time, and never a batch.
        progress: A function that is called with the number of episodes done and their total.

    Returns:
        The table of episodes, which has the columns ``task`` and ``condition``, and the summary.

    Raises:
        ValueError: If an argument is not valid.
        FileExistsError: If ``out`` holds results and ``overwrite`` is false, or is in use.
        RuntimeError: If a controller cannot be found for any task, or has an unknown option.
    """
    chosen = _chosen(tasks)
    cases = {(task, name): own for task in chosen for name, own in conditions(task).items()}
    suite = Suite(
        "Challenge",
        CHALLENGE_VERSION,
        cases,
        scored,
        ("task", "condition"),
        EPISODES,
        excuses=True,
        report=challenge_report,
    )
    part = "" if len(chosen) == len(SHIFTS) else f" ({', '.join(chosen)} only)"
    return run_suite(
        suite,
        controllers,
        episodes=episodes,
        seed=seed,
        title=f"Challenge {CHALLENGE_VERSION}{part}",
        wrappers=wrappers,
        out=out,
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
        serial=serial,
        progress=progress,
    )


def _chosen(tasks: Any) -> list[str]:
    if tasks is None:
        return list(SHIFTS)
    given = map(str, as_list(tasks))
    names = [task.removeprefix("GenSyncChallenge/").removesuffix("-v0") for task in given]
    for name in (name for name in names if name not in SHIFTS):
        raise ValueError(unknown("task", name, SHIFTS))
    if not names:
        raise ValueError(f"name at least one task of {', '.join(SHIFTS)}")
    return [task for task in SHIFTS if task in names]
