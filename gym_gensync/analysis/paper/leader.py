"""Sections IV-A and IV-B: the leader under a triangular load."""

import itertools
import math

import numpy as np

from gym_gensync.analysis.bounds import decay_constants, operating_point, regulation_bound
from gym_gensync.analysis.paper.claims import Claim, Findings, printed, redrawn
from gym_gensync.analysis.simulation import Run, load_angle_excursions, paper_scenario, simulate
from gym_gensync.arrays import Array
from gym_gensync.plant.load import TriangleLoad
from gym_gensync.rendering import colours

_SWINGS_PU = (0.01, 0.025, 0.05, 0.075, 0.1)
_RATES_PU_S = (0.01, 0.025, 0.05, 0.1)
_GAINS = (0.005, 0.01, 0.05, 0.1, 0.5)


def parameters() -> Findings:
    decay = decay_constants()
    return Findings(
        [
            printed("θ̄₁₃ at 0.5 pu", "0.7245", operating_point().load_angle_rad, " rad"),
            printed("c", "10.3796", decay.overshoot),
            printed("λ", "0.0266", decay.rate_per_s),
        ]
    )


def _leader_run(swing_pu: float, rate_pu_s: float, gain: float = 0.01) -> Run:
    load = TriangleLoad(swing_pu=swing_pu, rate_pu_s=rate_pu_s)
    scenario = paper_scenario(load=load, integral_gain=gain, horizon_s=300, start_slip_rad_s=0)
    return simulate(scenario, fields=("bus_speed", "leader_speed", "leader_angle", "leader_power"))


def _exponents(values: Array) -> tuple[float, float]:
    """The powers of Δℓ and of Δℓ̇ in the best power law."""
    terms = [[math.log(s), math.log(r), 1] for s, r in itertools.product(_SWINGS_PU, _RATES_PU_S)]
    swing, rate, _ = np.linalg.lstsq(terms, np.log(values).ravel())[0]
    return float(swing), float(rate)


def _coupling_claim(name: str, paper: str, values: Array, strong: tuple[bool, bool]) -> Claim:
    powers = _exponents(values)
    found = tuple(abs(power) > 0.5 for power in powers)
    ours = f"∝ Δℓ^{powers[0]:.2f} Δℓ̇^{powers[1]:.2f}"
    return Claim(f"{name} depends strongly (power over 0.5) on", paper, ours, found == strong)


def load_bounds() -> Findings:
    grid = [[(swing, rate) for rate in _RATES_PU_S] for swing in _SWINGS_PU]
    moved = np.array([[load_angle_excursions(*at) for at in row] for row in grid])
    swings, rates = moved[..., 0], moved[..., 1]
    bus = np.array(
        [[np.abs(_leader_run(*at).series["bus_speed"]).max() for at in row] for row in grid]
    )

    excursions = redrawn("Figs. 2 and 3", "how far and how fast the load angle moves", 9, 3.9)
    frequency = redrawn("Fig. 4", "the bus's frequency", 7, 4.2)
    panels = zip(
        (*excursions.subplots(1, 2), frequency.subplots()),
        (swings, rates, bus),
        ("Δθ, rad", "rate of θ₁₃, rad/s", "largest |ω₃ − ω₀|, rad/s"),
        strict=True,
    )
    for axes, values, name in panels:
        for rate, column, colour in zip(_RATES_PU_S, values.T, colours.SERIES, strict=False):
            axes.plot(_SWINGS_PU, column, "o-", color=colour, label=f"{rate:g} pu/s")
        axes.set(xlabel="load swing Δℓ, pu", ylabel=name)
    axes.axhline(
        math.pi, color=colours.INK, linestyle="--", label="IEEE 1547, as the paper cites it"
    )
    axes.legend(title="load rate")
    excursions.axes[0].legend(title="load rate")

    by_swing, by_rate = np.diff(bus, axis=0) > 0, np.diff(bus, axis=1) < 0
    claims = [
        _coupling_claim("Δθ", "Δℓ and Δℓ̇", swings, (True, True)),
        _coupling_claim("Δθ̇", "Δℓ only", rates, (True, False)),
        Claim(
            "Bus deviation, k = 0.01", "within π", f"{bus.max():.2f} rad/s", bus.max() <= math.pi
        ),
        *(
            Claim(f"It falls as {what}", "always", f"{steps.sum()} of {steps.size}", steps.all())
            for what, steps in (("Δℓ falls", by_swing), ("Δℓ̇ rises", by_rate))
        ),
    ]
    return Findings(claims, {"load-angle": excursions, "bus-frequency": frequency})


def state_norm() -> Findings:
    figure = redrawn("Fig. 5", "the leader's regulation", 7, 4.4)
    axes, worst = figure.subplots(), 0.0
    for rate, colour in zip(_RATES_PU_S, colours.SERIES, strict=False):
        norms = []
        for gain in _GAINS:
            series = _leader_run(0.1, rate, gain).series
            from_equilibrium = series["leader_angle"] + (series["leader_power"] - 0.5) / gain
            norms.append(np.hypot(series["leader_speed"], from_equilibrium).max())
        limits = [regulation_bound(rate, gain) for gain in _GAINS]
        axes.loglog(_GAINS, norms, "o-", color=colour, label=f"{rate:g} pu/s")
        axes.loglog(_GAINS, limits, "--", color=colour)
        worst = max(worst, *np.divide(norms, limits))
    axes.set(xlabel="gain k", ylabel="largest norm of the leader's state")
    axes.set_title("Simulated, and Proposition 1's bound (dashed)")
    axes.legend(title="load rate")
    claim = Claim("Proposition 1", "holds", f"at most {worst:.1%} of the bound", worst <= 1)
    return Findings([claim], {"state-norm": figure})
