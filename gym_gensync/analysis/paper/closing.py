"""Section IV-C: from rest, through closing and load sharing, under three spoofs."""

import math

import numpy as np
from matplotlib.figure import Figure

from gym_gensync.analysis.paper.claims import ABOUT, Claim, Findings, redrawn
from gym_gensync.analysis.simulation import Run, paper_scenario, simulate
from gym_gensync.rendering import colours, style

_CLOSING_TIMES_S = {0.125: 200, 0.25: 260}


def three_spoofs() -> Findings:
    runs = {
        share: simulate(paper_scenario(spoof=share * math.pi, after_close="run"), "paper")
        for share in (0.125, 0.25, 0.5)
    }
    claims = []
    for share, expected_s in _CLOSING_TIMES_S.items():
        last, case = runs[share].last, f"d = {share:g}π"
        time_s, peak = last["contact_time_s"], last["peak_bus_speed_rad_s"]
        error = last["contact_phase_error_rad"] / math.pi
        powers = [
            runs[share].series[f"{machine}_power_pu"][-400:].mean()
            for machine in ("leader", "follower")
        ]
        settled = abs(last["bus_speed_rad_s"]) < math.pi and not last["pole_slipped"]
        overshoots = share == 0.25
        claims += [
            Claim(
                f"{case} synchronizes",
                "yes",
                f"{error:.3f}π out of phase, {'settles' if settled else 'does not settle'}",
                last["meets_paper_rule"] and settled,
            ),
            Claim(
                f"{case} closes at",
                f"around {expected_s} s",
                f"{time_s:.0f} s",
                abs(time_s / expected_s - 1) <= ABOUT,
            ),
            Claim(
                f"{case} peak bus deviation",
                "briefly over π" if overshoots else "within π",
                f"{peak:.2f} rad/s",
                (peak > math.pi) == overshoots and settled,
            ),
            Claim(
                f"{case} load sharing",
                "equal",
                f"{powers[0]:.3f} and {powers[1]:.3f} pu",
                abs(powers[0] - powers[1]) < 0.005,
            ),
        ]
    last = runs[0.5].last
    fate = "slips a pole" if last["pole_slipped"] else "holds"
    ours = f"closes at {last['contact_time_s']:.0f} s, {fate}"
    claims.append(Claim("d = 0.5π synchronizes", "no", ours, last["pole_slipped"]))
    return Findings(claims, {"closing-and-sharing": _figure(runs)})


def _figure(runs: dict[float, Run]) -> Figure:
    figure = redrawn("Figs. 7 to 10", "closing and load sharing, one figure a row", 10, 9.3)
    panels = {
        "slip_rad_s": "Fig. 7: slip, rad/s",
        "bus_speed_rad_s": "Fig. 8: ω₃ − ω₀, rad/s",
        "leader_power_pu": "Fig. 9: leader's power, pu",
        "follower_power_pu": "Fig. 10: follower's power, pu",
    }
    grid = figure.subplots(4, 3, sharex=True, sharey="row")
    limits = (paper_scenario().slip_limit_rad_s, math.pi)
    for column, (share, run), colour in zip(grid.T, runs.items(), colours.SERIES, strict=False):
        for axes, name in zip(column, panels, strict=True):
            axes.plot(run.series["time_s"], run.series[name], color=colour, linewidth=0.8)
        for axes, limit in zip(column, limits, strict=False):
            axes.axhspan(-limit, limit, color=colours.PALE_GREEN)
        peak = run.last["peak_bus_speed_rad_s"]
        at = (run.last["contact_time_s"], np.copysign(peak, run.last["contact_phase_error_rad"]))
        column[1].plot(*at, "x", color=colours.INK, label="peak inside the step")
        column[0].set_title(f"d = {share:g}π" + " (slips a pole)" * run.last["pole_slipped"])
        column[-1].set_xlabel("time, s")
    for axes, label in zip(grid[:, 0], panels.values(), strict=True):
        axes.set_ylabel(label)
    for axes in grid[: len(limits), 0]:
        style.compress_beyond(axes, 1.0, axes.get_ylabel())
    grid[1, 2].legend(loc="lower right")
    return figure
