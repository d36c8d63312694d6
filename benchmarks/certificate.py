"""The tables of docs/certificate.md, in Markdown.

python benchmarks/certificate.py [--tables trials] [--share 0.01] [--page docs/certificate.md]
"""

import argparse
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from gym_gensync.controllers.autosync import AutoSynchronizer
from leaderboard import FIELD, MACHINES, markdown, put

from gym_gensync import RandomSpoof, evaluate
from gym_gensync.evaluation.report.tables import Rows, share

CLEAN, TWO, THREE = "GenSyncClean-v0", "GenSyncTwoPmu-v0", "GenSyncThreePmu-v0"
COUNTS = ["episodes", "safe, %", "unsafe closures", "time to close, s"]
# The commonest time of contact, and a moment between that command and its contact.
CONTACT_S, STEP_S = 6.55, 6.53

QUICK_SITES: dict[str, dict[str, Any]] = {
    "diesel, a breaker of 150 ms": {"breaker_delay_s": 0.15},
    "diesel, a setter of 0.5% a second": {"machine": {"speed_rate_pu_s": 0.005}},
    "diesel, noise of 0.003 rad": {"noise_std_rad": 0.003},
    "diesel, H = 2": {"machine": {"H": 2}},
    "gas, a setter of 1% a second": {"machine": {"kind": "gas", "speed_rate_pu_s": 0.01}},
}
EVERY_CLOCK = {"clock_offset_rad": math.pi, "clock_drift_rad_s": 0.0005, "local_relay": True}

Run = Callable[..., pd.DataFrame]


class AlwaysClosing(AutoSynchronizer):
    """Steers by the first PMU, lying or not, and commands the breaker at every step."""

    def act(self, observations: Any, state: Any, starts: Any) -> Any:
        actions, state = super().act(observations, state, starts)
        actions[:, 1] = 1.0
        return actions, state


def counts(episodes: pd.DataFrame) -> list[str]:
    outcomes, time = episodes["outcome"], episodes["contact_time_s"].median()
    safe, unsafe = share((outcomes == "safe").mean()), (outcomes == "unsafe").sum()
    return [f"{len(episodes):,}", safe, f"{unsafe:,}", "–" if pd.isna(time) else f"{time:.2f}"]


def one_pmu(run: Run) -> Rows:
    spoofs = {"drift of 0.04 rad/s": RandomSpoof(odds="drift", drift_rad_s=0.04), "decoy": "decoy"}
    rows = [["unsafe, %", *spoofs]]
    for name in ("robust", "ppo-filtered", "ppo", "autosync"):
        runs = (run(name, "GenSync-v0", 2000, spoof=spoof) for spoof in spoofs.values())
        rows.append([name, *(share((each["outcome"] == "unsafe").mean()) for each in runs)])
    return rows


def trials(run: Run) -> Rows:
    two = run("certified", TWO, 1_000_000)
    return [
        ["", *COUNTS],
        ["oracle (reads the truth)", *counts(run("oracle", THREE, 1_000_000))],
        ["certified, three PMUs", *counts(run("certified", THREE, 1_000_000))],
        ["certified, two PMUs", *counts(two)],
        ["of those, with no spoof", *counts(two[two["spoof_kind"] == "none"])],
    ]


def shield(run: Run) -> Rows:
    agents = {"random actions": "random", "always commanding": AlwaysClosing}
    rows = [["behind the shield", *COUNTS]]
    for env_id, pmus in ((THREE, "three"), (TWO, "two")):
        for name, agent in agents.items():
            rows.append([f"{name}, {pmus} PMUs", *counts(run(agent, env_id, 50_000, shield=True))])
    return rows


def broken(run: Run) -> Rows:
    def hiding(**fields: Any) -> dict[str, Any]:
        usual = {"spoofed_pmus": 1, "noise_std_rad": 0.003, "load": "random"}
        usual["clock_offset_rad"] = 0
        return fields | {"told": {name: usual[name] for name in fields.keys() & usual}}

    cases = {
        "two liars, told of one": hiding(spoofed_pmus=2),
        "the same, with an offset": hiding(spoofed_pmus=2, spoof="offset"),
        "every clock off by up to π/4": hiding(clock_offset_rad=math.pi / 4),
        **{f"{n} times the noise": hiding(noise_std_rad=0.003 * n) for n in (3, 10, 30)},
        "a load that steps every 10 s": hiding(load="steps"),
    }
    rows = [["what fails", *COUNTS]]
    rows += [[name, *counts(run("certified", THREE, 20_000, **c))] for name, c in cases.items()]
    for size in (0.01, 0.02, 0.03):
        steps = [hiding(load=([STEP_S, STEP_S], [0.5, 0.5 + step])) for step in (size, -size)]
        both = pd.concat(run("certified", THREE, 20_000, horizon_s=7, **step) for step in steps)
        hit = both[(both["contact_time_s"] - CONTACT_S).abs() < 1e-6]
        rows.append([f"a step of ±{size} pu, 20 ms before contact", *counts(hit)])
    return rows


def field(run: Run) -> Rows:
    sites = {kind: {"machine": kind} for kind in MACHINES} | {
        "diesel, on the island": {"grid": "island"},
        "diesel, with a breaker that is always slow": {"slow_breaker_probability": 1},
    }
    runs = {name: run("certified", FIELD, 25_000, **site) for name, site in sites.items()}
    return [["certified", *COUNTS], *([name, *counts(each)] for name, each in runs.items())]


def quick(run: Run) -> Rows:
    rows = [["", *COUNTS, "with hold=False, safe, %"]]
    for name, site in QUICK_SITES.items():
        free = counts(run("certified(hold=False)", FIELD, 500, **site))[1]
        rows.append([name, *counts(run("certified", FIELD, 20_000, **site)), free])
    return rows


def clocks(run: Run) -> Rows:
    blind = EVERY_CLOCK | {"spoofed_pmus": 0, "horizon_s": 30}
    runs = {
        "probing, the paper's machine, within 30 s": run("probing", CLEAN, 1_000_000, **blind),
        "the same, with a poll every 4 s": run(
            "probing", CLEAN, 20_000, **blind | {"local_relay": {"poll_s": 4}}
        ),
        "certified, the paper's machine, within 30 s": run("certified", CLEAN, 20_000, **blind),
        "probing, three PMUs and a spoof": run("probing", THREE, 20_000, **EVERY_CLOCK),
    }
    for kind in MACHINES:
        runs[f"probing, {kind}"] = run("probing", FIELD, 20_000, machine=kind, **EVERY_CLOCK)
    shielded = EVERY_CLOCK | {"shield": True, "spoofed_pmus": 0}
    for name, agent in {"random actions": "random", "always commanding": AlwaysClosing}.items():
        runs[f"{name}, behind the shield"] = run(agent, CLEAN, 50_000, **shielded)
    return [["", *COUNTS], *([name, *counts(each)] for name, each in runs.items())]


TABLES = {"one-pmu": one_pmu, "trials": trials, "shield": shield, "field": field, "broken": broken}
TABLES |= {"quick": quick, "clocks": clocks}


def main() -> None:
    parser = argparse.ArgumentParser(description="The certificate's tables, in Markdown.")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--share", type=float, default=1.0, help="of each run's episodes")
    parser.add_argument("--page", type=Path, help="rewrite the tables in this page")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", ".*(can never close|An assumption failed|this load's jumps)")

    def run(controller: Any, env_id: str, episodes: int, **fields: Any) -> pd.DataFrame:
        count = max(1, round(arguments.share * episodes))
        result = evaluate(controller, env_id, episodes=count, workers=arguments.workers, **fields)
        return result.episodes

    for name in arguments.tables:
        text = markdown(TABLES[name](run))
        print(f"{name}\n\n{text}", flush=True)
        if arguments.page:
            put(arguments.page, name, text)


if __name__ == "__main__":
    main()
