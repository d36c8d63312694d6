"""Section IV-D and the Appendix: the high-order machine beside the second-order one."""

import math

from gym_gensync.analysis.paper.claims import Claim, Findings, printed, redrawn
from gym_gensync.analysis.simulation import paper_scenario, simulate
from gym_gensync.plant.data_sheet import FOLLOWER_SHEET, LEADER_SHEET, reduce_machine
from gym_gensync.rendering import colours, style

_SPOOFS_RAD = {"0": 0.0, "π/64": math.pi / 64, "π/32": math.pi / 32}
# Each plant's label, and whether the paper has it close with no spoof.
_PLANTS = {"second_order": ("second-order", False), "high_order": ("high-order", True)}
_HORIZON_S = 1000
_SHOWN_FROM_S = 100


def reduction() -> Findings:
    leader, follower = reduce_machine(LEADER_SHEET), reduce_machine(FOLLOWER_SHEET)
    return Findings(
        [
            printed("Reduction: K₁", "0.6434", leader.field_power_pu, by="construction"),
            printed("Reduction: K₂", "0.4167", follower.field_power_pu),
            printed("Reduction: X₁", "0.0742", leader.reluctance_power_pu),
            printed("Reduction: C₁", "0.0656", leader.q_damper_pu_s, by="calibration"),
            printed("Reduction: C₂", "0.00548", leader.d_damper_pu_s, by="calibration"),
            printed("Reduction: D⁽⁰⁾", "0.0531", leader.damping_pu_s),
        ]
    )


def two_models() -> Findings:
    figure, claims = redrawn("Figs. 11 to 14", "the approach with two models", 10, 6.5), []
    grid = figure.subplots(2, 2, sharex=True, sharey="row")
    for (slip, phase), plant, number in zip(grid.T, _PLANTS, (11, 12), strict=True):
        model, closes_unspoofed = _PLANTS[plant]
        for (name, spoof), colour in zip(_SPOOFS_RAD.items(), colours.SERIES, strict=False):
            scenario = paper_scenario(plant=plant, spoof=spoof, horizon_s=_HORIZON_S)
            series, last = simulate(scenario, "paper")
            shown = series["time_s"] >= _SHOWN_FROM_S
            time, gap = series["time_s"][shown], series["phase_error_rad"][shown] - spoof
            slip.plot(
                time, series["slip_rad_s"][shown], color=colour, linewidth=0.8, label=f"d = {name}"
            )
            style.plot_angle(phase, time, gap, color=colour)
            closed = last["outcome"] != "open"
            ours = f"no: the gap rests at {gap[-1] / math.pi:.2f}π"
            if closed:
                phase.plot(time[-1], gap[-1], "o", color=colour)
                ours = f"at {last['contact_time_s']:.0f} s"
            expected = spoof > 0 or closes_unspoofed
            paper = "yes" if expected else "no: the gap rests near π"
            claims.append(
                Claim(f"{model.capitalize()}, d = {name}, closes", paper, ours, closed == expected)
            )
        for axes, limit in ((slip, scenario.slip_limit_rad_s), (phase, scenario.phase_limit_rad)):
            axes.axhspan(-limit, limit, color=colours.PALE_GREEN)
        slip.set(title=f"Fig. {number}: {model} model", ylim=(-1, 0.6))
        phase.set(title=f"Fig. {number + 2}: {model} model", xlabel="time, s (a dot marks contact)")
    grid[0, 0].set_ylabel("slip, rad/s")
    grid[1, 0].set_ylabel("measured phase gap, rad")
    grid[0, 0].legend()
    return Findings(claims, {"two-models": figure})
