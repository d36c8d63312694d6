"""How a release stores a file of each of its formats, which every later one must open.

python tests/release_files.py tests/stored/VERSION

``episodes.py`` stores its episodes, and ``recordings/kept.py`` its recordings.
"""

import ast
import contextlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym

from gym_gensync import evaluate, record, save_scenario, study

ROOT = Path(__file__).parents[1]
RESULTS = {
    "evaluation": "evaluate --scenario scenario.toml --controller probing --episodes 3",
    "benchmark": "benchmark --pmus 3 --controller certified --episodes 1",
    "challenge": "challenge --task Deadline --task Liar --controller certified --episodes 3",
    "sweep": "sweep --controller relay --vary breaker_ms=40,120 --episodes 3",
}
TRAINING = "train --steps 16384 --checkpoints 1 --validation-episodes 4 --set horizon_s=5 --out run"
ATTACK = "attack --learn --controller autosync --steps 16384 --episodes 4 --check-episodes 4"
INTERRUPTED = {"controllers": ["paper", "ppo"], "episodes": 20, "horizon_s": 12}
STUDY = {"tasks": "Deadline", "seeds": 2, "steps": 2, "checkpoints": 1, "episodes": 20}


def scenario():
    return gym.make(
        "GenSyncField-v0",
        machine={"kind": "steam", "governor": "IEEEG1"},
        shield="hold",
        clock_offset_rad=0.1,
        clock_drift_rad_s=0.0005,
        local_relay={"poll_s": 1.0, "supervises": True},
        unsafe_penalty=10,
        horizon_s=40,
    ).unwrapped.scenario


def learns_nothing(*_, **__):
    yield 2, "autosync"


def imports():
    """What the docs, the examples, the benchmarks and the controllers import of the package."""
    folders = (ROOT / name for name in ("examples", "benchmarks", "controllers"))
    sources = [file.read_text("utf-8") for own in folders for file in own.rglob("*.py")]
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        sources += re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    names = {}
    for node in (own for source in sources for own in ast.walk(ast.parse(source))):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("gym_gensync"):
            names.setdefault(node.module, set()).update(alias.name for alias in node.names)
    return "".join(f"from {key} import {', '.join(sorted(names[key]))}\n" for key in sorted(names))


def _stop(episodes, _):
    if episodes:
        raise KeyboardInterrupt


def store():
    save_scenario(scenario(), "scenario.toml")
    for command in (*(f"{own} --out {name}" for name, own in RESULTS.items()), TRAINING, ATTACK):
        subprocess.run([sys.executable, "-m", "gym_gensync", *command.split()], check=True)
    shutil.rmtree("run/tensorboard", ignore_errors=True)
    evaluate(["run/policy.npz", "run/model.zip"], episodes=3, horizon_s=5, out="models")
    evaluate("autosync", spoof="attacker.npz", episodes=3, out="attacked")
    with contextlib.suppress(KeyboardInterrupt):
        evaluate(**INTERRUPTED, out="interrupted", progress=_stop)
    study({"stored": learns_nothing}, **STUDY, out="study")
    os.environ["MINARI_DATASETS_PATH"] = str(Path.cwd())
    record("autosync", "dataset-v0", episodes=1, horizon_s=20, shield=True, pmus=3)
    Path("imports.txt").write_text(imports(), "utf-8")
    shutil.copy(ROOT / "tests" / "toy_sensor.py", "toy_sensor.txt")
    for report in (*Path().glob("*/*.html"), *Path().glob("*/*.png"), *Path().glob("*/*.md")):
        report.unlink()


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    with contextlib.chdir(folder):
        store()
