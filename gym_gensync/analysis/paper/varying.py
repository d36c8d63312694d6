"""Section V, which has no figures: how cautious Lemma 1 is, and the slip at useful sizes."""

import math

import numpy as np

from gym_gensync.analysis.paper.claims import PAPER, Claim, Findings
from gym_gensync.analysis.phase_dependent import lemma_constants, phase_damping_bound_rad_s
from gym_gensync.analysis.simulation import simulate
from gym_gensync.rendering import colours, style
from gym_gensync.scenario.files import resolve_scenario

_RIPPLES = (0.002, 0.04)
_HORIZON_S = 60


def phase_dependent_damping() -> Findings:
    figure, claims = style.figure(7, 4), []
    figure.suptitle(f"Section V of {PAPER} has no figure: this one is ours")
    axes = figure.subplots()
    for ripple, colour in zip(_RIPPLES, colours.SERIES, strict=False):
        scenario = resolve_scenario(
            "GenSyncPhaseDamping-v0",
            damping_ripple=ripple,
            horizon_s=_HORIZON_S,
            start_slip_rad_s=0,
            noise_std_rad=0,
        )
        series = simulate(scenario, "paper(close=False)", ["leader_speed"]).series
        mean, speed = scenario.machines[0].damping_pu_s, scenario.nominal_speed_rad_s
        bound = phase_damping_bound_rad_s(
            series["spoof_rad"].max(),
            lambda angle, ripple=ripple, mean=mean: mean * (1 + ripple * np.sin(angle)),  # type: ignore[misc]
            speed + series["leader_speed"].max(),
        )
        allowed = lemma_constants(mean * (1 - ripple), mean * (1 + ripple)).most_variation / speed
        slip = np.abs(series["slip_rad_s"])
        axes.semilogy(series["time_s"][500:], slip[500:], color=colour, label=f"ε = {ripple:g}")
        axes.axhline(bound, color=colour, linestyle="--")
        excess = math.log10(mean * ripple / allowed)
        claims.append(
            Claim(
                f"Section V's bound, |D₁′| at 10^{excess:.1f} × Lemma 1's {allowed:.0e}",
                "holds under Lemma 1",
                f"{slip.max():.3f} rad/s, our bound {bound:.3f}",
                slip.max() <= bound,
            )
        )
    axes.set(xlabel="time, s", ylabel="|slip|, rad/s", title="Simulated, and the bound (dashed)")
    axes.legend(title="damping ripple")
    return Findings(claims, {"phase-damping": figure})
