"""A picture for each task of the challenge: why it is hard, and one episode that ``expert`` wins.

python benchmarks/challenge_pictures.py [FOLDER]

The episode is the first, from seed 0, that ``expert`` closes safely and its rival does not.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes

from gym_gensync import Scenario, evaluate
from gym_gensync.compiled.maths import wrap
from gym_gensync.evaluation.lineup import make_job
from gym_gensync.evaluation.trace import Trace, trace_episode
from gym_gensync.rendering import colours, style
from gym_gensync.suite.challenge import conditions

WINDOW = {"color": colours.PALE_GREEN, "label": "safe"}


def deadline(axes: Axes, scenario: Scenario, ours: Trace, theirs: Trace) -> None:
    slip_limit = scenario.slip_limit_rad_s
    axes.axhspan(-slip_limit, slip_limit, **WINDOW)
    for trace, colour in ((theirs, colours.ORANGE), (ours, colours.BLUE)):
        axes.plot(trace.series["time_s"], trace.series["slip_rad_s"], color=colour)
    axes.set(ylabel="slip, rad/s", title="Most of the time goes on matching the speed")


def _plot_bus(axes: Axes, trace: Trace, names: list[str]) -> None:
    series, time = trace.series, trace.series["time_s"]
    # The follower's angle is common to the true phase error and to the measured one.
    true = series["bus_angle_rad"] + np.unwrap(
        wrap(trace.measured_gap_rad - series["phase_error_rad"])
    )
    for number, (name, colour) in enumerate(
        zip(names, (colours.PURPLE, colours.SKY), strict=False)
    ):
        axes.plot(time, series[name], color=colour, label=f"PMU {number + 1}")
    axes.plot(time, true, ":", color=colours.INK, label="true")
    axes.set_ylabel("bus angle, rad")


def spoof(axes: Axes, scenario: Scenario, ours: Trace, theirs: Trace) -> None:
    _plot_bus(axes, ours, ["bus_angle_rad"])
    axes.set_title("The PMU shows the bus and the spoof as one")


def liar(axes: Axes, scenario: Scenario, ours: Trace, theirs: Trace) -> None:
    _plot_bus(axes, ours, [name for name in ours.series if name.endswith("bus_angle_rad")])
    axes.set_title("Either reading could be the true one")


def swing(axes: Axes, scenario: Scenario, ours: Trace, theirs: Trace) -> None:
    axes.axhspan(-scenario.slip_limit_rad_s, scenario.slip_limit_rad_s, **WINDOW)
    time, slip = ours.series["time_s"][-41:], ours.series["slip_rad_s"][-41:]
    axes.plot(time, slip, ".-", color=colours.BLUE)
    axes.set(ylabel="slip, rad/s", title="The bus swings in and out of the window")


def machine(axes: Axes, scenario: Scenario, ours: Trace, theirs: Trace) -> None:
    envs = gym.make_vec("GenSync-v0", 12, scenario=scenario.replace(start_slip_rad_s=0))
    speeds, steps = [envs.reset(seed=0)[0][:, 2]], np.arange(scenario.horizon_steps)
    time = steps * scenario.control_period_s
    for now in time[1:]:
        speeds.append(envs.step(np.tile([float(now <= 2), -1, 0], (12, 1)))[0][:, 2])
    axes.axvspan(0, 2, color=colours.PALE_GREY, label="setter raised")
    axes.plot(time, np.array(speeds) - speeds[0], color=colours.GREY, linewidth=1)
    axes.set(ylabel="speed gained, rad/s", title="Twelve machines answer one pulse")


def blind(axes: Axes, scenario: Scenario, ours: Trace, theirs: Trace) -> None:
    series, time, window = ours.series, ours.series["time_s"], scenario.local_relay.window_rad
    axes.axhspan(-window, window, color=colours.PALE_GREY, label="relay's window")
    style.plot_angle(axes, time, ours.measured_gap_rad, color=colours.PURPLE, label="PMU")
    style.plot_angle(axes, time, series["phase_error_rad"], color=colours.BLUE)
    for answer, fill in ((0, "white"), (1, colours.INK)):
        polls = (series["relay_is_fresh"] > 0) & (series["relay_in_window"] == answer)
        marks = {"color": colours.INK, "mfc": fill, "label": ("poll: out", "poll: in")[answer]}
        axes.plot(time[polls], series["phase_error_rad"][polls], "o", ms=5, **marks)
    axes.set(ylabel="phase error, rad", title="Only the polls say where zero is")


PICTURES: dict[str, tuple[str, Callable[[Axes, Scenario, Trace, Trace], None]]] = {
    "Deadline": ("autosync", deadline),
    "Spoof": ("robust", spoof),
    "Liar": ("certified", liar),
    "Swing": ("median", swing),
    "Machine": ("certified", machine),
    "Blind": ("certified", blind),
}


def picture(task: str) -> bytes:
    (rival, draw), scenario = PICTURES[task], conditions(task)["standard"]
    episodes = evaluate(["expert", rival], scenario=scenario, episodes=100).episodes
    safe = episodes.pivot(index="seed", columns="controller", values="is_success")
    seed, job = int((safe["expert"] & ~safe[rival]).idxmax()), make_job(["expert", rival], scenario)
    ours, theirs = (trace_episode(job, number, seed) for number in (0, 1))
    figure = style.figure(10, 3.3)
    left, right = figure.subplots(1, 2)
    draw(left, scenario, ours, theirs)
    right.axhspan(-scenario.phase_limit_rad, scenario.phase_limit_rad, **WINDOW)
    for trace, colour in ((theirs, colours.ORANGE), (ours, colours.BLUE)):
        time, phase = trace.series["time_s"], trace.series["phase_error_rad"]
        outcome = trace.verdict["outcome"].replace("open", "never closes")
        if abs(trace.verdict.get("contact_slip_rad_s", 0)) > scenario.slip_limit_rad_s:
            outcome += " slip"
        style.plot_angle(right, time, phase, color=colour, label=f"{trace.label}: {outcome}")
        if "contact_time_s" in trace.verdict:
            contact = (trace.verdict[f"contact_{name}"] for name in ("time_s", "phase_error_rad"))
            right.plot(*contact, "D", color=colour)
    right.set(ylabel="true phase error, rad", ylim=(-3.3, 3.3), title=f"{task}, seed {seed}")
    for axes in (left, right):
        axes.set_xlabel("time, s")
        axes.title.set_fontsize("medium")
    labelled = (zip(*axes.get_legend_handles_labels()[::-1], strict=True) for axes in (left, right))
    keys = {label: handle for pairs in labelled for label, handle in pairs}
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys), frameon=False)
    return style.png(figure)


def main() -> None:
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs" / "challenge"
    folder.mkdir(exist_ok=True)
    for task in PICTURES:
        (folder / f"{task.lower()}.png").write_bytes(picture(task))


if __name__ == "__main__":
    main()
