"""``gensync run``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from gym_gensync.cli.options import (
    CONTROLLER_HELP,
    Overwrite,
    ScenarioOptions,
    ShownUnits,
    output,
    with_scenario_options,
)
from gym_gensync.output import refuse_to_replace, write_file


@with_scenario_options
def command(
    options: ScenarioOptions,
    controller: Annotated[str, Option(help=CONTROLLER_HELP)] = "autosync",
    seed: Annotated[int, Option(min=0, max=2**62, help="The episode's seed.")] = 0,
    out: Annotated[
        Path | None, output(help="The plot: FILE.png, or a folder. By default episode.png.")
    ] = None,
    video: Annotated[Path | None, output(help="Record the synchroscope to FILE.gif.")] = None,
    units: ShownUnits = "si",
    overwrite: Overwrite = False,
) -> None:
    """Plot one episode, or record it as a video.

    The plot has the phase error, the slip, the spoof and the actions. The scenario is GenSync-v0
    by default.
    """
    from gym_gensync.evaluation.lineup import make_job
    from gym_gensync.evaluation.report.episode_plot import episode_figure, verdict_text
    from gym_gensync.evaluation.report.video import gif, trace_frames
    from gym_gensync.evaluation.trace import trace_episode
    from gym_gensync.policies.specs import is_self_contained
    from gym_gensync.rendering.style import png
    from gym_gensync.units import units_named

    shown_in = units_named(units)
    if out is not None and (out.is_dir() or not out.suffix):
        out = out / "episode.png"
    plot = out or (None if video else Path("episode.png"))
    files = {path: suffix for path, suffix in ((plot, ".png"), (video, ".gif")) if path}
    for path, suffix in files.items():
        if path.suffix.lower() != suffix:
            raise ValueError(f"{path} must end in {suffix}")
    refuse_to_replace(files, overwrite)
    _, scenario = options.resolve()
    with make_job(controller, scenario) as job:
        if not is_self_contained(controller):
            job.run(job.shards(seed, 1)[0])  # For its checks.
        trace = trace_episode(job, 0, seed)
    job.findings(0)
    if plot:
        write_file(plot, png(episode_figure(trace, scenario, units=shown_in)), overwrite=overwrite)
    if video:
        write_file(video, gif(trace_frames(trace, scenario, shown_in)), overwrite=overwrite)
    print(f"{trace.label}, seed {seed}: {verdict_text(trace, shown_in)}")
    print(f"Wrote {' and '.join(map(str, files))}")
