"""``gensync attack``."""

import math
from pathlib import Path
from typing import Annotated

from typer import Option

from gym_gensync.cli.console import print_table, progress_bar
from gym_gensync.cli.options import (
    CONTROLLER_HELP,
    Overwrite,
    ScenarioOptions,
    with_scenario_options,
)
from gym_gensync.output import refuse_to_replace


@with_scenario_options
def command(
    options: ScenarioOptions,
    controller: Annotated[str, Option(help=CONTROLLER_HELP)] = "robust",
    bound_rad: Annotated[float, Option(help="The largest spoof.")] = 0.25 * math.pi,
    rate_rad_s: Annotated[float, Option(help="Its fastest change.")] = 0.2,
    onset_s: Annotated[float, Option(help="It is zero until this time.")] = 1.0,
    length_s: Annotated[float, Option(help="It changes for this long, then holds.")] = 10.0,
    knots: Annotated[int, Option(help="How many straight pieces it has.")] = 5,
    episodes: Annotated[int, Option(help="Validation episodes for each candidate.")] = 32,
    generations: Annotated[int, Option(help="Rounds of 16 candidates.")] = 15,
    check_episodes: Annotated[int, Option(min=1, max=10**6, help="For the last check.")] = 500,
    seed: Annotated[int, Option(help="Seeds the search.")] = 0,
    out: Annotated[Path, Option(help="FILE.toml, or a folder.")] = Path("attack.toml"),
    overwrite: Overwrite = False,
) -> None:
    """Search for the spoof that does a controller most harm, and save it as a scenario."""
    from gym_gensync.evaluation.lineup import make_job
    from gym_gensync.evaluation.report.tables import result_tables
    from gym_gensync.evaluation.run import evaluate
    from gym_gensync.scenario.curves import Curve
    from gym_gensync.scenario.files import save_scenario
    from gym_gensync.suite.search import AttackSettings, find_attack

    settings = AttackSettings(
        bound_rad=bound_rad,
        rate_rad_s=rate_rad_s,
        onset_s=onset_s,
        length_s=length_s,
        knots=knots,
        episodes=episodes,
        generations=generations,
        seed=seed,
    )
    if out.is_dir() or not out.suffix:
        out = out / "attack.toml"
    refuse_to_replace([out], overwrite)
    _, scenario = options.resolve()
    with progress_bar("candidates") as progress:
        attacked = find_attack(make_job(controller, scenario), settings, progress)
    save_scenario(attacked, out, overwrite=overwrite)
    assert isinstance(attacked.spoof, Curve)
    points = [[f"{time:g}", f"{value:+.3f}"] for time, value in attacked.spoof.rows()]
    print_table("The worst spoof found", [["time, s", "spoof, rad"], *points])
    summary = evaluate(controller, scenario=attacked, episodes=check_episodes).summary
    title, rows = next(iter(result_tables(summary).items()))
    print_table(f"{title}, on {check_episodes} seeds from 0 that the search did not see", rows)
    print(f"Wrote {out}: replay it with gensync evaluate --scenario {out}")
