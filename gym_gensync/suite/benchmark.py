"""``benchmark``: several controllers on every case of the suite, ranked by their worst."""

import numbers
from collections.abc import Callable, Sequence

from gym_gensync.evaluation.held_warnings import each_warning_once
from gym_gensync.evaluation.lineup import Controllers, WrappersByController
from gym_gensync.evaluation.request import Seed
from gym_gensync.evaluation.run import Evaluation
from gym_gensync.plant.field.machines import KINDS
from gym_gensync.scenario.attacker import Attacker, load_attacker
from gym_gensync.scenario.dyr.fleet import split_reference
from gym_gensync.scenario.files import PathLike
from gym_gensync.suite.benchmark_report import benchmark_report
from gym_gensync.suite.cases import (
    BASE_IDS,
    SUITE_VERSION,
    Case,
    Setup,
    clean_scenario,
    suite_cases,
)
from gym_gensync.suite.definition import Suite
from gym_gensync.suite.ranking import scored
from gym_gensync.suite.run import run_suite
from gym_gensync.suite.search import AttackSettings
from gym_gensync.validation import as_list, unknown


@each_warning_once()
def benchmark(
    controllers: Controllers,
    *,
    pmus: int | Sequence[int] | None = None,
    machine: str | Sequence[str] = (),
    episodes: int = 500,
    seed: Seed = 0,
    search: bool | AttackSettings = False,
    attackers: Attacker | PathLike | Sequence[Attacker | PathLike] = (),
    wrappers: WrappersByController = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    serial: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Evaluation:
    """Run controllers on every honest grid and every attack of the suite, and rank their worst.

    The suite has eight honest cases and nine attacks, which docs/benchmark.md lists. A controller
    is judged by its lowest rate of safe closures in an honest case, minus its highest rate of
    unsafe closures under an attack. Where that is within chance, the one that closes safely more
    often is ahead. A rank counts only the rivals that are ahead by more than chance, so ranks can
    be shared. Each machine and number of PMUs is ranked by itself.

    ``summary["results"]`` has a record for each machine, number of PMUs and controller. Within a
    ranking the best comes first, after any controllers that read the truth, whose ``rank`` is None.
    A record has these keys:

    - ``controller``, ``pmus``, ``machine`` and ``rank`` say whose record it is, and how it placed.
    - ``lowest_honest_safe``, ``highest_attacked_unsafe`` and ``lowest_attacked_safe`` each name the
      worst ``case``, with its ``count`` of episodes, their share as ``rate``, and the ends of its
      95% interval as ``low`` and ``high``. The interval allows for its being the worst of many.
    - ``mean_attacked_safe`` has the ``rate`` over all the attacks, with ``low`` and ``high``.
    - ``cases`` has the controller's figures in every case.

    Args:
        controllers: One controller, a list of them, or a mapping from the names that the results
            are to use. Each is anything that ``make_controller`` takes.
        pmus: How many PMUs measure the bus: 1, 2 or 3, or several of these. An attack is carried by
            one PMU. The default is 1, or 3 with a real machine.
        machine: A kind of real machine, or several, in place of the paper's machines. The kinds are
            ``"diesel"``, ``"gas"``, ``"steam"`` and ``"hydro"``. A unit of a dynamics file is named
            as ``"case.dyr:BUS:ID"``.
        episodes: How many episodes each controller runs in each case.
        seed: The seed of the first episode of each case, or ``"fresh"`` to draw it.
        search: Whether to search for the worst spoof against each controller, and add it as that
            controller's case ``search``. An ``AttackSettings`` does so with other settings than the
            defaults.
        attackers: Learned attackers, or their files. Each is one more attack, with the name
            ``attacker-1``, ``attacker-2`` and so on.
        wrappers: The wrappers that a policy was trained on, as for ``run_suite``.
        out: A folder for the results, with which an interrupted call resumes.
        overwrite: Whether earlier results in ``out`` may be replaced.
        workers: How many local processes share the work, from 1 to 256.
        scheduler: The address of a Dask scheduler to use in place of local processes.
        serial: Whether to play one episode at a time, and never a batch.
        progress: A function that is called with the number of episodes done and their total.

    Returns:
        The table of every episode of every case, and the summary with the rankings.

    Raises:
        ValueError: If an argument is not valid.
        FileExistsError: If ``out`` holds results and ``overwrite`` is false, or if another run is
            writing to it.
        RuntimeError: If a controller cannot be built, raises an error, or returns something that is
            no action. The message names the controller and the cause.
    """
    setups, settings = _setups(pmus, machine), _settings(search)
    learned = [a if isinstance(a, Attacker) else load_attacker(a) for a in as_list(attackers)]
    columns = ("machine", "pmus", "case") if setups[0].machine else ("pmus", "case")
    cases = {
        (setup.machine, setup.pmus, case.name)[-len(columns) :]: case.scenario
        for setup in setups
        for case in _cases(setup, learned)
    }
    suite = Suite(
        "Benchmark", SUITE_VERSION, cases, scored, columns, search=settings, report=benchmark_report
    )
    added = ["the search"] * bool(settings)
    added += [f"{len(learned)} learned attacker{'s' * (len(learned) > 1)}"] * bool(learned)
    return run_suite(
        suite,
        controllers,
        episodes=episodes,
        seed=seed,
        title=f"Suite {SUITE_VERSION}{' with ' * bool(added)}{' and '.join(added)}",
        wrappers=wrappers,
        out=out,
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
        serial=serial,
        progress=progress,
    )


def _setups(pmus: int | Sequence[int] | None, machine: str | Sequence[str]) -> list[Setup]:
    kinds = [] if machine is None else as_list(machine)
    for kind in kinds:
        if not (isinstance(kind, str) and (kind in KINDS or split_reference(kind))):
            raise ValueError(unknown("machine", kind, KINDS))
    given = as_list((3 if kinds else 1) if pmus is None else pmus)
    whole = all(isinstance(count, numbers.Integral) and count is not True for count in given)
    if not (given and whole and set(given) <= set(BASE_IDS)):
        raise ValueError(f"pmus must be 1, 2 or 3, or several of these, got {repr(pmus)[:60]}")
    machines: list[str | None] = [
        own for own in dict.fromkeys([*KINDS, *kinds]) if own in kinds
    ] or [None]
    return [Setup(int(count), kind) for kind in machines for count in sorted(set(given))]


def _settings(search: bool | AttackSettings) -> AttackSettings | None:
    if not isinstance(search, bool | AttackSettings):
        raise ValueError(f"search must be True, False or AttackSettings, got {repr(search)[:60]}")
    return AttackSettings() if search is True else search or None


def _cases(setup: Setup, attackers: list[Attacker]) -> list[Case]:
    return suite_cases(*setup) + [
        Case(f"attacker-{number}", True, clean_scenario(*setup).replace(spoof=attacker))
        for number, attacker in enumerate(attackers, 1)
    ]
