"""``gensync attack``."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gym_gensync.cli.console import print_table, progress_bar
from gym_gensync.cli.options import (
    CONTROLLER_HELP,
    Overwrite,
    ScenarioOptions,
    ShownUnits,
    in_group,
    output,
    with_scenario_options,
)
from gym_gensync.output import refuse_to_replace

if TYPE_CHECKING:
    from gym_gensync.scenario.scenario import Scenario

_Number = float | None
_Count = int | None
_budget = in_group("The attacker's budget")
_searching = in_group("Searching for one spoof")
_learning = in_group("Training an attacker")


@with_scenario_options
def command(
    options: ScenarioOptions,
    controller: Annotated[str, Option(help=CONTROLLER_HELP)] = "robust",
    bound_rad: Annotated[
        _Number, _budget(help="The largest spoof, in rad: the field attack_bound_rad.")
    ] = None,
    rate_rad_s: Annotated[
        _Number, _budget(help="Its fastest change, in rad/s: the field attack_rate_rad_s.")
    ] = None,
    onset_s: Annotated[_Number, _searching(help="When the spoof begins, in seconds (1).")] = None,
    length_s: Annotated[
        _Number, _searching(help="How long it changes before it holds, in seconds (10).")
    ] = None,
    knots: Annotated[_Count, _searching(help="How many straight pieces it has (5).")] = None,
    episodes: Annotated[
        _Count, Option(help="Validation episodes for each candidate (32) or checkpoint (200).")
    ] = None,
    generations: Annotated[
        _Count, _searching(help="How many rounds of 16 candidates (15).")
    ] = None,
    check_episodes: Annotated[
        int, Option(min=1, max=10**6, help="Evaluation episodes on which to check the result.")
    ] = 500,
    seed: Annotated[int, Option(help="Seeds the search or the training.")] = 0,
    out: Annotated[Path, output(help="FILE.toml, FILE.npz with --learn, or a folder.")] = Path(),
    units: ShownUnits = "si",
    overwrite: Overwrite = False,
    learn: Annotated[
        bool,
        _learning("--learn", help="Train an attacker that sees the truth, in place of a search."),
    ] = False,
    steps: Annotated[_Count, _learning(help="How many env steps to train for (1,000,000).")] = None,
) -> None:
    """Find an attack that harms a controller, and save it.

    This searches for the one spoof that does most harm. With --learn it trains an attacker that
    reacts to each episode.
    """
    from gym_gensync.evaluation.report.tables import notes, result_tables
    from gym_gensync.evaluation.run import evaluate
    from gym_gensync.plant.curves import Curve
    from gym_gensync.scenario.attacker import BUDGET_FIELDS
    from gym_gensync.units import units_named

    angle = units_named(units).angle
    searching = _given(onset_s=onset_s, length_s=length_s, knots=knots, generations=generations)
    for name in searching if learn else _given(steps=steps):
        raise ValueError(
            f"--{name.replace('_', '-')} {'does not go with' if learn else 'needs'} --learn"
        )
    if options.attacker:
        raise ValueError("--attacker replays an attacker: give it to evaluate or benchmark")
    if out.is_dir() or not out.suffix:
        out = out / ("attacker.npz" if learn else "attack.toml")
    if learn != (out.suffix.lower() == ".npz"):
        raise ValueError(f"--out {out}: a search writes a .toml, and --learn an .npz")
    refuse_to_replace([out], overwrite)
    budget = _given(attack_bound_rad=bound_rad, attack_rate_rad_s=rate_rad_s)
    scenario = options.resolve(budget=budget)[1]
    settings = searching | _given(steps=steps, episodes=episodes, seed=seed)
    attacked = (_learn if learn else _search)(controller, scenario, settings, out, overwrite)
    if isinstance(attacked.spoof, Curve):
        points = [[f"{time:g}", angle.text(value, 3, "+")] for time, value in attacked.spoof.rows()]
        print_table("The worst spoof found", [["time, s", f"spoof, {angle.symbol}"], *points])
    summary = evaluate(controller, scenario=attacked, episodes=check_episodes).summary
    title, rows = next(iter(result_tables(summary).items()))
    who = "the training" if learn else "the search"
    print_table(f"{title}, on {check_episodes} seeds from 0 that {who} did not see", rows)
    # An attacker's file has its budget, and nothing else of the scenario.
    flags = options.flags(without=("spoof", *BUDGET_FIELDS)) if learn else []
    flags += ["--attacker" if learn else "--scenario", str(out), "--controller", controller]
    print(
        *notes(summary),
        f"Wrote {out}: replay it with gensync evaluate {shlex.join(flags)}",
        sep="\n",
    )


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _search(
    controller: str, scenario: "Scenario", given: dict[str, Any], out: Path, overwrite: bool
) -> "Scenario":
    from gym_gensync.evaluation.lineup import make_job
    from gym_gensync.scenario.files import save_scenario
    from gym_gensync.suite.search import AttackSettings, find_attack

    bound_rad, rate_rad_s = scenario.attack_bound_rad, scenario.attack_rate_rad_s
    settings = AttackSettings(bound_rad=bound_rad, rate_rad_s=rate_rad_s, **given)
    with progress_bar("candidates") as progress, make_job(controller, scenario) as job:
        attacked = find_attack(job, settings, progress)
    save_scenario(attacked, out, overwrite=overwrite)
    return attacked


def _learn(
    controller: str, scenario: "Scenario", given: dict[str, Any], out: Path, overwrite: bool
) -> "Scenario":
    with progress_bar("steps") as progress:
        from gym_gensync.learning.settings import learning

        attacker = learning("attacking").learn_attacker(
            controller, scenario=scenario, progress=progress, **given
        )
    attacker.save(out, overwrite=overwrite)
    rows = [
        [f"{point['steps']:,}", f"{100 * point['unsafe']:.1f}", f"{100 * point['open']:.1f}"]
        for point in attacker.network.metadata["training"]["curve"]
    ]
    print_table("Checkpoints, on validation seeds", [["steps", "unsafe, %", "open, %"], *rows])
    return scenario.replace(spoof=attacker)
