"""Section IV-C: Proposition 2, Table I, and the slip against the gain and the spoof."""

import math

import numpy as np

from gym_gensync.analysis.bounds import synchronization_bound_rad_s, worst_phase_error_rad
from gym_gensync.analysis.paper.claims import Claim, Findings, printed, redrawn
from gym_gensync.analysis.simulation import load_angle_excursions, paper_scenario, simulate
from gym_gensync.rendering import colours

_TABLE_I = {0.125: "0.131", 0.25: "0.1546", 0.5: "0.2017"}
_GAINS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.39)
_SPOOFS_PI = (0.03125, 0.0625, 0.125, 0.25)


def bounds() -> Findings:
    moved = load_angle_excursions()
    claims = [
        printed(
            f"Table I, d = {share:g}π",
            digits,
            synchronization_bound_rad_s(share * math.pi, *moved) / math.pi,
            "π rad/s",
        )
        for share, digits in _TABLE_I.items()
    ]
    worst = worst_phase_error_rad(0.25 * math.pi) / math.pi
    return Findings(
        [*claims, printed("Worst true phase error", "0.305", worst, "π rad", "construction")]
    )


def _late_slip(gain: float, spoof_rad: float) -> float:
    scenario = paper_scenario(
        integral_gain=gain, spoof=spoof_rad, horizon_s=200, start_slip_rad_s=0
    )
    series = simulate(scenario, "paper(close=False)").series
    return float(np.abs(series["slip_rad_s"][series["time_s"] > 150]).max())


def gain_and_spoof() -> Findings:
    moved, limit = load_angle_excursions(), paper_scenario().slip_limit_rad_s
    cases = [[(gain, share * math.pi) for gain in _GAINS] for share in _SPOOFS_PI]
    slips = np.array([[_late_slip(*case) for case in row] for row in cases])
    limits = np.array(
        [[synchronization_bound_rad_s(d, *moved, k) for k, d in row] for row in cases]
    )

    figure = redrawn("Fig. 6", "the slip against gain and spoof", 7, 4.4)
    axes = figure.subplots()
    for share, found, bound, colour in zip(_SPOOFS_PI, slips, limits, colours.SERIES, strict=False):
        axes.loglog(_GAINS, found, "o-", color=colour, label=f"d = π/{1 / share:g}")
        axes.loglog(_GAINS, bound, "--", color=colour)
    axes.axhline(limit, color=colours.INK, linestyle=":", label="slip limit")
    axes.set(xlabel="gain k", ylabel="largest steady |slip|, rad/s")
    axes.set_title("Simulated, and Proposition 2's bound (dashed)")
    axes.legend()

    rises = np.concatenate([np.diff(slips, axis=axis).ravel() > 0 for axis in (0, 1)])
    largest_gain, share = np.interp(limit, slips[-1], _GAINS), (slips / limits).max()
    claims = [
        Claim("Proposition 2", "holds", f"at most {share:.1%} of the bound", share <= 1),
        Claim("Slip grows with k and d", "always", f"{rises.sum()} of {rises.size}", rises.all()),
        Claim(
            "Slip in limits at d = 0.25π",
            "k < 0.4",
            f"k < {largest_gain:.3f}",
            slips.max() <= limit,
        ),
    ]
    return Findings(claims, {"slip-against-gain": figure})
