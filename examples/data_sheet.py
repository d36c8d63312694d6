"""From a generator's data sheet to a report on its synchronizers, in results-data-sheet/.

The governor and the exciter are those of a hydro unit in the Nordic 44 test system. The rest is
assumed. Put in your own: docs/field.md lists every name, and its default.
"""

import math

import gym_gensync
from gym_gensync import Hygov, RealMachine, Sexs

machine = RealMachine(
    kind="hydro",
    H=3.5,
    Td0=5.0,
    governor=Hygov(
        R=0.06, r=0.4, Tr=5, Tf=0.05, Tg=0.2, VELM=0.1, Tw=1, At=1.1, Dturb=0.5, qNL=0.1
    ),
    exciter=Sexs(TA_TB=0.05, TB=100, K=200, TE=0.5, EMIN=0, EMAX=4),
    deadband_hz=0.01,
)
site = {
    "nominal_frequency_hz": 50,
    "breaker_delay_s": 0.06,
    # How far the machine may be from its data sheet.
    "parameter_spread": 0.1,
    "phase_limit_rad": math.radians(10),
    "slip_limit_rad_s": 2 * math.pi * 0.067,
    "voltage_limits_pu": (0.0, 0.05),
}

result = gym_gensync.evaluate(
    ["pulse", "autosync", "certified", "oracle"],
    "GenSyncField-v0",
    machine=machine,
    episodes=500,
    out="results-data-sheet",
    overwrite=True,
    **site,
)

for name, episodes in result.episodes.groupby("controller", sort=False):
    spoofed = episodes["spoof_kind"] != "none"
    print(
        f"{name}: {episodes['is_success'][~spoofed].mean():.0%} safe with no spoof and "
        f"{episodes['is_success'][spoofed].mean():.0%} with one, "
        f"typically after {episodes['contact_time_s'].median():.0f} s"
    )
print("The report is results-data-sheet/report.html")
