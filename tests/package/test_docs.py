"""The docs' snippets, run page by page and in order, in an empty folder."""

import importlib.util
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import gym_gensync
from gym_gensync.envs.registration import ATTACKER_IDS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Added to a command so that it is over soon. The last of two equal options counts.
BRIEF = {
    "gensync evaluate": "--episodes 2",
    "gensync benchmark": "--episodes 1",
    "gensync run": "",
    "gensync list": "",
    "gensync attack --learn": "--steps 1 --episodes 2 --check-episodes 2",
    "gensync attack": "--generations 1 --episodes 2 --check-episodes 2",
    "gensync train": "--steps 1 --checkpoints 1 --validation-episodes 2",
    "python -m rl_zoo3.train": "--n-timesteps 64 --eval-freq -1 --hyperparams n_envs:2 n_steps:16",
}
# Installing is what runs these tests. The others have tests of their own, or are timings.
NOT_HERE = re.compile(
    r"make |python3 -m venv|\S*pip install|\S*pytest|gensync paper|dask |.*--scheduler|python bench"
)
NEEDS = {"RecordVideo": "moviepy", "rl_zoo3": "rl_zoo3", "parallel_env": "pettingzoo"}
NEEDS |= dict.fromkeys(["gensync train", "--learn", "attacker.npz"], "stable_baselines3")


def write_users_files():
    time = np.arange(0, 200, 1 / 30)
    for name, pace in (("pmu.csv", 9), ("yesterday.csv", 7)):
        rows = np.column_stack([time, 40 * np.sin(time / pace)])
        np.savetxt(name, rows, "%.4f", ",", header="time_s,angle_deg", comments="")
    rows = np.column_stack([time, 900 + 50 * np.cos(time / 5)])[::30]
    np.savetxt("power.csv", rows, "%.4f", ",", header="time_s,power_kw", comments="")
    shutil.copytree(ROOT / "examples", "examples")


def can_run(text):
    return all(importlib.util.find_spec(needed) for mark, needed in NEEDS.items() if mark in text)


def run_command(line, gensync):
    extra = next(extra for start, extra in BRIEF.items() if line.startswith(start))
    program, *arguments = shlex.split(f"{line} {extra}", comments=False)
    if program == "gensync":
        assert gensync(*arguments)
    else:
        done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


# The recipes for other frameworks are run by ``make integrations``.
@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.name != "frameworks.md"], ids=lambda page: page.name
)
def test_the_snippets_run(page, gensync, python):
    if page.name == "training.md":
        pytest.importorskip("stable_baselines3")
    write_users_files()
    blocks = re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text("utf-8"), re.M | re.S)
    assert {language for language, _ in blocks} <= {"python", "sh", "toml", "bibtex", "text"}
    for language, code in blocks:
        if named := re.match(r"# (\w+\.\w+)\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "python" and can_run(code):
            python(code)
        elif language == "toml":
            assert tomllib.loads(code)
        elif language == "sh":
            for line in code.replace(".venv/bin/", "").splitlines():
                if can_run(line) and not NOT_HERE.match(line):
                    run_command(line.partition("  #")[0], gensync)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.is_file(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_every_id_field_and_observation_is_documented():
    page = (ROOT / "docs" / "environments.md").read_text("utf-8")
    names = [*gym_gensync.ENV_IDS, *ATTACKER_IDS, *gym_gensync.Scenario.model_fields]
    assert [
        name for name in (*names, *gym_gensync.OBSERVATION_NAMES) if f"`{name}`" not in page
    ] == []


def test_the_page_of_real_machines_has_every_default():
    page = (ROOT / "docs" / "field.md").read_text("utf-8").replace("−", "-")
    for kind in ("diesel", "gas", "steam", "hydro"):
        machine = gym_gensync.RealMachine(kind=kind)
        row = re.search(rf"^\| `{kind}`.*", page, re.M)[0].replace("†", "")
        assert f"| {machine.H:g} | {machine.Td0:g} | {machine.loss_pu:g} |" in row
        assert ", ".join(f"`{name}` {value:g}" for name, value in machine.governor) in row
    assert ", ".join(f"`{name}` {value:g}" for name, value in machine.exciter) in page


def test_the_readme_repeats_the_leaderboards_figures():
    readme, board = (
        re.findall(r"^\| \S+ \| \d.*", (ROOT / name).read_text("utf-8"), re.M)
        for name in ("README.md", "docs/leaderboard.md")
    )
    assert readme
    assert set(readme) <= set(board)
